//! Reads a tar of any dialect (v7, ustar, GNU, pax) into a listing, in one pass.

use std::cell::Cell;
use std::io::{self, Read};

use encoding_rs::WINDOWS_1252;
use tar::{Entry, EntryType, Header};

use super::UploadError;
use super::limits::{MAX_TAR_HEADER, MIB};
use super::listing::Listing;
use super::path::SEPARATORS;
use super::readers::{LimitedReader, read_up_to};
use super::sparse::Sparse;
use crate::store::Staging;

const BLOCK: usize = 512;
/// Room for a long name and the usual pax records. More than this counts as unpacked size.
const ORDINARY_HEADER: u64 = 4096;

/// Whether `head` starts with a header whose checksum is right. Old dialects have no magic number.
pub fn is_header(head: &[u8]) -> bool {
    head.get(..BLOCK).is_some_and(|block| {
        let mut header = Header::from_byte_slice(block).clone();
        let written = header.cksum().ok();
        header.set_cksum();
        written == header.cksum().ok()
    })
}

/// Whether `head` starts a tar, even a damaged one.
pub fn starts_archive(head: &[u8]) -> bool {
    let marked =
        matches!(head.get(257..263), Some(b"ustar\0")) || head.get(257..265) == Some(b"ustar  \0");
    marked || is_header(head)
}

pub fn read(
    stream: impl Read,
    listing: &mut Listing,
    staging: &mut Staging,
) -> Result<(), UploadError> {
    let stream = skip_volume_label(stream).map_err(|error| UploadError::reading(None, error))?;
    // The `tar` crate reads long names and pax records into memory, whatever their size.
    let allowance = Cell::new(0);
    let mut archive = tar::Archive::new(LimitedReader { inner: stream, allowance: &allowance });
    // Reading to the very end makes a decompressor verify its checksum, and finds a tar that was
    // appended with `cat`.
    archive.set_ignore_zeros(true);
    let mut entries = archive.entries()?;
    loop {
        allowance.set(MAX_TAR_HEADER);
        let next = entries.next();
        let header_bytes = MAX_TAR_HEADER - allowance.replace(u64::MAX);
        match next {
            Some(Ok(entry)) => {
                listing.budget.spend_bytes(header_bytes.saturating_sub(ORDINARY_HEADER))?;
                read_entry(entry, listing, staging)?;
            }
            Some(Err(_)) if header_bytes == MAX_TAR_HEADER => return Err(header_too_large()),
            Some(Err(error)) => return Err(bad_header(error)),
            // Without a block of zeros at the end, the archive may have been truncated.
            None if header_bytes < BLOCK as u64 => return Err(UploadError::truncated(None)),
            None => return Ok(()),
        }
    }
}

/// `tar --label` starts with a header that has no size, which the `tar` crate treats as corrupt.
fn skip_volume_label(mut stream: impl Read) -> io::Result<impl Read> {
    let mut first = read_up_to(&mut stream, BLOCK as u64)?;
    if is_header(&first) && Header::from_byte_slice(&first).entry_type().as_byte() == b'V' {
        first.clear();
    }
    Ok(io::Cursor::new(first).chain(stream))
}

fn read_entry(
    mut entry: Entry<impl Read>,
    listing: &mut Listing,
    staging: &mut Staging,
) -> Result<(), UploadError> {
    let kind = entry.header().entry_type();
    // Reading a global header's pax records would load all of its content into memory.
    let sparse = if kind.is_file() { Sparse::of(&mut entry).map_err(bad_header)? } else { None };
    let name = match sparse.as_ref().and_then(|sparse| sparse.name.as_deref()) {
        Some(name) => decode_name(name, listing),
        None => decode_name(&entry.path_bytes(), listing),
    };
    let size = sparse.as_ref().map_or(0, |sparse| sparse.size).max(entry.size());

    match EntryKind::of(kind, &name) {
        EntryKind::File => {
            if let Some(path) = listing.admit(&name, size)? {
                let (staged, size) = match sparse {
                    Some(sparse) => (sparse.stage(&mut entry, staging), sparse.size),
                    None => (staging.add(&mut entry), size),
                };
                let blob = staged.map_err(|error| UploadError::staging(Some(&name), error))?;
                if blob.size != size {
                    return Err(UploadError::truncated(Some(&name)));
                }
                listing.add_file(path, blob);
            }
        }
        EntryKind::Link => {
            if let Some(path) = listing.admit(&name, size)? {
                let target = decode_name(&entry.link_name_bytes().unwrap_or_default(), listing);
                if kind.is_symlink() {
                    listing.add_symlink(path, target)?;
                } else {
                    listing.add_hard_link(path, &target)?;
                }
            }
        }
        EntryKind::Folder => {
            listing.budget.spend_bytes(size)?;
            listing.add_folder(&name)?;
        }
        EntryKind::Comment => {
            listing.budget.spend_bytes(size)?;
            listing.budget.spend_extra()?;
        }
        EntryKind::Special => {
            if listing.admit(&name, size)?.is_some() {
                listing.leave_out(&name, "it is a device or a pipe, and not a file");
            }
        }
        EntryKind::Unknown => {
            if listing.admit(&name, size)?.is_some() {
                let kind = kind.as_byte().escape_ascii();
                listing.reject(&name, &format!("has the unknown type {kind}; pack it as a file"));
            }
        }
    }
    // Unread content would count against the next header's allowance.
    io::copy(&mut entry, &mut io::sink())
        .map_err(|error| UploadError::reading(Some(&name), error))?;
    Ok(())
}

/// How an entry is handled.
enum EntryKind {
    File,
    Link,
    Folder,
    /// Metadata of the archive, such as the commit that `git archive` records.
    Comment,
    Special,
    Unknown,
}

impl EntryKind {
    fn of(kind: EntryType, name: &str) -> Self {
        match kind {
            // v7 has no type for folders.
            EntryType::Regular if name.ends_with(SEPARATORS) => Self::Folder,
            EntryType::Regular | EntryType::Continuous | EntryType::GNUSparse => Self::File,
            EntryType::Symlink | EntryType::Link => Self::Link,
            EntryType::Directory => Self::Folder,
            EntryType::XGlobalHeader => Self::Comment,
            EntryType::Char | EntryType::Block | EntryType::Fifo => Self::Special,
            // GNU tar's folder in an incremental archive.
            _ if kind.as_byte() == b'D' => Self::Folder,
            _ => Self::Unknown,
        }
    }
}

/// A tar does not say how its names are encoded.
fn decode_name(bytes: &[u8], listing: &mut Listing) -> String {
    if let Ok(name) = str::from_utf8(bytes) {
        return name.to_owned();
    }
    let name = WINDOWS_1252.decode_without_bom_handling(bytes).0.into_owned();
    listing.warn_about_guessed_encoding(&name, "Windows-1252");
    name
}

fn header_too_large() -> UploadError {
    UploadError::TooLarge(format!(
        "a tar entry has more than {} MiB of name, attributes or padding, the limit; \
         pack it without extended attributes",
        MAX_TAR_HEADER / MIB
    ))
}

fn bad_header(error: io::Error) -> UploadError {
    // The `tar` crate gives all its errors one kind.
    const TRUNCATED: [&str; 3] =
        ["unexpected EOF", "failed to read entire block", "members found describing"];
    let message = error.to_string();
    if TRUNCATED.iter().any(|start| message.starts_with(start)) {
        return UploadError::truncated(None);
    }
    UploadError::reading(None, error)
}
