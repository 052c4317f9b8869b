//! Reads an archive into a listing, and unwraps an archive that holds only another archive.

use std::fs::File;
use std::io::{self, BufReader};

use super::decompress::Decompressor;
use super::format::{self, Archive, Format, HEAD_BYTES};
use super::listing::Listing;
use super::readers::{FileReader, read_up_to};
use super::{Limits, UploadError, tar, zip};
use crate::config::abridge::quote;
use crate::store::Staging;

/// Lists what is in `body`. Returns `None` for a document, such as a `.docx`, that is published as one file.
pub fn read(
    archive: Archive,
    body: &File,
    name: Option<&str>,
    limits: Limits,
    staging: &mut Staging,
) -> Result<Option<Listing>, UploadError> {
    unwrap_nested(list(archive, body, limits, staging)?, name, limits, staging)
}

/// The part of [`read`] that follows the listing of the outer archive.
pub fn unwrap_nested(
    outer: Listing,
    name: Option<&str>,
    limits: Limits,
    staging: &mut Staging,
) -> Result<Option<Listing>, UploadError> {
    if is_document(&outer) {
        return match name {
            Some(name) if !format::is_archive_name(name) => Ok(None),
            _ => Err(UploadError::Invalid(
                "this is an office document, an e-book or a package, and not a site; to publish \
                 it as a file, end the URL with its name, as in /deploy/SITE/report.docx"
                    .into(),
            )),
        };
    }

    let Some(inner) = Inner::of(&outer, staging)? else { return Ok(Some(outer)) };
    let mut listing = list(inner.archive, &inner.body, limits, staging)?;
    if Inner::of(&listing, staging)?.is_some() {
        return Err(nested_too_deep());
    }
    listing.general_warnings.extend(outer.secret_warnings.into_lines());
    listing.general_warnings.extend(outer.entry_warnings.into_lines());
    listing
        .general_warnings
        .push(format!("unpacked {}, the only file in the archive", quote(&inner.path)));
    Ok(Some(listing))
}

pub fn nested_too_deep() -> UploadError {
    UploadError::Invalid(
        "it is packed more than twice over, and only one inner archive is unpacked; \
         send the innermost one"
            .into(),
    )
}

pub fn list(
    archive: Archive,
    body: &File,
    limits: Limits,
    staging: &mut Staging,
) -> Result<Listing, UploadError> {
    let mut listing = Listing::new(limits);
    let reader = FileReader::new(body)?;
    let result = match archive {
        Archive::Zip => zip::read(reader, &mut listing, staging),
        Archive::Tar(None) => tar::read(reader, &mut listing, staging),
        Archive::Tar(Some(codec)) => {
            let stream = BufReader::with_capacity(128 * 1024, Decompressor::new(codec, reader)?);
            tar::read(stream, &mut listing, staging)
        }
    };
    match result {
        Err(UploadError::Invalid(damage)) => Err(listing.into_error_with(damage)),
        result => result.map(|()| listing),
    }
}

/// Recognizes Office files, OpenDocument, EPUB and Java archives by the files that they must contain.
fn is_document(listing: &Listing) -> bool {
    const MARKERS: [&str; 4] =
        ["_rels/.rels", "META-INF/manifest.xml", "META-INF/container.xml", "META-INF/MANIFEST.MF"];
    let files = &listing.files;
    MARKERS.iter().any(|marker| files.contains_key(*marker))
        && !files.keys().any(|path| path.ends_with("index.html"))
}

/// An archive that is the only file in another archive, as when a CI system zips an artifact.
struct Inner {
    path: String,
    archive: Archive,
    body: File,
}

impl Inner {
    fn of(outer: &Listing, staging: &mut Staging) -> Result<Option<Self>, UploadError> {
        let Some((path, blob)) = outer.only_file() else { return Ok(None) };
        let head = read_up_to(staging.open(blob)?, HEAD_BYTES)?;
        if !format::looks_packed(&head) && !format::is_archive_name(path) {
            return Ok(None);
        }
        let mut body = staging.scratch_file()?;
        io::copy(&mut staging.open(blob)?, &mut body)?;
        Ok(match Format::of(&body, Some(path))? {
            Format::Archive(archive) => Some(Self { path: path.to_owned(), archive, body }),
            Format::Compressed(_) | Format::Single => None,
        })
    }
}
