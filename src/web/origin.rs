//! Origin checks, against cross-site request forgery.
//!
//! A device's identity comes with every request that it sends, including requests made by a script on a
//! hosted site. Browsers say where a request comes from. curl and our command line send no such header.

use axum::extract::Request;
use http::header::{HOST, ORIGIN, REFERER};
use http::{HeaderMap, HeaderValue, StatusCode};

use super::HttpError;

const SEC_FETCH_SITE: &str = "sec-fetch-site";

/// Refuses a request with an unsafe method, unless it comes from our own pages or not from a browser.
pub fn refuse_cross_origin_write(request: &Request) -> Result<(), HttpError> {
    let headers = request.headers();
    let is_allowed = match headers.get(SEC_FETCH_SITE) {
        Some(site) => site == "same-origin",
        None => headers.get(ORIGIN).is_none_or(|origin| is_on_our_host(origin, headers)),
    };
    if is_allowed || request.method().is_safe() {
        return Ok(());
    }
    let message = "forbidden: a browser may make changes only from the dashboard's own pages";
    Err(HttpError::new(StatusCode::FORBIDDEN, message))
}

/// Refuses a request from another origin's page, whatever its method.
pub fn refuse_cross_origin(request: &Request) -> Result<(), HttpError> {
    let headers = request.headers();
    let is_allowed = if let Some(site) = headers.get(SEC_FETCH_SITE) {
        // `none` means that the user typed the address.
        site == "same-origin" || site == "none"
    } else {
        // Over plain HTTP, a browser sends only `Referer` with a read.
        let page = headers.get(ORIGIN).or(headers.get(REFERER));
        page.is_none_or(|page| is_on_our_host(page, headers))
    };
    if is_allowed {
        return Ok(());
    }
    let message = "forbidden: a browser may call this only from the dashboard's own pages";
    Err(HttpError::new(StatusCode::FORBIDDEN, message))
}

fn is_on_our_host(url: &HeaderValue, headers: &HeaderMap) -> bool {
    let authority = url.to_str().ok().and_then(|url| url.split('/').nth(2));
    authority.zip(headers.get(HOST)).is_some_and(|(authority, host)| host == authority)
}
