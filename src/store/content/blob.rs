//! A blob: a file's content, identified by its SHA-256.

use std::fmt;
use std::fs::File;
use std::io::{self, Read};

use bytes::Bytes;
use rusqlite::types::{FromSql, FromSqlResult, ToSqlOutput, ValueRef};
use rusqlite::{Row, ToSql};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Hash(pub(super) [u8; 32]);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Blob {
    pub hash: Hash,
    pub size: u64,
}

/// An opened blob.
pub enum BlobContent {
    Memory(Bytes),
    /// An open file stays readable even if the blob is removed.
    File(File),
}

impl Hash {
    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }
}

impl Blob {
    /// Content up to this size is kept in the database, where it costs no file and no sync of its own.
    /// The value is part of the data format.
    pub(super) const SMALL_LIMIT: u64 = 64 * 1024;

    /// Reads `content` to its end.
    pub fn of(mut content: impl Read) -> io::Result<Self> {
        let (mut hasher, mut size, mut chunk) = (Sha256::new(), 0, Vec::new());
        while content.by_ref().take(Self::SMALL_LIMIT).read_to_end(&mut chunk)? > 0 {
            hasher.update(&chunk);
            size += chunk.len() as u64;
            chunk.clear();
        }
        Ok(Self { hash: Hash(hasher.finalize().into()), size })
    }

    pub(in crate::store) fn is_small(&self) -> bool {
        self.size <= Self::SMALL_LIMIT
    }

    /// Reads the columns `hash, size`, starting at index `first`.
    pub(in crate::store) fn from_row(row: &Row, first: usize) -> rusqlite::Result<Self> {
        Ok(Self { hash: row.get(first)?, size: row.get(first + 1)? })
    }
}

impl BlobContent {
    pub(in crate::store) fn into_reader(self) -> Box<dyn Read> {
        match self {
            Self::Memory(bytes) => Box::new(io::Cursor::new(bytes)),
            Self::File(file) => Box::new(file),
        }
    }

    pub(in crate::store) fn into_bytes(self) -> io::Result<Bytes> {
        match self {
            Self::Memory(bytes) => Ok(bytes),
            Self::File(mut file) => {
                let mut bytes = Vec::new();
                file.read_to_end(&mut bytes)?;
                Ok(bytes.into())
            }
        }
    }
}

impl From<Hash> for String {
    fn from(hash: Hash) -> Self {
        hash.to_string()
    }
}

impl TryFrom<String> for Hash {
    type Error = &'static str;

    fn try_from(digits: String) -> Result<Self, Self::Error> {
        let mut hash = [0; 32];
        hex::decode_to_slice(digits, &mut hash).map_err(|_| "a SHA-256 is 64 hex digits")?;
        Ok(Self(hash))
    }
}

impl fmt::Display for Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl fmt::Debug for Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl ToSql for Hash {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        self.0.to_sql()
    }
}

impl FromSql for Hash {
    fn column_result(value: ValueRef) -> FromSqlResult<Self> {
        FromSql::column_result(value).map(Self)
    }
}
