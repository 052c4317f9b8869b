//! Percent-encoding and decoding, and the origin of a URL.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};
use unicode_normalization::{UnicodeNormalization, is_nfc};

/// Never valid in a URL. The backslash matters most: browsers read `/\host` as `//host`.
const INVALID: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'<')
    .add(b'>')
    .add(b'\\')
    .add(b'^')
    .add(b'`')
    .add(b'{')
    .add(b'|')
    .add(b'}');
const IN_PATH: &AsciiSet = &INVALID.add(b'%').add(b'?').add(b'#').add(b'[').add(b']');
const IN_QUERY: &AsciiSet = &IN_PATH.add(b'&').add(b'+').add(b'=').add(b';');

/// Percent-decodes once, and normalizes to Unicode NFC, which stored file names are in.
pub fn decode(encoded: &str) -> Cow<'_, str> {
    let text = percent_decode_str(encoded).decode_utf8_lossy();
    if text.is_ascii() || is_nfc(&text) { text } else { Cow::Owned(text.nfc().collect()) }
}

pub fn encode_path(text: &str) -> Cow<'_, str> {
    utf8_percent_encode(text, IN_PATH).into()
}

pub fn encode_query_value(text: &str) -> Cow<'_, str> {
    utf8_percent_encode(text, IN_QUERY).into()
}

/// Escapes only the characters that no URL may contain. Existing escapes and delimiters are kept.
pub fn escape_invalid(encoded: &str) -> Cow<'_, str> {
    utf8_percent_encode(encoded, INVALID).into()
}

/// The scheme and host of an absolute URL. Rules ignore the port.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin {
    pub secure: bool,
    pub host: String,
}

impl Origin {
    /// Splits an `http` or `https` URL into its origin and the rest.
    pub fn split(url: &str) -> Option<(Self, &str)> {
        let (scheme, rest) = url.split_once("://")?;
        let secure = scheme.eq_ignore_ascii_case("https");
        if !secure && !scheme.eq_ignore_ascii_case("http") {
            return None;
        }
        let (authority, path) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
        let host = without_port(authority).to_ascii_lowercase();
        (!host.is_empty()).then_some((Self { secure, host }, path))
    }
}

pub fn without_port(authority: &str) -> &str {
    match authority.rsplit_once(':') {
        Some((host, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => host,
        _ => authority,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_is_decoded_once_and_composed() {
        assert_eq!(decode("/100%2525"), "/100%25");
        assert_eq!(decode("/cafe%CC%81+50%"), "/café+50%");
    }

    #[test]
    fn escaping_keeps_escapes_and_delimiters() {
        assert_eq!(escape_invalid("/\\a b%20é?x=1#y"), "/%5Ca%20b%20%C3%A9?x=1#y");
    }

    #[test]
    fn an_origin_ignores_case_and_port() {
        let origin = Origin { secure: true, host: "docs.example".into() };
        assert_eq!(Origin::split("HTTPS://Docs.Example:8443/a"), Some((origin, "/a")));
        assert_eq!(Origin::split("ftp://docs.example/"), None);
        assert_eq!(Origin::split("https:///a"), None);
    }
}
