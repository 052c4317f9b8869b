//! The staging area, which holds an upload's content on disk until its deployment is committed or refused.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, BufWriter, Cursor, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};
use tempfile::TempDir;

use super::{Blob, Hash};

/// Dropping it removes whatever was not committed.
pub struct Staging {
    folder: TempDir,
    /// All small blobs, concatenated, which saves creating thousands of files.
    spool: BufWriter<File>,
    spool_length: u64,
    offsets: HashMap<Hash, u64>,
    chunk: Vec<u8>,
}

/// Tells an unreadable upload from a failing disk.
#[derive(Debug, thiserror::Error)]
pub enum StageError {
    #[error(transparent)]
    Read(io::Error),
    #[error(transparent)]
    Write(#[from] io::Error),
}

pub enum StagedReader {
    Small(Cursor<Vec<u8>>),
    Large(File),
}

impl Staging {
    /// `parent` must be on the same file system as the blob folder, so that large blobs can be renamed into it.
    pub fn new(parent: &Path) -> io::Result<Self> {
        let folder = TempDir::new_in(parent)?;
        let spool = BufWriter::with_capacity(256 * 1024, tempfile::tempfile_in(&folder)?);
        Ok(Self { folder, spool, spool_length: 0, offsets: HashMap::new(), chunk: Vec::new() })
    }

    pub fn add(&mut self, content: &mut dyn Read) -> Result<Blob, StageError> {
        self.read_chunk(content)?;
        if self.chunk.len() as u64 <= Blob::SMALL_LIMIT {
            Ok(self.add_small()?)
        } else {
            self.add_large(content)
        }
    }

    pub fn open(&mut self, blob: Blob) -> io::Result<StagedReader> {
        if blob.is_small() {
            Ok(StagedReader::Small(Cursor::new(self.read_small(blob)?.to_vec())))
        } else {
            File::open(self.path_of(blob.hash)).map(StagedReader::Large)
        }
    }

    /// For scratch files that need a name.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// A file with no name, which is gone once it is closed.
    pub fn scratch_file(&self) -> io::Result<File> {
        tempfile::tempfile_in(&self.folder)
    }

    /// Like [`Self::add`] for a large blob that is stored at `path`. It is hard-linked if possible.
    pub(super) fn add_stored(&mut self, mut file: File, path: &Path) -> Result<Blob, StageError> {
        let link = self.folder.path().join("stored");
        if fs::hard_link(path, &link).is_err() {
            return self.add(&mut file);
        }
        let blob = File::open(&link).and_then(Blob::of).map_err(StageError::Read)?;
        fs::rename(link, self.path_of(blob.hash))?;
        Ok(blob)
    }

    pub(super) fn read_small(&mut self, blob: Blob) -> io::Result<&[u8]> {
        let offset = *self.offsets.get(&blob.hash).ok_or(io::ErrorKind::NotFound)?;
        self.spool.flush()?;
        self.chunk.resize(usize::try_from(blob.size).map_err(io::Error::other)?, 0);
        self.spool.get_ref().read_exact_at(&mut self.chunk, offset)?;
        Ok(&self.chunk)
    }

    pub(super) fn path_of(&self, large: Hash) -> PathBuf {
        self.folder.path().join(large.to_string())
    }

    /// Reads one byte more than a small blob may have, to tell a small blob from a large one.
    fn read_chunk(&mut self, content: &mut dyn Read) -> Result<usize, StageError> {
        self.chunk.clear();
        content.take(Blob::SMALL_LIMIT + 1).read_to_end(&mut self.chunk).map_err(StageError::Read)
    }

    fn add_small(&mut self) -> io::Result<Blob> {
        let blob =
            Blob { hash: Hash(Sha256::digest(&self.chunk).into()), size: self.chunk.len() as u64 };
        if !self.offsets.contains_key(&blob.hash) {
            self.spool.write_all(&self.chunk)?;
            self.offsets.insert(blob.hash, self.spool_length);
            self.spool_length += blob.size;
        }
        Ok(blob)
    }

    fn add_large(&mut self, rest: &mut dyn Read) -> Result<Blob, StageError> {
        let unnamed = self.folder.path().join("incoming");
        let mut file = File::create(&unnamed)?;
        let (mut hasher, mut size) = (Sha256::new(), 0);
        while !self.chunk.is_empty() {
            hasher.update(&self.chunk);
            file.write_all(&self.chunk)?;
            size += self.chunk.len() as u64;
            self.read_chunk(rest)?;
        }
        let hash = Hash(hasher.finalize().into());
        fs::rename(unnamed, self.path_of(hash))?;
        Ok(Blob { hash, size })
    }
}

impl Read for StagedReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Small(bytes) => bytes.read(buffer),
            Self::Large(file) => file.read(buffer),
        }
    }
}

impl Seek for StagedReader {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        match self {
            Self::Small(bytes) => bytes.seek(position),
            Self::Large(file) => file.seek(position),
        }
    }
}
