//! Turns a listing into a site: resolves links, finds the root, and takes out the configuration.

use std::mem;

use super::dropped::{self, Dropped};
use super::limits::{MAX_CONFIG_FILE, MAX_CONFIG_LINES, MIB};
use super::listing::{Listing, inside};
use super::readers::read_up_to;
use super::{Unpacked, UploadError, links, path};
use crate::config::abridge::quote;
use crate::config::text;
use crate::routing::{ConfigFiles, RESERVED_FOLDER};
use crate::store::Staging;

const CONFIG_FILES: [&str; 3] = ["tspages.toml", "_redirects", "_headers"];

pub fn assemble(
    mut listing: Listing,
    strip: bool,
    staging: &mut Staging,
) -> Result<Unpacked, UploadError> {
    links::resolve(&mut listing)?;
    reject_files_named_like_folders(&mut listing);
    if listing.files.is_empty() && listing.problems.is_empty() {
        return Err(nothing_to_publish(listing));
    }
    if strip {
        strip_wrapper(&mut listing);
    }
    leave_out_reserved(&mut listing);

    let size_bytes = listing.files.values().map(|blob| blob.size).sum();
    let [toml, redirects, headers] =
        CONFIG_FILES.map(|name| take_config_file(&mut listing, name, staging));
    let config = ConfigFiles { toml: toml?, redirects: redirects?, headers: headers? };
    warn_about_nested_config_files(&mut listing);

    if !listing.problems.is_empty() {
        return Err(UploadError::Invalid(listing.problems.into_lines().join("\n")));
    }
    let warnings = [
        listing.general_warnings,
        listing.secret_warnings.into_lines(),
        listing.entry_warnings.into_lines(),
    ];
    let files = listing.files.into_iter().collect();
    Ok(Unpacked { files, config, size_bytes, warnings: warnings.concat() })
}

/// Applies an upload's path checks to an imported file. Returns `None` for junk. An error completes
/// a sentence that begins with the file's name.
pub fn path_to_serve(name: &str) -> Result<Option<String>, String> {
    let path = path::clean(name).map_err(|error| error.to_string())?;
    let reason = match dropped::reason(&path) {
        Some(Dropped::Junk) => return Ok(None),
        Some(Dropped::Secret(_)) => "may hold secrets; rename it if it is meant to be served",
        None if path.is_empty() => "has no usable name; rename it",
        None if is_config_file(&path) => "is named like a settings file; deploy again to apply it",
        None if path.starts_with(RESERVED_FOLDER) => {
            "is in a folder that tspages reserves; move it"
        }
        None => return Ok(Some(path)),
    };
    Err(reason.into())
}

/// Whether `path` would be read as configuration.
pub fn is_config_file(path: &str) -> bool {
    CONFIG_FILES.iter().any(|name| is_spelling_of(name, path))
}

/// Allows any case, and the `.txt` that Notepad adds and Explorer hides.
fn is_spelling_of(name: &str, path: &str) -> bool {
    path.split_at_checked(name.len()).is_some_and(|(start, rest)| {
        start.eq_ignore_ascii_case(name) && (rest.is_empty() || rest.eq_ignore_ascii_case(".txt"))
    })
}

fn reject_files_named_like_folders(listing: &mut Listing) {
    // Paths are sorted, so only a file whose name starts the next one can also be a folder.
    let files = &listing.files;
    for (path, next) in files.keys().zip(files.keys().skip(1)) {
        if next.starts_with(path) && inside(files, path).next().is_some() {
            listing
                .problems
                .add(format!("{} is both a file and a folder; rename one", quote(path)));
        }
    }
}

fn nothing_to_publish(listing: Listing) -> UploadError {
    let first = "the archive holds no files to publish; check that the build wrote some".to_owned();
    let lines =
        [vec![first], listing.secret_warnings.into_lines(), listing.entry_warnings.into_lines()];
    UploadError::Invalid(lines.concat().join("\n"))
}

fn strip_wrapper(listing: &mut Listing) {
    let Some(wrapper) = wrapper(listing).map(|folder| format!("{folder}/")) else { return };
    listing.files = mem::take(&mut listing.files)
        .into_iter()
        .map(|(path, blob)| (path[wrapper.len()..].to_owned(), blob))
        .collect();
    listing.general_warnings.push(format!(
        "everything was inside {}, so that folder is the site's root; add ?strip=false to keep it",
        quote(&wrapper)
    ));
}

/// The folder that holds everything. It is deeper than one level, as after
/// `tar -c build/html`, only if an index page shows that the site starts there.
fn wrapper(listing: &Listing) -> Option<&str> {
    let (first, last) = (listing.files.keys().next()?, listing.files.keys().next_back()?);
    let mut shared = path::parent(first);
    while !shared.is_empty() && !last.starts_with(&format!("{shared}/")) {
        shared = path::parent(shared);
    }
    if listing.files.contains_key(&format!("{shared}/index.html")) {
        return Some(shared);
    }
    shared.split('/').next().filter(|top| !["", ".well-known"].contains(top))
}

fn leave_out_reserved(listing: &mut Listing) {
    let reserved = listing.files.extract_if(.., |path, _| path.starts_with(RESERVED_FOLDER));
    for (path, _) in reserved.collect::<Vec<_>>() {
        listing.leave_out(&path, "tspages reserves that folder; rename it");
    }
}

fn warn_about_nested_config_files(listing: &mut Listing) {
    for path in listing.files.keys() {
        if path.rsplit_once('/').is_some_and(|(_, name)| CONFIG_FILES.contains(&name)) {
            listing.entry_warnings.add(format!(
                "{} is not at the top of the site, so it has no effect and is served like any file",
                quote(path)
            ));
        }
    }
}

/// Removes every spelling of `name` from the site, since it may hold a secret, and reads the
/// exact spelling if there is one, or else the first.
fn take_config_file(
    listing: &mut Listing,
    name: &str,
    staging: &mut Staging,
) -> Result<Option<String>, UploadError> {
    let mut found: Vec<_> =
        listing.files.extract_if(.., |path, _| is_spelling_of(name, path)).collect();
    found.sort_by_key(|(path, _)| path != name);
    let Some(((path, blob), others)) = found.split_first() else { return Ok(None) };
    for (other, _) in others {
        listing.leave_out(other, &format!("{} is used instead", quote(path)));
    }
    if path != name {
        listing
            .general_warnings
            .push(format!("{path}: read as {name}, which is the name to give it"));
    }
    if blob.size > MAX_CONFIG_FILE {
        return Err(UploadError::TooLarge(format!(
            "{path} is larger than {} MiB, the limit for a configuration file",
            MAX_CONFIG_FILE / MIB
        )));
    }

    let Ok(text) = text::decode(&read_up_to(staging.open(*blob)?, MAX_CONFIG_FILE)?) else {
        listing.reject(path, "is not text; save it as plain text in UTF-8");
        return Ok(None);
    };
    if text.content.lines().count() > MAX_CONFIG_LINES {
        return Err(UploadError::TooLarge(format!(
            "{path} has more than {MAX_CONFIG_LINES} lines, the limit for a configuration file; \
             one rule with `*` or `:name` can stand for many"
        )));
    }
    listing.general_warnings.extend(text.caveat.map(|caveat| format!("{path}: {caveat}")));
    Ok(Some(text.content))
}
