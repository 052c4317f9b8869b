//! The name that a request asks for, in the modes where all names share a listener.
//!
//! Those modes refuse a name that is not theirs. That keeps out a web page whose own name has been
//! pointed at our address, and which would otherwise read sites with its visitor's identity.

use std::borrow::Cow;

use hyper::Request;
use hyper::header::HOST;

use crate::names::SiteName;

/// The host and port, as the client wrote them.
pub fn authority<B>(request: &Request<B>) -> Option<&str> {
    match request.uri().authority() {
        Some(authority) => Some(authority.as_str()),
        None => request.headers().get(HOST)?.to_str().ok(),
    }
}

/// In lower case and without a final dot. The port is dropped, so that a forwarded one works.
pub fn name_in(authority: &str) -> Cow<'_, str> {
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

/// The one label that `name` has before `suffix`.
pub fn label_before(suffix: &str, name: &str) -> Option<SiteName> {
    name.strip_suffix(suffix)?.strip_suffix('.')?.parse().ok()
}
