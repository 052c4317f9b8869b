//! Unpacks an upload into a validated list of files, with warnings.
//!
//! `format` detects the upload's format. An archive is read by `zip` or `tar` into a `Listing`, which
//! checks each entry and knows nothing of archives, and `site` turns that listing into a site.
//! Anything else is a single file, which `single` turns into a site. Content streams into the staging
//! area as it is read, so memory grows with the number of files and not with their size.

mod archive;
mod decompress;
mod dropped;
mod error;
mod format;
pub mod incremental;
mod limits;
mod links;
mod listing;
mod messages;
mod page;
mod path;
mod readers;
mod single;
mod site;
mod sparse;
mod tar;
mod zip;

#[cfg(test)]
mod tests;

use std::fs::File;

pub use self::dropped::{is_dropped, may_hold_secrets};
pub use self::error::UploadError;
use self::format::Format;
pub use self::limits::Limits;
pub use self::site::path_to_serve;
use crate::routing::ConfigFiles;
use crate::store::{Manifest, Staging};

/// What the request says about its body.
pub struct Hints {
    /// From the URL or `Content-Disposition`.
    pub filename: Option<String>,
    /// Render text as Markdown, whatever its name.
    pub markdown: bool,
    /// Remove a folder that wraps everything.
    pub strip: bool,
}

/// A site that passed every check.
pub struct Unpacked {
    pub files: Manifest,
    pub config: ConfigFiles,
    /// The unpacked size, configuration files included.
    pub size_bytes: u64,
    pub warnings: Vec<String>,
}

/// Turns a complete, non-empty upload into a site whose content is in `staging`. Does blocking I/O.
pub fn unpack(
    mut body: File,
    hints: &Hints,
    limits: Limits,
    staging: &mut Staging,
) -> Result<Unpacked, UploadError> {
    let mut name = hints.filename.as_deref().and_then(path::file_name);
    let mut format = Format::of(&body, name.as_deref())?;
    if let Format::Compressed(codec) = format {
        body = decompress::to_file(codec, &body, limits, staging.scratch_file()?)?;
        name = name.and_then(format::decompressed_name);
        format = Format::of(&body, name.as_deref())?;
    }
    let name = name.as_deref();

    let listing = match format {
        Format::Archive(archive) => archive::read(archive, &body, name, limits, staging)?,
        Format::Compressed(_) => return Err(archive::nested_too_deep()),
        Format::Single => None,
    };
    match listing {
        Some(listing) => site::assemble(listing, hints.strip, staging),
        None => single::assemble(&body, name, hints.markdown, limits, staging),
    }
}
