//! Builds the request bodies of a folder's upload, each in a temporary file.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Write};

use anyhow::{Context, Result};
use sha2::{Digest, Sha256};
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::folder::LocalFile;
use crate::api::{FileListEntry, Sha256Digest};

const COMPRESSION_LEVEL: i32 = 3;

/// A folder's files, each with the hash and size that it had when it was read.
pub struct HashedFiles<'a>(Vec<(&'a LocalFile, FileListEntry)>);

impl<'a> HashedFiles<'a> {
    pub fn new(files: &'a [LocalFile]) -> Result<Self> {
        let with_entry = |file: &'a LocalFile| {
            let (sha256, size) = file.read(hash_and_size)?;
            Ok((file, FileListEntry { path: file.name.clone(), sha256, size }))
        };
        files.iter().map(with_entry).collect::<Result<_>>().map(Self)
    }

    /// Compressed JSON Lines, with one line for each file.
    pub fn file_list(&self) -> Result<File> {
        let mut list = BufWriter::new(zstd::Encoder::new(temporary_file()?, COMPRESSION_LEVEL)?);
        for (_, entry) in &self.0 {
            writeln!(list, "{}", serde_json::to_string(entry)?)?;
        }
        Ok(list.into_inner().map_err(io::IntoInnerError::into_error)?.finish()?)
    }

    /// A compressed tar that has the content of each of `hashes` once, named by its hash.
    pub fn tar_of(&self, hashes: Vec<Sha256Digest>) -> Result<File> {
        let mut wanted: HashSet<_> = hashes.into_iter().collect();
        let mut tar = tar::Builder::new(zstd::Encoder::new(temporary_file()?, COMPRESSION_LEVEL)?);
        tar.mode(tar::HeaderMode::Deterministic);
        tar.sparse(false);
        for (file, entry) in self.0.iter().filter(|(_, entry)| wanted.remove(&entry.sha256)) {
            file.read(|mut content| tar.append_file(entry.sha256.to_string(), &mut content))?;
        }
        Ok(tar.into_inner()?.finish()?)
    }
}

/// The whole site, for a server without incremental uploads.
pub fn zip(files: &[LocalFile]) -> Result<File> {
    let mut zip = ZipWriter::new(BufWriter::new(temporary_file()?));
    let options = SimpleFileOptions::default().compression_level(Some(COMPRESSION_LEVEL.into()));
    for file in files {
        file.read(|mut content| {
            let is_large = content.metadata()?.len() >= u64::from(u32::MAX / 2);
            zip.start_file(file.name.as_str(), options.large_file(is_large))?;
            io::copy(&mut content, &mut zip)
        })?;
    }
    Ok(zip.finish()?.into_inner()?)
}

pub fn temporary_file() -> Result<File> {
    tempfile::tempfile().context("cannot make a temporary file; set TMPDIR to a writable folder")
}

fn hash_and_size(file: File) -> io::Result<(Sha256Digest, u64)> {
    let mut reader = BufReader::with_capacity(64 * 1024, file);
    let (mut hasher, mut size) = (Sha256::new(), 0);
    while !reader.fill_buf()?.is_empty() {
        let length = reader.buffer().len();
        hasher.update(reader.buffer());
        size += length as u64;
        reader.consume(length);
    }
    Ok((Sha256Digest(hasher.finalize().into()), size))
}
