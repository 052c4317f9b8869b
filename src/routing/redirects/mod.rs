//! Redirect and rewrite rules: those of `tspages.toml`, then those of `_redirects`.

mod by_query;
mod condition;
mod parse;
mod target;

use std::borrow::Cow;

use http::{HeaderMap, HeaderName, StatusCode};

use self::by_query::ByQuery;
pub use self::condition::CONDITION_HEADERS;
use self::condition::{Condition, QueryMatch};
pub(super) use self::parse::{parse_entry, parse_file};
use self::target::Target;
use super::index::Index;
use super::pattern::Pattern;
use super::url::{self, Origin};

/// As much of a request as rules can ask about.
#[derive(Clone, Copy)]
pub struct Asked<'a> {
    /// Decoded.
    pub path: &'a str,
    /// As it was sent, without the `?`.
    pub query: &'a str,
    pub headers: &'a HeaderMap,
    /// The site's own. Needed only if `SiteConfig::names_hosts`.
    pub origin: Option<&'a Origin>,
}

#[derive(Debug)]
pub struct Redirects {
    rules: Vec<Rule>,
    by_query: ByQuery,
    /// All other rules.
    by_path: Index,
    has_conditions: bool,
}

#[derive(Debug)]
pub struct Rule {
    /// As a line of `_redirects`, for showing.
    pub written: Box<str>,
    pub status: StatusCode,
    /// Applies even where there is a file.
    pub(super) forced: bool,
    /// The line in `_redirects`, if that is where the rule is from.
    pub line: Option<usize>,
    pub(super) origin: Option<Origin>,
    pub(super) source: Pattern,
    query: QueryMatch,
    conditions: Box<[Condition]>,
    target: Target,
}

impl Redirects {
    pub(super) fn new(rules: Vec<Rule>) -> Self {
        let others = rules.iter().enumerate().filter(|(_, rule)| !ByQuery::takes(rule));
        Self {
            by_query: ByQuery::new(&rules),
            by_path: Index::new(others.map(|(position, rule)| (position, &rule.source))),
            has_conditions: rules.iter().any(|rule| !rule.conditions.is_empty()),
            rules,
        }
    }

    pub fn rules(&self) -> &[Rule] {
        &self.rules
    }

    /// The rules that apply, first to last, each with the URL that it leads to.
    pub fn matching<'a>(
        &'a self,
        asked: Asked<'a>,
        file_exists: bool,
    ) -> impl Iterator<Item = (&'a Rule, String)> {
        let rules = self
            .candidates(asked.path, asked.query)
            .filter(move |rule| rule.forced || !file_exists);
        rules.filter_map(move |rule| Some((rule, rule.destination(asked)?)))
    }

    /// The request headers that can change which rule applies at `path`.
    pub fn varies_by(&self, path: &str) -> &'static [HeaderName] {
        let depends =
            |rule: &Rule| !rule.conditions.is_empty() && rule.source.captures(path).is_some();
        if self.has_conditions && self.candidates(path, "").any(depends) {
            &CONDITION_HEADERS
        } else {
            &[]
        }
    }

    fn candidates(&self, path: &str, query: &str) -> impl Iterator<Item = &Rule> + use<'_> {
        let mut positions = self.by_path.candidates(&[path]);
        positions.extend(self.by_query.candidates(path, query));
        positions.sort_unstable();
        positions.into_iter().map(|position| &self.rules[position])
    }
}

impl Rule {
    /// Whether this answers a whole tree of URLs with one file, as single-page apps ask for.
    pub fn is_fallback(&self) -> bool {
        self.status == StatusCode::OK && self.source.has_splat() && self.target.is_fixed()
    }

    /// The path that this serves in place of its source, if that is always the same.
    pub(super) fn rewrites_to(&self) -> Option<Cow<'_, str>> {
        self.target.fixed_path().filter(|_| self.status == StatusCode::OK)
    }

    /// Whether `/` can have an answer through this rule, with no index page at the top of the site.
    pub(super) fn answers_home(&self) -> bool {
        let finds_a_page =
            self.status.is_redirection() || (self.status.is_success() && !self.target.is_index());
        finds_a_page && self.origin.is_none() && self.source.captures("/").is_some()
    }

    fn destination(&self, asked: Asked) -> Option<String> {
        let mut captures = self.source.captures(asked.path)?;
        let on_this_host = self.origin.is_none() || self.origin.as_ref() == asked.origin;
        if !on_this_host || !self.conditions.iter().all(|condition| condition.holds(asked.headers))
        {
            return None;
        }
        captures.extend(self.query.captures(asked.query)?);
        let mut destination = self.target.fill(&captures)?;

        let fragment = destination.find('#').unwrap_or(destination.len());
        if !asked.query.is_empty()
            && self.query.is_empty()
            && !destination[..fragment].contains('?')
        {
            destination.insert_str(fragment, &format!("?{}", url::mend(asked.query)));
        }
        Some(destination)
    }
}
