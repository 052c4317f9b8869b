//! Expands sparse files in a pax archive. The `tar` crate returns them in their packed form.
//!
//! bsdtar writes these by default, and GNU tar with `--sparse`. Versions 0.0 and 0.1 of the format
//! keep the map of data in pax records; 1.0 keeps it at the start of the content.

use std::io::{self, BufRead, BufReader, Read};

use tar::Entry;

use super::limits::MAX_TAR_HEADER;
use crate::store::{Blob, StageError, Staging};

#[derive(Default)]
pub struct Sparse {
    /// The file's real name, if the header has a placeholder.
    pub name: Option<Vec<u8>>,
    /// The size including the holes.
    pub size: u64,
    /// The offset and the length of each run of data, alternating.
    map: Vec<u64>,
    map_is_in_content: bool,
}

impl Sparse {
    pub fn of(entry: &mut Entry<impl Read>) -> io::Result<Option<Self>> {
        let mut found = None;
        for record in entry.pax_extensions()?.into_iter().flatten().flatten() {
            let Some(key) = record.key_bytes().strip_prefix(b"GNU.sparse.") else { continue };
            let sparse: &mut Self = found.get_or_insert_default();
            let value = record.value_bytes();
            match key {
                b"name" => sparse.name = Some(value.to_vec()),
                b"size" | b"realsize" => sparse.size = number(value)?,
                b"major" => sparse.map_is_in_content = number(value)? == 1,
                b"map" | b"offset" | b"numbytes" => {
                    for item in value.split(|&byte| byte == b',') {
                        sparse.map.push(number(item)?);
                    }
                }
                _ => {}
            }
        }
        Ok(found)
    }

    /// Stages the file with zeros in its holes.
    pub fn stage(&self, content: impl Read, staging: &mut Staging) -> Result<Blob, StageError> {
        let mut content = BufReader::new(content);
        let map = if self.map_is_in_content {
            &read_map(&mut content).map_err(StageError::Read)?
        } else {
            &self.map
        };
        let runs = runs(map, self.size).ok_or_else(|| StageError::Read(bad_map()))?;
        staging.add(&mut Filled { content, runs })
    }
}

/// Reads a count and that many pairs, one number per line, then the padding to a whole block.
fn read_map(content: impl BufRead) -> io::Result<Vec<u64>> {
    let mut content = content.take(MAX_TAR_HEADER);
    let mut next_number = || {
        let mut line = Vec::new();
        content.read_until(b'\n', &mut line)?;
        number(line.strip_suffix(b"\n").ok_or_else(bad_map)?)
    };
    let count = next_number()?.saturating_mul(2);
    let map = (0..count).map(|_| next_number()).collect::<io::Result<_>>()?;
    let padding = content.limit() % 512;
    io::copy(&mut content.take(padding), &mut io::sink())?;
    Ok(map)
}

enum Run {
    Hole(u64),
    Data(u64),
}

/// The whole file as runs, last first. `None` unless the map is in order and within `size`.
fn runs(map: &[u64], size: u64) -> Option<Vec<Run>> {
    let mut runs = Vec::new();
    let mut position = 0;
    for pair in map.chunks(2) {
        let &[offset, length] = pair else { return None };
        runs.extend([Run::Hole(offset.checked_sub(position)?), Run::Data(length)]);
        position = offset.checked_add(length)?;
    }
    runs.push(Run::Hole(size.checked_sub(position)?));
    runs.reverse();
    Some(runs)
}

struct Filled<R> {
    content: R,
    runs: Vec<Run>,
}

impl<R: Read> Read for Filled<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while let Some(Run::Hole(0) | Run::Data(0)) = self.runs.last() {
            self.runs.pop();
        }
        let (source, left): (&mut dyn Read, _) = match self.runs.last_mut() {
            Some(Run::Hole(left)) => (&mut io::repeat(0), left),
            Some(Run::Data(left)) => (&mut self.content, left),
            None => return Ok(0),
        };
        let amount = source.take(*left).read(into)?;
        *left -= amount as u64;
        Ok(amount)
    }
}

fn number(digits: &[u8]) -> io::Result<u64> {
    str::from_utf8(digits).ok().and_then(|digits| digits.parse().ok()).ok_or_else(bad_map)
}

fn bad_map() -> io::Error {
    io::Error::other("the map of a sparse file is malformed or too long")
}
