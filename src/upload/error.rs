//! Why an upload was refused.

use std::io;

use crate::config::abridge::quote;
use crate::store::StageError;

#[derive(Debug, thiserror::Error)]
pub enum UploadError {
    /// Something that the sender can fix.
    #[error("extracting upload: {0}")]
    Invalid(String),
    /// A limit was exceeded. The text names the limit, and its setting if it has one.
    #[error("upload too large: {0}")]
    TooLarge(String),
    /// Our own disk failed.
    #[error("storing upload: {0}")]
    Storage(#[from] io::Error),
}

impl UploadError {
    /// Classifies an error from a decoder, which was reading the entry `name` if one is given.
    pub(super) fn reading(name: Option<&str>, error: io::Error) -> Self {
        // Decoders' own errors have no OS code. An OS error means that reading our temporary file failed.
        if error.raw_os_error().is_some() {
            return Self::Storage(error);
        }
        match error.downcast::<Self>() {
            Ok(refusal) => refusal,
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Self::truncated(name),
            Err(error) => Self::damaged(name, &error.to_string()),
        }
    }

    pub(super) fn staging(name: Option<&str>, error: StageError) -> Self {
        match error {
            StageError::Read(error) => Self::reading(name, error),
            StageError::Write(error) => Self::Storage(error),
        }
    }

    pub(super) fn truncated(name: Option<&str>) -> Self {
        Self::Invalid(format!("the archive is cut short{}; {ADVICE}", at(name)))
    }

    /// `cause` is quoted, because decoders put bytes of the archive in their messages.
    pub(super) fn damaged(name: Option<&str>, cause: &str) -> Self {
        Self::Invalid(format!("the archive is damaged{} ({}); {ADVICE}", at(name), quote(cause)))
    }
}

/// `curl -d` removes line ends and zero bytes, which is a common way to damage an archive.
pub const ADVICE: &str = "pack it again and send it whole (with curl, use -T or --data-binary)";

fn at(name: Option<&str>) -> String {
    name.map(|name| format!(" at {}", quote(name))).unwrap_or_default()
}
