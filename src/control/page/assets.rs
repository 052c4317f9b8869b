//! Serves the files in `static/`. A release build embeds them, and a debug build reads them on each request.

use axum::extract::{Path, RawQuery};
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::{CACHE_CONTROL, CONTENT_TYPE};
use rust_embed::{Embed, EmbeddedFile};

use crate::access::{Caller, Level};
use crate::web::{CurrentCaller, HttpError};

/// The stylesheets that every page loads. A page can add more in its `head` block.
pub const STYLESHEETS: [&str; 3] = ["base.css", "layout.css", "components.css"];

#[derive(Embed)]
#[folder = "static/"]
struct Static;

/// A stylesheet, script or image of the dashboard
///
/// Needs `view` on any site.
#[utoipa::path(
    get, path = "/assets/{name}", tag = "Help", operation_id = "asset",
    params(("name" = String, Path)),
    responses((status = 200, description = "The file", content_type = "*/*")),
)]
pub async fn serve(
    caller: CurrentCaller,
    Path(name): Path<String>,
    RawQuery(query): RawQuery,
) -> Result<Response, HttpError> {
    caller.view_scope()?;
    let missing = || HttpError::new(StatusCode::NOT_FOUND, "there is no such asset");
    // Look the name up in the list first, so that a debug build never opens a path from a request.
    let file = Static::iter().find(|known| *known == name).and_then(|known| Static::get(&known));
    let file = file.ok_or_else(missing)?;
    let is_current = query == Some(version(&file));
    let caching = if is_current { "private, max-age=31536000, immutable" } else { "no-store" };
    Ok(([(CONTENT_TYPE, media_type(&name)), (CACHE_CONTROL, caching)], file.data).into_response())
}

pub fn are_readable_by(caller: &Caller) -> bool {
    caller.has_level(Level::View)
}

/// The URL includes a hash of the content, so browsers can cache the file forever.
pub fn href(name: &str) -> String {
    format!("/assets/{name}?{}", Static::get(name).as_ref().map(version).unwrap_or_default())
}

pub fn stylesheets_as_text() -> String {
    let files = STYLESHEETS.into_iter().filter_map(Static::get);
    files.map(|file| String::from_utf8_lossy(&file.data).into_owned()).collect()
}

fn version(file: &EmbeddedFile) -> String {
    format!("v={}", hex::encode(&file.metadata.sha256_hash()[..6]))
}

pub fn media_type(name: &str) -> &'static str {
    match name.rsplit('.').next() {
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("png") => "image/png",
        Some("svg") => "image/svg+xml",
        _ => "application/octet-stream",
    }
}
