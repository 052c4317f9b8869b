//! An upload in two parts: a list of files, and then only the content that the server lacks.
//!
//! The list goes through the same [`Listing`] as an archive's entries, so the checks and the warnings
//! are the same.

use std::collections::HashSet;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};

use serde::{Deserialize, Serialize};

use super::decompress::Decompressor;
use super::format::Format;
use super::listing::Listing;
use super::readers::FileReader;
use super::{Limits, Unpacked, UploadError, archive, site};
use crate::config::abridge::quote;
use crate::store::{Blob, Hash, Staging};

/// Room for the longest path with every byte escaped.
const MAX_LINE: u64 = 8 * 1024;

/// One line of the list.
#[derive(Serialize, Deserialize)]
pub struct ListedFile {
    pub path: String,
    pub sha256: Hash,
    pub size: u64,
}

/// The blobs that `list` refers to.
pub fn needed(list: &File, limits: Limits) -> Result<HashSet<Blob>, UploadError> {
    Ok(read_list(list, limits)?.files.into_values().collect())
}

/// Builds the site. `staging` already has every blob of `list` except those in `missing`, which the
/// archive `contents` must supply.
pub fn complete(
    list: &File,
    mut missing: HashSet<Blob>,
    contents: Option<&File>,
    strip: bool,
    limits: Limits,
    staging: &mut Staging,
) -> Result<Unpacked, UploadError> {
    if let Some(contents) = contents {
        let Format::Archive(format) = Format::of(contents, None)? else {
            return Err(UploadError::Invalid("send the missing content as a zip or a tar".into()));
        };
        // The hash and size are computed from the received bytes, not taken from the client's list.
        for blob in archive::list(format, contents, limits, staging)?.files.values() {
            missing.remove(blob);
        }
    }
    let mut listing = read_list(list, limits)?;
    for (path, _) in listing.files.iter().filter(|(_, blob)| missing.contains(blob)) {
        listing.problems.add(format!(
            "nothing that was sent has the hash and size listed for {}; \
             if the file changed during the deploy, deploy again",
            quote(path)
        ));
    }
    if !listing.problems.is_empty() {
        return Err(UploadError::Invalid(listing.problems.into_lines().join("\n")));
    }
    let listing = archive::unwrap_nested(listing, None, limits, staging)?;
    site::assemble(listing.expect("only a named upload is published whole"), strip, staging)
}

fn read_list(list: &File, limits: Limits) -> Result<Listing, UploadError> {
    let reader = FileReader::new(list)?;
    let mut lines: Box<dyn BufRead> = match Format::of(list, None)? {
        Format::Compressed(codec) => Box::new(BufReader::new(Decompressor::new(codec, reader)?)),
        Format::Archive(_) | Format::Single => Box::new(reader),
    };
    let (mut listing, mut line) = (Listing::new(limits), Vec::new());
    for number in 1.. {
        line.clear();
        let read = lines.by_ref().take(MAX_LINE).read_until(b'\n', &mut line);
        if read.map_err(|error| UploadError::reading(None, error))? == 0 {
            break;
        }
        add_line(&mut listing, &line, number)?;
    }
    Ok(listing)
}

fn add_line(listing: &mut Listing, line: &[u8], number: u64) -> Result<(), UploadError> {
    if line.trim_ascii().is_empty() {
        return listing.budget.spend_extra();
    }
    let file: ListedFile = serde_json::from_slice(line).map_err(|error| {
        UploadError::Invalid(format!(
            r#"line {number} of the list is not {{"path": …, "sha256": …, "size": …}} ({})"#,
            quote(&error.to_string())
        ))
    })?;
    if let Some(admitted) = listing.admit(&file.path, file.size)? {
        listing.add_file(admitted, Blob { hash: file.sha256, size: file.size });
    }
    Ok(())
}
