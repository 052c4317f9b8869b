//! Readers that the formats share.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufRead, Read, Seek, SeekFrom};

const BUFFER_BYTES: usize = 64 * 1024;

/// A buffered reader of a file, with a position of its own.
///
/// Unlike `BufReader`, several can share one file, and a seek keeps the buffer. A zip is read at
/// two places in turn with a few seeks for each entry, which would otherwise all be system calls.
#[derive(Clone)]
pub struct FileReader<'a> {
    file: &'a File,
    len: u64,
    position: u64,
    buffer: Vec<u8>,
    buffer_start: u64,
}

impl<'a> FileReader<'a> {
    pub fn new(file: &'a File) -> io::Result<Self> {
        let len = file.metadata()?.len();
        Ok(Self { file, len, position: 0, buffer: Vec::new(), buffer_start: 0 })
    }

    pub fn len(&self) -> u64 {
        self.len
    }

    /// Where `position` is in the buffer, if it is.
    fn buffer_index(&self) -> Option<usize> {
        let index = usize::try_from(self.position.checked_sub(self.buffer_start)?).ok()?;
        (index < self.buffer.len()).then_some(index)
    }
}

impl BufRead for FileReader<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if let Some(index) = self.buffer_index() {
            return Ok(&self.buffer[index..]);
        }
        if self.position >= self.len {
            return Ok(&[]);
        }
        self.file.seek(SeekFrom::Start(self.position))?;
        self.buffer.resize(BUFFER_BYTES, 0);
        let filled = self.file.read(&mut self.buffer);
        self.buffer.truncate(*filled.as_ref().unwrap_or(&0));
        self.buffer_start = self.position;
        filled.map(|_| self.buffer.as_slice())
    }

    fn consume(&mut self, amount: usize) {
        self.position += amount as u64;
    }
}

impl Read for FileReader<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let amount = self.fill_buf()?.read(into)?;
        self.consume(amount);
        Ok(amount)
    }
}

impl Seek for FileReader<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(offset) => self.len.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

/// Fails once the allowance is used up. For parsers that would read without bound.
pub struct LimitedReader<'a, R> {
    pub inner: R,
    pub allowance: &'a Cell<u64>,
}

impl<R: Read> Read for LimitedReader<'_, R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let allowance = self.allowance.get();
        if allowance == 0 {
            return Err(io::ErrorKind::QuotaExceeded.into());
        }
        let amount = self.inner.by_ref().take(allowance).read(into)?;
        self.allowance.set(allowance - amount as u64);
        Ok(amount)
    }
}

impl<R: Seek> Seek for LimitedReader<'_, R> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.inner.seek(to)
    }
}

/// Up to `limit` bytes from the start of `reader`.
pub fn read_up_to(reader: impl Read, limit: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.take(limit).read_to_end(&mut bytes)?;
    Ok(bytes)
}
