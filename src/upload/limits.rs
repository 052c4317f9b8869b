//! Every limit on an upload, and the running count against them. `docs/uploads.md` lists them too.

use super::UploadError;

pub const MIB: u64 = 1024 * 1024;

pub const MAX_PATH_BYTES: usize = 1024;
pub const MAX_PATH_DEPTH: usize = 64;
/// The longest chain of symbolic links.
pub const MAX_LINK_DEPTH: usize = 16;
/// The history that a decompressor may keep in memory. `xz -9` needs exactly this.
pub const MAX_WINDOW: u64 = 64 * MIB;
/// The long name, pax records and sparse map of one tar entry.
pub const MAX_TAR_HEADER: u64 = MIB;
/// Each of `tspages.toml`, `_redirects` and `_headers`.
pub const MAX_CONFIG_FILE: u64 = 4 * MIB;
/// A parsed rule takes some hundreds of bytes, however short its line.
pub const MAX_CONFIG_LINES: usize = 100_000;
/// Markdown or plain text that is made into a page.
pub const MAX_TEXT: u64 = 4 * MIB;
/// Paragraphs, links, table cells and so on. The parser holds them all in memory.
pub const MAX_MARKDOWN_ELEMENTS: usize = 200_000;

/// Finder writes up to four more entries for a page in a folder of its own: the folder, its copy
/// under `__MACOSX/`, and an attribute file for each of the page and the folder.
const EXTRAS_PER_FILE: usize = 4;
/// All names are kept in memory, so their average length has a lower limit than one path has.
const NAME_BYTES_PER_FILE: usize = 200;
const MIN_NAME_BYTES: usize = 1024 * 1024;

/// The limits that the operator sets.
#[derive(Clone, Copy)]
pub struct Limits {
    pub max_bytes: u64,
    pub max_files: usize,
}

/// What an upload has used so far. Each method fails as soon as its limit is exceeded.
#[derive(Clone)]
pub struct Budget {
    limits: Limits,
    bytes: u64,
    files: usize,
    extras: usize,
    name_bytes: usize,
}

impl Budget {
    pub fn new(limits: Limits) -> Self {
        Self { limits, bytes: 0, files: 0, extras: 0, name_bytes: 0 }
    }

    pub fn spend_bytes(&mut self, bytes: u64) -> Result<(), UploadError> {
        self.bytes = self.bytes.saturating_add(bytes);
        if self.bytes > self.limits.max_bytes {
            return Err(UploadError::TooLarge(format!(
                "it unpacks to more than {} MiB, the limit set by server.max_upload_mb",
                self.limits.max_bytes / MIB
            )));
        }
        Ok(())
    }

    pub fn spend_file(&mut self) -> Result<(), UploadError> {
        self.files += 1;
        if self.files > self.limits.max_files {
            return Err(UploadError::TooLarge(format!(
                "it has more than {} files, the limit set by server.max_files",
                self.limits.max_files
            )));
        }
        Ok(())
    }

    /// Counts something that takes time but does not become a file.
    pub fn spend_extra(&mut self) -> Result<(), UploadError> {
        let limit = self.limits.max_files.saturating_mul(EXTRAS_PER_FILE);
        self.extras += 1;
        if self.extras > limit {
            return Err(UploadError::TooLarge(format!(
                "it has more than {limit} folders, dropped entries and links to follow; \
                 the limit is {EXTRAS_PER_FILE} times server.max_files"
            )));
        }
        Ok(())
    }

    pub fn spend_name(&mut self, name: &str) -> Result<(), UploadError> {
        let limit = self.limits.max_files.saturating_mul(NAME_BYTES_PER_FILE).max(MIN_NAME_BYTES);
        self.name_bytes += name.len();
        if self.name_bytes > limit {
            return Err(UploadError::TooLarge(format!(
                "its paths add up to more than {limit} bytes; \
                 the limit is {NAME_BYTES_PER_FILE} times server.max_files"
            )));
        }
        Ok(())
    }
}
