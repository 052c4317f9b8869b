//! Redirect and rewrite rules: those of `tspages.toml`, then those of `_redirects`.

mod condition;
mod parse;
mod query_index;
mod target;

use std::borrow::Cow;

use http::{HeaderName, StatusCode};

use self::condition::{CONDITION_HEADERS, Condition, QueryMatch};
pub(super) use self::parse::{parse_entries, parse_file};
use self::query_index::QueryIndex;
use self::target::Target;
use super::SiteRequest;
use super::pattern::Pattern;
use super::pattern::index::PatternIndex;
use super::url::{self, Origin};

#[derive(Debug)]
pub struct Redirects {
    rules: Vec<Rule>,
    by_query: QueryIndex,
    /// The rules that `by_query` does not cover.
    by_path: PatternIndex,
    has_conditions: bool,
    has_host_rules: bool,
}

#[derive(Debug)]
pub struct Rule {
    /// The rule as a line of `_redirects`, for display.
    pub written: Box<str>,
    pub status: StatusCode,
    /// Written with `!`: the rule applies even if a file exists at the path.
    pub(super) forced: bool,
    /// The line number in `_redirects`. `None` for a rule from `tspages.toml`.
    pub line: Option<usize>,
    pub(super) origin: Option<Origin>,
    pub(super) source: Pattern,
    query: QueryMatch,
    conditions: Box<[Condition]>,
    target: Target,
}

impl Redirects {
    pub(super) fn new(rules: Vec<Rule>) -> Self {
        let others = rules.iter().enumerate().filter(|(_, rule)| !QueryIndex::covers(rule));
        Self {
            by_query: QueryIndex::new(&rules),
            by_path: PatternIndex::new(others.map(|(position, rule)| (position, &rule.source))),
            has_conditions: rules.iter().any(|rule| !rule.conditions.is_empty()),
            has_host_rules: rules.iter().any(|rule| rule.origin.is_some()),
            rules,
        }
    }

    pub fn rules(&self) -> &[Rule] {
        &self.rules
    }

    /// Whether any rule applies only on a certain origin.
    pub(super) fn has_host_rules(&self) -> bool {
        self.has_host_rules
    }

    /// The rules that match, in order, each with the URL that it leads to. `origin` is the site's.
    /// If `file_exists`, only forced rules match.
    pub(super) fn matching<'a>(
        &'a self,
        request: &'a SiteRequest<'a>,
        origin: Option<&'a Origin>,
        file_exists: bool,
    ) -> impl Iterator<Item = (&'a Rule, String)> {
        self.candidates(&request.path, request.query)
            .filter(move |rule| rule.forced || !file_exists)
            .filter_map(move |rule| Some((rule, rule.destination(request, origin)?)))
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
    /// Whether this rewrites a whole tree of URLs to one file, as single-page apps need.
    pub(super) fn is_catch_all(&self) -> bool {
        self.status == StatusCode::OK && self.source.has_splat() && self.target.is_fixed()
    }

    /// The target path, if this is a rewrite and its target has no placeholder.
    pub(super) fn fixed_rewrite_path(&self) -> Option<Cow<'_, str>> {
        self.target.fixed_path().filter(|_| self.status == StatusCode::OK)
    }

    /// The URL that the rule leads to, or `None` if the rule does not match the request.
    fn destination(&self, request: &SiteRequest, origin: Option<&Origin>) -> Option<String> {
        let mut captures = self.source.captures(&request.path)?;
        let on_this_host = self.origin.is_none() || self.origin.as_ref() == origin;
        if !on_this_host
            || !self.conditions.iter().all(|condition| condition.matches(request.headers))
        {
            return None;
        }
        captures.extend(self.query.captures(request.query)?);
        let mut destination = self.target.fill(&captures)?;

        // The query is passed on, unless the rule matches on the query or has one of its own.
        let fragment = destination.find('#').unwrap_or(destination.len());
        if !request.query.is_empty()
            && self.query.is_empty()
            && !destination[..fragment].contains('?')
        {
            destination.insert_str(fragment, &format!("?{}", url::escape_invalid(request.query)));
        }
        Some(destination)
    }
}
