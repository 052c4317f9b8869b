//! The responses that tspages generates: placeholder, listing, error page and redirect.

use askama::Template;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, LOCATION, X_CONTENT_TYPE_OPTIONS,
};

use super::context::Caching;
use crate::names::SiteName;
use crate::routing::{MAX_URL_BYTES, RESERVED_FOLDER, url};
use crate::store::Manifest;
use crate::web::{CROSS_ORIGIN_RESOURCE_POLICY, PLAIN_PAGE_POLICY};

/// Browsers are slow to render longer tables.
const MAX_LISTED: usize = 10_000;

#[derive(Template)]
#[template(path = "site/placeholder.html")]
struct Placeholder<'a> {
    site: &'a SiteName,
    control_url: Option<&'a str>,
}

#[derive(Template)]
#[template(path = "site/error.html")]
struct ErrorPage<'a> {
    status: StatusCode,
    path: &'a str,
}

#[derive(Template)]
#[template(path = "site/listing.html")]
struct Listing<'a> {
    folder: &'a str,
    parent: Option<&'a str>,
    entries: &'a [Entry<'a>],
    unlisted: usize,
}

struct Entry<'a> {
    /// A folder's name ends in a slash.
    name: &'a str,
    size: Option<u64>,
}

/// For a site with no live deployment.
pub fn placeholder(site: &SiteName, control_url: Option<&str>, path: &str) -> Response {
    let status = if path == "/" { StatusCode::OK } else { StatusCode::NOT_FOUND };
    let headers =
        [(X_CONTENT_TYPE_OPTIONS, "nosniff"), (CROSS_ORIGIN_RESOURCE_POLICY, "same-origin")];
    let page = page(
        status,
        &Placeholder { site, control_url: control_url.map(|url| url.trim_end_matches('/')) },
    );
    (headers, [(CACHE_CONTROL, Caching::Never.header())], page).into_response()
}

pub fn error(status: StatusCode, path: &str) -> Response {
    page(status, &ErrorPage { status, path })
}

pub fn redirect(status: StatusCode, location: String) -> Response {
    (status, [(LOCATION, location)]).into_response()
}

/// `folder` starts and ends with a slash.
pub fn listing(files: &Manifest, folder: &str) -> Response {
    let prefix = &folder[1..];
    let mut entries = Vec::<Entry>::new();
    for (path, blob) in files.under(prefix).filter(|(path, _)| !path.starts_with(RESERVED_FOLDER)) {
        let name = path[prefix.len()..].split_inclusive('/').next().unwrap_or_default();
        if entries.last().is_none_or(|last| last.name != name) {
            entries.push(Entry { name, size: (!name.ends_with('/')).then_some(blob.size) });
        }
    }
    entries.sort_by_key(|entry| (entry.size.is_some(), entry.name.trim_end_matches('/')));
    let (entries, unlisted) = entries.split_at(entries.len().min(MAX_LISTED));
    let parent = folder[..folder.len() - 1].rfind('/').map(|slash| &folder[..=slash]);
    page(StatusCode::OK, &Listing { folder, parent, entries, unlisted: unlisted.len() })
}

fn page(status: StatusCode, page: &impl Template) -> Response {
    let headers =
        [(CONTENT_TYPE, "text/html; charset=utf-8"), (CONTENT_SECURITY_POLICY, PLAIN_PAGE_POLICY)];
    (status, headers, page.to_string()).into_response()
}
