//! A set of counts by key, packed into bytes: pairs of LEB128 numbers, in the order of their keys.
//! The first of a pair is the distance from the key before, and the second is the count.

/// A key and its count.
pub type Entry = (u64, u64);

/// Entries of the same key are added up.
pub fn encode(mut entries: Vec<Entry>) -> Vec<u8> {
    // This sort is quick on a stored tally followed by a few new entries.
    entries.sort_by_key(|entry| entry.0);
    let mut bytes = Vec::with_capacity(2 * entries.len());
    let mut previous = 0;
    for same_key in entries.chunk_by(|a, b| a.0 == b.0) {
        let key = same_key[0].0;
        put(&mut bytes, key - previous);
        put(&mut bytes, same_key.iter().map(|entry| entry.1).sum());
        previous = key;
    }
    bytes
}

pub fn decode(mut bytes: &[u8]) -> impl Iterator<Item = Entry> {
    let mut key = 0;
    std::iter::from_fn(move || {
        key = take(&mut bytes)?.wrapping_add(key);
        Some((key, take(&mut bytes)?))
    })
}

fn put(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number.to_le_bytes()[0] | 0x80);
        number >>= 7;
    }
    bytes.push(number.to_le_bytes()[0]);
}

fn take(bytes: &mut &[u8]) -> Option<u64> {
    let (mut number, mut shift) = (0, 0);
    while let [byte, rest @ ..] = *bytes
        && shift < u64::BITS
    {
        *bytes = rest;
        number |= u64::from(byte & 0x7f) << shift;
        if *byte < 0x80 {
            return Some(number);
        }
        shift += 7;
    }
    None
}
