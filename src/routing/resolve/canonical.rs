//! The canonical form of a path, to which its other forms are redirected.
//!
//! These functions work on the raw path, still percent-encoded. An escaped slash therefore stays
//! escaped, and cannot turn a redirect into `//other.example`.

use super::lookup::{Entry, Lookup, MatchKind, PAGE_EXTENSIONS};
use crate::routing::{TrailingSlash, url};

/// Removes empty, `.` and `..` segments. Returns `None` if there are none.
pub fn normalize(raw_path: &str) -> Option<String> {
    let is_normal = raw_path.starts_with('/')
        && !raw_path.contains("//")
        && !raw_path.split('/').any(is_dot_segment);
    if is_normal {
        return None;
    }
    let mut segments = Vec::new();
    for segment in raw_path.split('/').filter(|segment| !segment.is_empty()) {
        match &*url::decode(segment) {
            "." => {}
            ".." => _ = segments.pop(),
            _ => segments.push(segment),
        }
    }
    let last = last_segment(raw_path);
    if last.is_empty() || is_dot_segment(last) {
        segments.push("");
    }
    Some(format!("/{}", segments.join("/")))
}

/// Drops `.html`, and adds or removes the trailing slash, as the site's settings ask. Returns `None`
/// if the path is canonical already. It also returns `None` if the new path would lead to other
/// content than `entry`, so that every file stays reachable.
pub fn canonicalize(lookup: Lookup, raw_path: &str, entry: &Entry) -> Option<String> {
    let trimmed = raw_path.strip_suffix('/').unwrap_or(raw_path);
    let has_slash = trimmed != raw_path;
    let stem = lookup.options.clean_urls.then(|| without_page_extension(trimmed)).flatten();
    let path = stem.unwrap_or(trimmed);

    let needs_slash = match (lookup.options.trailing_slash, entry) {
        _ if path.is_empty() => true,
        (TrailingSlash::Remove, _) => false,
        (_, Entry::Listing(_)) => true,
        (_, Entry::File(found)) if found.kind == MatchKind::IndexPage => true,
        // Clients request files such as `/.well-known/webfinger` by their exact name.
        (_, Entry::File(found)) if found.kind == MatchKind::Exact && stem.is_none() => false,
        (TrailingSlash::Add, _) => has_slash || !last_segment(path).contains('.'),
        (TrailingSlash::Natural, Entry::File(_)) => false,
        (TrailingSlash::Natural, Entry::Missing) => has_slash,
    };
    if stem.is_none() && needs_slash == has_slash {
        return None;
    }

    let canonical = if needs_slash { format!("{path}/") } else { path.to_owned() };
    let is_same_content = match (entry, lookup.entry(&url::decode(&canonical))) {
        (Entry::File(old), Entry::File(new)) => old.path == new.path,
        (Entry::Listing(old), Entry::Listing(new)) => *old == new,
        (old, _) => matches!(old, Entry::Missing),
    };
    is_same_content.then_some(canonical)
}

fn without_page_extension(raw_path: &str) -> Option<&str> {
    let (stem, extension) = raw_path.split_at(raw_path.rfind('.')?);
    let name = last_segment(stem);
    let is_page = PAGE_EXTENSIONS.iter().any(|page| page.eq_ignore_ascii_case(extension));
    (is_page && !name.is_empty() && !is_dot_segment(name) && !name.eq_ignore_ascii_case("index"))
        .then_some(stem)
}

fn last_segment(raw_path: &str) -> &str {
    raw_path.rsplit('/').next().unwrap_or_default()
}

/// Whether the segment is `.` or `..`. Browsers also read `%2e` as a dot.
fn is_dot_segment(segment: &str) -> bool {
    segment.starts_with(['.', '%']) && matches!(&*url::decode(segment), "." | "..")
}
