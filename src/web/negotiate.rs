//! Content negotiation on the control plane's host: chooses between a page, JSON and text.

use axum::extract::Request;

use super::Format;

/// Also removes a `.json` or `.html` suffix from the path, so that one route serves every format.
pub fn negotiate_format(request: &mut Request) -> Format {
    let path = request.uri().path();
    let accepted = Format::accepted(request.headers());
    if let Some(format) = fixed_format(path, accepted) {
        return format;
    }
    if !request.method().is_safe() {
        return accepted;
    }
    let (route, format) = match path.rsplit_once('.') {
        Some((route, "json")) => (route, Format::Json),
        Some((route, "html")) if path.starts_with("/sites/") => (route, accepted),
        None if path == "/help/" => ("/help", accepted),
        _ => return accepted,
    };
    if let Ok(uri) = format!("{route}?{}", request.uri().query().unwrap_or_default()).parse() {
        *request.uri_mut() = uri;
    }
    format
}

/// The format of a path that is meant for programs. A suffix on such a path has no special meaning.
fn fixed_format(path: &str, accepted: Format) -> Option<Format> {
    match path.split('/').nth(1).unwrap_or_default() {
        // Scripts print these errors as they are, whatever they sent as `Accept`.
        "deploy" | "uploads" | "metrics" => Some(Format::Text),
        // Under `/v1/`, a `.json` suffix is part of the path that is sent to a connector.
        "openapi.json" | "v1" => Some(Format::Json),
        // Browsers submit forms to these routes. Any other client expects JSON.
        _ if path.starts_with("/api/") && accepted != Format::Page => Some(Format::Json),
        // Feed readers also print errors as they are.
        _ if path.ends_with("/feed.atom") => Some(Format::Text),
        _ => None,
    }
}
