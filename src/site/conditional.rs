//! Conditional and range requests, in the order of RFC 9110, section 13.2.2.

use std::ops::Range;
use std::time::SystemTime;

use http::header::{
    IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE, IF_UNMODIFIED_SINCE, RANGE,
};
use http::{HeaderMap, HeaderName, HeaderValue};

/// The values that distinguish one version of a file from another.
pub struct Validators<'a> {
    pub etag: &'a HeaderValue,
    /// In whole seconds.
    pub modified: SystemTime,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Evaluation {
    Whole,
    Part(Range<u64>),
    NotModified,
    PreconditionFailed,
    Unsatisfiable,
}

pub fn evaluate(request: &HeaderMap, current: &Validators, size: u64) -> Evaluation {
    let date = |name| httpdate::parse_http_date(request.get(name)?.to_str().ok()?).ok();
    let matches_strongly = |tag: &[u8]| tag == current.etag.as_bytes();
    let matches_weakly = |tag: &[u8]| matches_strongly(tag.strip_prefix(b"W/").unwrap_or(tag));

    let precondition_holds = any_etag(request, IF_MATCH, matches_strongly)
        .or_else(|| date(IF_UNMODIFIED_SINCE).map(|date| current.modified <= date));
    if precondition_holds == Some(false) {
        return Evaluation::PreconditionFailed;
    }
    let is_cached = any_etag(request, IF_NONE_MATCH, matches_weakly)
        .or_else(|| date(IF_MODIFIED_SINCE).map(|date| current.modified <= date));
    if is_cached == Some(true) {
        return Evaluation::NotModified;
    }
    let Some(range) = request.get(RANGE) else { return Evaluation::Whole };
    let is_current = |value: &HeaderValue| {
        matches_strongly(value.as_bytes()) || date(IF_RANGE) == Some(current.modified)
    };
    if request.get(IF_RANGE).is_some_and(|value| !is_current(value)) {
        return Evaluation::Whole;
    }
    match parse_range(range, size) {
        None => Evaluation::Whole,
        Some(part) if part.is_empty() => Evaluation::Unsatisfiable,
        Some(part) => Evaluation::Part(part),
    }
}

/// Whether the header has `*` or a matching ETag. `None` if the header is absent.
fn any_etag(
    request: &HeaderMap,
    name: HeaderName,
    matches: impl Fn(&[u8]) -> bool,
) -> Option<bool> {
    let mut lines = request.get_all(name).into_iter().peekable();
    lines.peek()?;
    let mut tags =
        lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b',')).map(<[u8]>::trim_ascii);
    Some(tags.any(|tag| tag == b"*" || matches(tag)))
}

/// A single range, clamped to the file. A request for several ranges gets the whole file, which the
/// RFC allows. Browsers do not send such requests.
fn parse_range(header: &HeaderValue, size: u64) -> Option<Range<u64>> {
    let (unit, range) = header.to_str().ok()?.split_once('=')?;
    if !unit.eq_ignore_ascii_case("bytes") || size == 0 {
        return None;
    }
    let number = |digits: &str| {
        let is_number = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
        is_number.then(|| digits.parse().unwrap_or(u64::MAX))
    };
    match range.trim().split_once('-')? {
        ("", count) => Some(size.saturating_sub(number(count)?)..size),
        (first, "") => Some(number(first)?..size),
        (first, last) => {
            let (first, last) = (number(first)?, number(last)?);
            (first <= last).then(|| first..last.saturating_add(1).min(size))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const EARLIER: &str = "Sun, 01 Mar 2026 09:59:59 GMT";
    const MODIFIED: &str = "Sun, 01 Mar 2026 10:00:00 GMT";

    fn evaluate_for_ten_bytes(headers: &[(HeaderName, &'static str)]) -> Evaluation {
        let request = headers
            .iter()
            .map(|(name, value)| (name.clone(), HeaderValue::from_static(value)))
            .collect();
        let modified = httpdate::parse_http_date(MODIFIED).unwrap();
        evaluate(&request, &Validators { etag: &HeaderValue::from_static(r#""a""#), modified }, 10)
    }

    #[test]
    fn tags_come_before_dates_and_both_before_ranges() {
        let range = (RANGE, "bytes=0-1");
        for (headers, expected) in [
            (vec![(IF_NONE_MATCH, r#""b", W/"a""#), range.clone()], Evaluation::NotModified),
            (vec![(IF_NONE_MATCH, "*")], Evaluation::NotModified),
            (vec![(IF_NONE_MATCH, r#""b""#), (IF_MODIFIED_SINCE, MODIFIED)], Evaluation::Whole),
            (vec![(IF_MODIFIED_SINCE, MODIFIED)], Evaluation::NotModified),
            (vec![(IF_MODIFIED_SINCE, EARLIER)], Evaluation::Whole),
            (vec![(IF_MODIFIED_SINCE, "yesterday")], Evaluation::Whole),
            (vec![(IF_MATCH, r#"W/"a""#)], Evaluation::PreconditionFailed),
            (vec![(IF_MATCH, r#""a""#), (IF_UNMODIFIED_SINCE, EARLIER)], Evaluation::Whole),
            (vec![(IF_UNMODIFIED_SINCE, EARLIER)], Evaluation::PreconditionFailed),
            (vec![(IF_RANGE, r#""a""#), range.clone()], Evaluation::Part(0..2)),
            (vec![(IF_RANGE, MODIFIED), range.clone()], Evaluation::Part(0..2)),
            (vec![(IF_RANGE, r#"W/"a""#), range.clone()], Evaluation::Whole),
            (vec![(IF_RANGE, EARLIER), range.clone()], Evaluation::Whole),
        ] {
            assert_eq!(evaluate_for_ten_bytes(&headers), expected, "{headers:?}");
        }
    }

    #[test]
    fn a_range_is_clamped_to_the_file_or_refused_or_ignored() {
        for (range, expected) in [
            ("bytes=9-", Evaluation::Part(9..10)),
            ("bytes=-3", Evaluation::Part(7..10)),
            ("bytes=-30", Evaluation::Part(0..10)),
            ("bytes=4-99999999999999999999999", Evaluation::Part(4..10)),
            ("bytes=10-", Evaluation::Unsatisfiable),
            ("bytes=20-30", Evaluation::Unsatisfiable),
            ("bytes=-0", Evaluation::Unsatisfiable),
            ("bytes=5-2", Evaluation::Whole),
            ("bytes=0-1,4-5", Evaluation::Whole),
            ("lines=0-1", Evaluation::Whole),
        ] {
            assert_eq!(evaluate_for_ten_bytes(&[(RANGE, range)]), expected, "{range}");
        }
    }
}
