//! The one spelling of a path that a site prefers.
//!
//! All of this works on the path as it was sent. An escaped slash therefore stays escaped, and cannot turn a
//! redirect into one to another host.

use super::{Place, Site};
use crate::routing::{FoundBy, PAGE_EXTENSIONS, TrailingSlash, url};

/// The path without empty segments, `.` and `..`, if it has any.
pub fn normal_form(spelling: &str) -> Option<String> {
    if spelling.starts_with('/') && !spelling.contains("//") && !spelling.split('/').any(is_dots) {
        return None;
    }
    let mut segments = Vec::new();
    for segment in spelling.split('/').filter(|segment| !segment.is_empty()) {
        match &*url::decode(segment) {
            "." => {}
            ".." => _ = segments.pop(),
            _ => segments.push(segment),
        }
    }
    if spelling.rsplit('/').next().is_some_and(|last| last.is_empty() || is_dots(last)) {
        segments.push("");
    }
    Some(format!("/{}", segments.join("/")))
}

/// The path with its `.html` and final slash as the settings want them, if it is not so already. A spelling that
/// would lead to other content is never preferred, which keeps every file within reach.
pub fn preferred_form(site: Site, spelling: &str, place: &Place) -> Option<String> {
    let options = &site.config.options;
    let bare = spelling.strip_suffix('/').unwrap_or(spelling);
    let stem = options.clean_urls.then(|| without_page_extension(bare)).flatten();
    let path = stem.unwrap_or(bare);

    let is_undotted = || !last_segment(path).contains('.');
    let slash = match (options.trailing_slash, place) {
        _ if path.is_empty() => true,
        (TrailingSlash::Remove, _) => false,
        (_, Place::Listing(_)) => true,
        (_, Place::File(found)) if found.by == FoundBy::Folder => true,
        // Clients ask for the likes of `/.well-known/webfinger` by that very name.
        (_, Place::File(found)) if found.by == FoundBy::Name && stem.is_none() => false,
        (TrailingSlash::Add, _) => bare != spelling || is_undotted(),
        (TrailingSlash::Natural, Place::File(_)) => false,
        (TrailingSlash::Natural, Place::Nothing) => bare != spelling,
    };
    if stem.is_none() && slash == (bare != spelling) {
        return None;
    }

    let preferred = if slash { format!("{path}/") } else { path.to_owned() };
    let leads_here = match (place, site.locate(&url::decode(&preferred))) {
        (Place::File(here), Place::File(there)) => here.path == there.path,
        (Place::Listing(here), Place::Listing(there)) => *here == there,
        (here, _) => matches!(here, Place::Nothing),
    };
    leads_here.then_some(preferred)
}

fn without_page_extension(spelling: &str) -> Option<&str> {
    let (stem, extension) = spelling.split_at(spelling.rfind('.')?);
    let name = last_segment(stem);
    let is_page = PAGE_EXTENSIONS.iter().any(|page| page.eq_ignore_ascii_case(extension));
    (is_page && !name.is_empty() && !is_dots(name) && !name.eq_ignore_ascii_case("index"))
        .then_some(stem)
}

fn last_segment(spelling: &str) -> &str {
    spelling.rsplit('/').next().unwrap_or_default()
}

/// Browsers read `%2e` as a dot here too.
fn is_dots(segment: &str) -> bool {
    segment.starts_with(['.', '%']) && matches!(&*url::decode(segment), "." | "..")
}
