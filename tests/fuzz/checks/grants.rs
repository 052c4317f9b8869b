//! What an operator writes: text in any encoding, HuJSON, both kinds of glob, URI templates and time ranges.

use tspages::config::upstreams::Upstreams;
use tspages::config::{hujson, masking, text};
use tspages::fuzzing::{Glob, TimeRange, uri_template_specificity};
use tspages::names::{SiteName, SitePattern};

use super::parts;

pub fn run(input: &[u8]) {
    text::decode_start(input);
    for text in [text::decode_html(input), text::decode(input)].into_iter().flatten() {
        assert!(!text.content.contains(['\0', '\r']));
    }
    let Ok(text) = text::decode(input) else { return };
    let [glob, name, file] = parts(&text.content);
    check_globs(glob, name);
    assert!(
        uri_template_specificity(glob, name)
            .is_none_or(|literal_bytes| literal_bytes <= name.len())
    );
    _ = TimeRange::parse(name, jiff::Timestamp::constant(1_800_000_000, 0));
    check_file(file);
}

fn check_globs(glob: &str, name: &str) {
    // The reference matchers below take exponential time.
    let is_short = glob.matches('*').count() <= 5 && name.len() <= 24;
    let (whole, segments) = (Glob::new(glob), |text| str::split(text, '/').collect::<Vec<_>>());
    let matches = whole.matches(name);
    assert!(!is_short || matches == path_matches(&segments(glob), &segments(name)));
    if let Some((prefix, _)) = name.rsplit_once('/') {
        assert!(!matches || whole.reaches_below(prefix));
        assert!(matches || !whole.covers_all_in(prefix));
    }

    if let (Ok(pattern), Ok(site)) = (glob.parse::<SitePattern>(), name.parse::<SiteName>()) {
        let matches = pattern.matches(&site);
        if is_short && !glob.contains(['?', '[', '\\']) {
            assert_eq!(matches, segment_matches(glob.as_bytes(), name.as_bytes()));
        }
    }
}

fn path_matches(glob: &[&str], path: &[&str]) -> bool {
    match (glob, path) {
        (["**", rest @ ..], _) => (0..=path.len()).any(|skip| path_matches(rest, &path[skip..])),
        ([first, rest @ ..], [segment, below @ ..]) => {
            segment_matches(first.as_bytes(), segment.as_bytes()) && path_matches(rest, below)
        }
        _ => glob.is_empty() && path.is_empty(),
    }
}

fn segment_matches(glob: &[u8], name: &[u8]) -> bool {
    match glob {
        [b'*', rest @ ..] => (0..=name.len()).any(|skip| segment_matches(rest, &name[skip..])),
        [first, rest @ ..] => name.first() == Some(first) && segment_matches(rest, &name[1..]),
        [] => name.is_empty(),
    }
}

/// Saving the masked form of a valid file changes nothing.
fn check_file(text: &str) {
    let Ok(file) = hujson::parse(text) else { return };
    let masked = masking::mask(text);
    if let (Ok(value), Ok(_)) = (file.to_value(), Upstreams::parse(&file, &mut Vec::new())) {
        let saved = masking::unmask(&masked.unwrap(), text).unwrap();
        assert_eq!(hujson::parse(&saved).unwrap().to_value().unwrap(), value);
    }
}
