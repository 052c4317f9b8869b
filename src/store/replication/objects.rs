//! Packs, file lists and snapshots: immutable byte strings of any length, each under a random name.
//!
//! An object is stored in parts of a fixed size. That bounds the memory and the time of each request, and
//! an interrupted upload leaves only keys that a listing shows, unlike S3's multipart upload.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::ops::Range;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::pins::Pins;
use super::{Bucket, random_name};
use crate::store::{BucketError, StoreError};

pub const OBJECTS: &str = "objects";

/// The value is part of the bucket's format.
const PART_SIZE: u64 = 4 << 20;
const PARALLEL_PARTS: usize = 4;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Object {
    pub name: String,
    pub size: u64,
}

/// Uploads a new object as it is written.
pub struct ObjectWriter<'a> {
    bucket: &'a Bucket,
    object: Object,
    /// The parts that have not been sent. All but the last are full.
    buffered: Vec<Vec<u8>>,
}

/// Collects JSON values, one to a line, in one zstd frame with a checksum.
pub struct JsonLines(BufWriter<zstd::Encoder<'static, File>>);

impl Object {
    /// The object's name, if `key` is one of its parts.
    pub fn name_in(key: &str) -> Option<&str> {
        let (name, part) = key.strip_prefix(OBJECTS)?.strip_prefix('/')?.split_once('/')?;
        (name.len() == 32 && part.parse::<u64>().is_ok()).then_some(name)
    }
}

impl<'a> ObjectWriter<'a> {
    /// The object is added to `pins` before any of it is in the bucket.
    pub fn new(bucket: &'a Bucket, pins: &mut Pins) -> io::Result<Self> {
        let object = Object { name: random_name()?, size: 0 };
        pins.add(&object.name);
        Ok(Self { bucket, object, buffered: Vec::new() })
    }

    /// The object's name, and its size so far.
    pub fn object(&self) -> &Object {
        &self.object
    }

    pub fn append(&mut self, content: impl Read) -> Result<(), StoreError> {
        let mut content = BufReader::new(content);
        while !content.fill_buf()?.is_empty() {
            let filled = self.object.size % PART_SIZE;
            if filled == 0 {
                if self.buffered.len() == PARALLEL_PARTS {
                    self.send()?;
                }
                self.buffered.push(Vec::new());
            }
            let part = self.buffered.last_mut().expect("a part is begun before it is filled");
            self.object.size += content.by_ref().take(PART_SIZE - filled).read_to_end(part)? as u64;
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<Object, BucketError> {
        self.send().map(|()| self.object)
    }

    fn send(&mut self) -> Result<(), BucketError> {
        let first = self.object.size.div_ceil(PART_SIZE) - self.buffered.len() as u64;
        let keys = (first..).map(|part| part_key(&self.object.name, part));
        self.bucket.put_all(keys.zip(self.buffered.drain(..).map(Bytes::from)))
    }
}

impl JsonLines {
    pub fn new(scratch: File) -> io::Result<Self> {
        let mut encoder = zstd::Encoder::new(scratch, 0)?;
        encoder.include_checksum(true)?;
        Ok(Self(BufWriter::new(encoder)))
    }

    pub fn add(&mut self, value: &impl Serialize) -> io::Result<()> {
        serde_json::to_writer(&mut self.0, value)?;
        self.0.write_all(b"\n")
    }

    pub fn upload(self, bucket: &Bucket, pins: &mut Pins) -> Result<Object, StoreError> {
        let mut file = self.0.into_inner().map_err(io::IntoInnerError::into_error)?.finish()?;
        file.rewind()?;
        let mut writer = ObjectWriter::new(bucket, pins)?;
        writer.append(file)?;
        Ok(writer.finish()?)
    }
}

/// Writes a range of an object to `scratch`, and rewinds that.
pub fn download(
    bucket: &Bucket,
    name: &str,
    range: Range<u64>,
    scratch: &mut File,
) -> Result<(), StoreError> {
    let parts: Vec<_> =
        parts_of(range).map(|(part, range)| (part_key(name, part), range)).collect();
    for parts in parts.chunks(PARALLEL_PARTS) {
        bucket.get_ranges(parts)?.iter().try_for_each(|bytes| scratch.write_all(bytes))?;
    }
    Ok(scratch.rewind()?)
}

/// Reads what [`JsonLines`] wrote. The checksum is at the end, so damage may show only in the last item.
pub fn download_json_lines<T: DeserializeOwned>(
    bucket: &Bucket,
    object: &Object,
    mut scratch: File,
) -> Result<impl Iterator<Item = Result<T, BucketError>> + use<T>, StoreError> {
    download(bucket, &object.name, 0..object.size, &mut scratch)?;
    let name = object.name.clone();
    Ok(BufReader::new(zstd::Decoder::new(scratch)?).lines().map(move |line| {
        let value = line.and_then(|line| Ok(serde_json::from_str(&line)?));
        value.map_err(|error| BucketError::Unreadable(format!("{OBJECTS}/{name}: {error}")))
    }))
}

fn part_key(name: &str, part: u64) -> String {
    format!("{OBJECTS}/{name}/{part}")
}

/// The parts that `range` overlaps, each with the range within that part.
fn parts_of(range: Range<u64>) -> impl Iterator<Item = (u64, Range<u64>)> {
    let within = move |part| {
        let start = part * PART_SIZE;
        (part, range.start.saturating_sub(start)..(range.end - start).min(PART_SIZE))
    };
    let parts = range.start / PART_SIZE..range.end.div_ceil(PART_SIZE);
    parts.map(within).filter(|(_, range)| !range.is_empty())
}

#[cfg(test)]
mod tests {
    use super::{PART_SIZE as PART, parts_of};

    #[test]
    fn a_range_is_cut_at_the_edges_of_parts() {
        let cut = |range| parts_of(range).collect::<Vec<_>>();
        assert_eq!(cut(7..7), []);
        assert_eq!(cut(0..PART), [(0, 0..PART)]);
        assert_eq!(cut(PART..PART + 1), [(1, 0..1)]);
        assert_eq!(cut(5..2 * PART + 3), [(0, 5..PART), (1, 0..PART), (2, 0..3)]);
    }
}
