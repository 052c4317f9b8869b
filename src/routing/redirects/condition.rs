//! What a rule can require besides a path: query parameters, a language or a cookie.

use http::header::{ACCEPT_LANGUAGE, COOKIE};
use http::{HeaderMap, HeaderName};

use crate::routing::pattern::Captures;

/// The request headers that conditions read. Each must also be in `ROUTING_HEADERS`.
pub static CONDITION_HEADERS: [HeaderName; 2] = [ACCEPT_LANGUAGE, COOKIE];

/// Language pickers written for Netlify set this cookie to override `Accept-Language`.
const LANGUAGE_COOKIE: &str = "nf_lang";

/// A condition matches if any entry of its list does.
#[derive(Debug)]
pub enum Condition {
    Language(Vec<String>),
    Cookie(Vec<String>),
}

/// Pairs of `key=:name` or `key=value`. A request must have these keys and no others.
#[derive(Debug, Default)]
pub struct QueryMatch(Vec<(String, String)>);

impl Condition {
    pub fn matches(&self, headers: &HeaderMap) -> bool {
        match self {
            Self::Cookie(names) => names.iter().any(|name| cookie(headers, name).is_some()),
            Self::Language(expected) => cookie(headers, LANGUAGE_COOKIE)
                .or_else(|| headers.get(ACCEPT_LANGUAGE)?.to_str().ok()?.split([',', ';']).next())
                .is_some_and(|language| {
                    expected.iter().any(|expected| language_matches(language.trim(), expected))
                }),
        }
    }
}

impl QueryMatch {
    pub fn add(&mut self, field: &str) {
        // Some authors escape brackets, as in `ids\[\]=:ids`.
        let field = field.replace('\\', "");
        self.0.extend(form_urlencoded::parse(field.as_bytes()).into_owned());
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(|(_, value)| placeholder(value))
    }

    /// The pairs that require a literal value.
    pub fn fixed_pairs(&self) -> impl Iterator<Item = &(String, String)> {
        self.0.iter().filter(|(_, value)| placeholder(value).is_none())
    }

    pub fn captures<'a>(&'a self, query: &'a str) -> Option<Captures<'a>> {
        let given = form_urlencoded::parse(query.as_bytes());
        let is_expected = |key: &str| self.0.iter().any(|(expected, _)| expected == key);
        if !self.is_empty() && !given.into_iter().all(|(key, _)| is_expected(&key)) {
            return None;
        }
        let mut captures = Captures::new();
        for (key, expected) in &self.0 {
            let (_, value) = given.into_iter().find(|(given, _)| given == key)?;
            match placeholder(expected) {
                Some(name) => captures.push((name, value)),
                None if value == *expected => {}
                None => return None,
            }
        }
        Some(captures)
    }
}

fn placeholder(value: &str) -> Option<&str> {
    value.strip_prefix(':').filter(|name| !name.is_empty())
}

fn cookie<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    let lines =
        headers.get_all(COOKIE).into_iter().filter_map(|line| str::from_utf8(line.as_bytes()).ok());
    lines
        .flat_map(|line| line.split(';'))
        .find_map(|pair| pair.trim().strip_prefix(name)?.strip_prefix('='))
}

/// The rule `fr` matches the language `fr-CA`, but the rule `fr-CA` does not match `fr`.
fn language_matches(language: &str, expected: &str) -> bool {
    language.split_at_checked(expected.len()).is_some_and(|(start, rest)| {
        start.eq_ignore_ascii_case(expected) && (rest.is_empty() || rest.starts_with('-'))
    })
}
