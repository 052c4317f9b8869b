//! Parses the host name of a request, for the modes in which all sites share a listener.
//!
//! Those modes reject unknown host names, which prevents DNS rebinding: a web page whose domain
//! resolves to our address could otherwise read sites with its visitor's identity.

use std::borrow::Cow;

use hyper::Request;
use hyper::header::HOST;

use crate::names::SiteName;

/// The host and port as the client sent them, from the URL or the `Host` header.
pub fn authority<B>(request: &Request<B>) -> Option<&str> {
    match request.uri().authority() {
        Some(authority) => Some(authority.as_str()),
        None => request.headers().get(HOST)?.to_str().ok(),
    }
}

/// The host name in lower case, without a trailing dot. The port is ignored, so that port
/// forwarding works.
pub fn normalize_host(authority: &str) -> Cow<'_, str> {
    let name = match authority.rsplit_once(':') {
        Some((name, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => name,
        _ => authority,
    };
    let name = name.strip_suffix('.').unwrap_or(name);
    if name.bytes().any(|byte| byte.is_ascii_uppercase()) {
        name.to_ascii_lowercase().into()
    } else {
        name.into()
    }
}

/// The single DNS label before `suffix` in `name`, if it is a valid site name.
pub fn subdomain_of(suffix: &str, name: &str) -> Option<SiteName> {
    name.strip_suffix(suffix)?.strip_suffix('.')?.parse().ok()
}
