//! Reads a zip into a listing. Its directory is streamed, never held in memory.

use std::cell::Cell;
use std::io::{Read, Seek, SeekFrom};

use zip::read::{ArchiveOffset, Config, ZipFileEntry};
use zip::result::ZipError;
use zip::unstable::read::ZipIterable;
use zip::{CompressionMethod, HasZipMetadata, ZipReadOptions};

use super::decompress::{self, Codec};
use super::error::ADVICE;
use super::limits::{Budget, MAX_PATH_BYTES, MAX_WINDOW, MIB};
use super::listing::Listing;
use super::readers::{FileReader, LimitedReader, read_up_to};
use super::{UploadError, is_dropped};
use crate::store::Staging;

/// A valid zip says within its last 64 KiB where its directory is.
const MAX_DIRECTORY_SEARCH: u64 = MIB;

const METHODS: [CompressionMethod; 7] = [
    CompressionMethod::STORE,
    CompressionMethod::DEFLATE,
    CompressionMethod::DEFLATE64,
    CompressionMethod::BZIP2,
    CompressionMethod::LZMA,
    CompressionMethod::XZ,
    CompressionMethod::ZSTD,
];

type Directory<'a> = ZipIterable<LimitedReader<'a, FileReader<'a>>>;

pub fn read(
    mut body: FileReader,
    listing: &mut Listing,
    staging: &mut Staging,
) -> Result<(), UploadError> {
    let allowance = Cell::new(MAX_DIRECTORY_SEARCH);
    // At any other offset, a zip stored inside one that was cut short would be mistaken for the outer one.
    let config = Config { archive_offset: ArchiveOffset::Known(0) };
    let reader = LimitedReader { inner: body.clone(), allowance: &allowance };
    let mut directory = ZipIterable::try_new(reader, config).map_err(no_directory)?;
    allowance.set(u64::MAX);

    check_directory(&mut directory, body.len(), listing.budget.clone())?;
    for entry in directory.files().map_err(bad_directory)? {
        read_entry(entry.map_err(bad_directory)?, &mut body, listing, staging)?;
    }
    Ok(())
}

/// Runs the checks that need only the directory, before any time is spent on unpacking.
fn check_directory(
    directory: &mut Directory,
    zip_len: u64,
    mut budget: Budget,
) -> Result<(), UploadError> {
    let entries = directory.files().map_err(bad_directory)?;
    let mut packed_bytes = 0_u64;
    for entry in entries.by_ref() {
        let entry = entry.map_err(bad_directory)?;
        packed_bytes = packed_bytes.saturating_add(entry.compressed_size());
        budget.spend_bytes(entry.size())?;
        let name = entry.name().map_err(bad_directory)?;
        if is_folder(&entry) || is_dropped(&name.replace('\\', "/")) {
            budget.spend_extra()?;
        } else {
            budget.spend_file()?;
        }
    }
    if packed_bytes > zip_len {
        return Err(UploadError::damaged(None, "its entries overlap"));
    }
    // Writers without zip64 support let the entry count wrap around at 65,536.
    if read_up_to(entries.reader_mut(), 4)? == b"PK\x01\x02" {
        return Err(UploadError::damaged(None, "it has more entries than it counts"));
    }
    Ok(())
}

fn read_entry(
    entry: ZipFileEntry<'static>,
    body: &mut FileReader,
    listing: &mut Listing,
    staging: &mut Staging,
) -> Result<(), UploadError> {
    let name = entry.name().map_err(bad_directory)?.into_owned();
    if is_folder(&entry) {
        return listing.add_folder(&name);
    }
    let (size, is_symlink) = (entry.size(), entry.is_symlink());
    let Some(path) = listing.admit(&name, size)? else { return Ok(()) };
    if name.as_bytes() != entry.name_raw() {
        listing.warn_about_guessed_encoding(&name, "code page 437");
    }
    if let Some(reason) = unsupported_feature(&entry) {
        listing.reject(&name, &reason);
        return Ok(());
    }
    if has_wide_window(&entry, body).map_err(|error| damaged(Some(&name), error))? {
        return Err(decompress::window_too_wide());
    }

    // This reader checks the CRC, and fails on more bytes than the directory declared.
    let mut content = entry
        .with_reader(body, ZipReadOptions::new())
        .map_err(|error| damaged(Some(&name), error))?;
    if is_symlink {
        let target = read_up_to(content, MAX_PATH_BYTES as u64 + 1)
            .map_err(|error| UploadError::reading(Some(&name), error))?;
        return listing.add_symlink(path, String::from_utf8_lossy(&target).into_owned());
    }
    let blob =
        staging.add(&mut content).map_err(|error| UploadError::staging(Some(&name), error))?;
    if blob.size != size {
        return Err(UploadError::truncated(Some(&name)));
    }
    listing.add_file(path, blob);
    Ok(())
}

/// Most writers end a folder's name with a slash; some only set its mode.
fn is_folder(entry: &ZipFileEntry) -> bool {
    const TYPE_BITS: u32 = 0o170_000;
    const FOLDER: u32 = 0o040_000;
    let has_folder_mode = entry.unix_mode().is_some_and(|mode| mode & TYPE_BITS == FOLDER);
    entry.is_dir() || (has_folder_mode && entry.size() == 0)
}

/// Why we cannot read this entry, if it uses a feature that we do not support.
fn unsupported_feature(entry: &ZipFileEntry) -> Option<String> {
    let method = entry.compression();
    if entry.encrypted() {
        Some("is encrypted; zip it without a password".into())
    } else if METHODS.contains(&method) {
        None
    } else {
        Some(format!("is compressed with the method {method}; zip it with Deflate"))
    }
}

/// The `zip` crate gives its decoders whatever window an entry asks for.
fn has_wide_window(entry: &ZipFileEntry, body: &mut FileReader) -> Result<bool, ZipError> {
    if entry.size() <= MAX_WINDOW {
        return Ok(false);
    }
    let start = entry.get_metadata().data_start(body)?;
    body.seek(SeekFrom::Start(start))?;
    Ok(match entry.compression() {
        CompressionMethod::XZ => decompress::has_wide_window(Codec::Xz, body),
        CompressionMethod::ZSTD => decompress::has_wide_window(Codec::Zstd, body),
        CompressionMethod::LZMA => {
            // A version, a length and a byte of options come before the dictionary's size.
            let mut dictionary = [0; 4];
            body.seek_relative(5)?;
            body.read_exact(&mut dictionary)?;
            u64::from(u32::from_le_bytes(dictionary)) > MAX_WINDOW
        }
        _ => false,
    })
}

fn no_directory(error: ZipError) -> UploadError {
    match error {
        ZipError::Io(error) if error.raw_os_error().is_some() => UploadError::Storage(error),
        _ => UploadError::Invalid(format!(
            "the zip has no directory at its end, so it is cut short, damaged or one part of a \
             split archive; {ADVICE}"
        )),
    }
}

fn bad_directory(error: ZipError) -> UploadError {
    damaged(None, error)
}

fn damaged(name: Option<&str>, error: ZipError) -> UploadError {
    match error {
        ZipError::Io(error) => UploadError::reading(name, error),
        error => UploadError::damaged(name, &error.to_string()),
    }
}
