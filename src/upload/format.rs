//! Detects an upload's format from its first bytes. The name matters only if those are ambiguous.

use std::fs::File;

use super::decompress::{Codec, Decompressor};
use super::readers::{FileReader, read_up_to};
use super::{UploadError, path, tar};
use crate::config::abridge::quote;

/// Enough to detect any format: one tar header.
pub const HEAD_BYTES: u64 = 512;

const ADVICE: &str =
    "send a zip, or a tar that is plain or compressed with gzip, xz, zstd or bzip2";

#[derive(Clone, Copy)]
pub enum Format {
    Archive(Archive),
    /// Something other than a tar, compressed.
    Compressed(Codec),
    Single,
}

#[derive(Clone, Copy)]
pub enum Archive {
    Zip,
    Tar(Option<Codec>),
}

impl Format {
    /// Refuses archives that we cannot unpack, which would otherwise go live as one useless file.
    pub fn of(body: &File, name: Option<&str>) -> Result<Self, UploadError> {
        if name.is_some_and(is_document_name) {
            return Ok(Self::Single);
        }
        let reader = FileReader::new(body)?;
        let head = read_up_to(reader.clone(), HEAD_BYTES)?;
        match signature(&head) {
            Some(Signature::Zip) => Ok(Self::Archive(Archive::Zip)),
            Some(Signature::Tar) => Ok(Self::Archive(Archive::Tar(None))),
            Some(Signature::Compressed(codec)) => Self::inside(codec, reader),
            Some(Signature::Unsupported(format)) => {
                Err(UploadError::Invalid(format!("{format} archives cannot be unpacked; {ADVICE}")))
            }
            // An empty tar is nothing but zeros, and so is the start of a disk image.
            None if head == [0; 512] && name.is_none_or(is_archive_name) => {
                Ok(Self::Archive(Archive::Tar(None)))
            }
            None => match name.filter(|name| is_archive_name(name)) {
                Some(name) => Err(UploadError::Invalid(format!(
                    "{} is named like an archive, but does not start like one; \
                     check that it was built or downloaded whole, and {ADVICE}",
                    quote(name)
                ))),
                None => Ok(Self::Single),
            },
        }
    }

    fn inside(codec: Codec, reader: FileReader) -> Result<Self, UploadError> {
        let head = read_up_to(Decompressor::new(codec, reader)?, HEAD_BYTES)
            .map_err(|error| UploadError::reading(None, error))?;
        Ok(if tar::starts_archive(&head) {
            Self::Archive(Archive::Tar(Some(codec)))
        } else {
            Self::Compressed(codec)
        })
    }
}

/// Whether a file that starts with `head` is in a known archive or compression format.
pub fn looks_packed(head: &[u8]) -> bool {
    head.len() >= 4 && signature(head).is_some()
}

pub fn is_archive_name(name: &str) -> bool {
    let extension = path::extension(name);
    ["zip", "tar", "tgz", "tbz", "tbz2", "txz", "tzst"].contains(&extension.as_str())
        || name.to_ascii_lowercase().ends_with(&format!(".tar.{extension}"))
}

/// `page.html.gz` holds `page.html`.
pub fn decompressed_name(name: String) -> Option<String> {
    match path::extension(&name).as_str() {
        "gz" | "bz2" | "xz" | "zst" => path::file_name(name.rsplit_once('.')?.0),
        _ => Some(name),
    }
}

/// Documents and packages that are archives internally, but are published as one file.
fn is_document_name(name: &str) -> bool {
    const DOCUMENTS: &[&str] = &[
        "aar", "apk", "cbz", "crate", "docm", "docx", "epub", "gem", "ipa", "jar", "key", "kmz",
        "npz", "numbers", "nupkg", "odg", "odp", "ods", "odt", "pages", "pptx", "sketch", "svgz",
        "vsix", "war", "whl", "xlsm", "xlsx", "xpi",
    ];
    DOCUMENTS.contains(&path::extension(name).as_str())
}

#[derive(Clone, Copy)]
enum Signature {
    Zip,
    Tar,
    Compressed(Codec),
    Unsupported(&'static str),
}

const SIGNATURES: &[(&[u8], Signature)] = &[
    (b"PK\x03\x04", Signature::Zip),
    (b"PK\x05\x06", Signature::Zip), // Empty
    (b"PK\x07\x08", Signature::Zip), // Written to be split
    (b"\x1f\x8b", Signature::Compressed(Codec::Gzip)),
    (b"BZh", Signature::Compressed(Codec::Bzip2)),
    (b"\xfd7zXZ\0", Signature::Compressed(Codec::Xz)),
    (b"\x28\xb5\x2f\xfd", Signature::Compressed(Codec::Zstd)),
    (b"7z\xbc\xaf\x27\x1c", Signature::Unsupported("7z")),
    (b"Rar!\x1a\x07", Signature::Unsupported("RAR")),
    (b"MSCF\0\0\0\0", Signature::Unsupported("CAB")),
    (b"\x04\x22\x4d\x18", Signature::Unsupported("LZ4")),
    (b"LZIP\x01", Signature::Unsupported("lzip")),
    (b"\x5d\0\0", Signature::Unsupported("LZMA")),
    (b"\x1f\x9d", Signature::Unsupported("compress (.Z)")),
];

fn signature(head: &[u8]) -> Option<Signature> {
    // A tar starts with a name, which may look like anything, so its checksum is checked first.
    if tar::is_header(head) {
        return Some(Signature::Tar);
    }
    // pzstd starts with a frame that decoders skip.
    if let [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] = head {
        return Some(Signature::Compressed(Codec::Zstd));
    }
    let matches = |&&(magic, signature): &&(&[u8], Signature)| {
        let truncated = !head.is_empty() && magic.starts_with(head);
        head.starts_with(magic) || (truncated && !matches!(signature, Signature::Unsupported(_)))
    };
    let by_magic = SIGNATURES.iter().find(matches).map(|&(_, signature)| signature);
    by_magic.or_else(|| tar::starts_archive(head).then_some(Signature::Tar))
}
