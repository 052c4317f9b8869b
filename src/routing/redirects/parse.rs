//! Parses rules. A line of `_redirects` is `source [key=value…] target [status[!]] [Condition=value…]`.

use std::collections::HashSet;

use http::StatusCode;

use super::Rule;
use super::condition::{Condition, QueryMatch};
use super::target::Target;
use crate::config::abridge::quote;
use crate::config::site_settings::RedirectEntry;
use crate::routing::RESERVED_FOLDER;
use crate::routing::lines::content_lines;
use crate::routing::pattern::{Pattern, SPLAT, is_name_character};
use crate::routing::url::Origin;
use crate::routing::warnings::Warnings;

const MAX_LINE_BYTES: usize = 4096;
const REDIRECT_STATUSES: [u16; 5] = [301, 302, 303, 307, 308];

#[derive(Debug, thiserror::Error)]
enum RuleError {
    #[error("the line is longer than {MAX_LINE_BYTES} bytes")]
    TooLong,
    #[error("the source {} does not start with `/`, `http://` or `https://`", quote(.0))]
    Source(String),
    #[error("`from` does not start with `/`")]
    RelativeEntry,
    #[error("the source has a `#`, and browsers do not send what follows one")]
    FragmentInSource,
    #[error("the source has a `?`; put query parameters after it, as in `/find q=:q /search/:q`")]
    QueryInSource,
    #[error("`*` works only at the end of a source; `:name` stands for a segment in the middle")]
    InnerSplat,
    #[error("paths under /{RESERVED_FOLDER} are reserved for tspages")]
    Reserved,
    #[error("the rule has no target; write `/from /to`, with a space between them")]
    NoTarget,
    #[error("the target {} is neither a path starting with `/` nor an `http://` or `https://` address", quote(.0))]
    Target(String),
    #[error("the target uses {}, which is not in the source", quote(.0))]
    UnknownPlaceholder(String),
    #[error("{} is not a status: use 200, 301, 302, 303, 307, 308 or 400 to 599, and %20 for a space in a path", quote(.0))]
    Status(String),
    #[error("{0} is not the status of a redirect: use 301, 302, 303, 307 or 308")]
    EntryStatus(u16),
    #[error("tspages does not proxy to other hosts; with status 302, visitors would be sent there")]
    Proxy,
    #[error("the target is one of Netlify's own services, and tspages serves only files")]
    NetlifyService,
    #[error("`Country` cannot be judged, since tspages does not know where a visitor is")]
    Country,
    #[error("`Role` is not checked; grants decide who may view a site, and they cover all of it")]
    Role,
    #[error("{} is not a condition that tspages knows; `Language=` and `Cookie=` are", quote(.0))]
    Condition(String),
    #[error("the rule redirects to its own source")]
    Loop,
}

/// Keeps every valid line, and adds a warning for each line that is skipped.
pub fn parse_file(text: &str, warnings: &mut Warnings) -> Vec<Rule> {
    let mut rules = Vec::new();
    for (number, line) in content_lines(text) {
        match parse_line(&line, number) {
            Ok(rule) => rules.push(rule),
            Err(error) => warnings.skipped(format_args!("_redirects line {number}"), error),
        }
    }
    rules
}

/// Parses the `redirects` of `tspages.toml`, where any invalid entry is an error.
pub fn parse_entries(entries: &[RedirectEntry]) -> Result<Vec<Rule>, String> {
    let mut sources = HashSet::new();
    let mut rules = Vec::new();
    for entry in entries {
        let context = || format!("the redirect from {}", quote(&entry.from));
        if !sources.insert(&entry.from) {
            return Err(format!("{} is given twice; remove one", context()));
        }
        rules.push(parse_entry(entry).map_err(|error| format!("{}: {error}", context()))?);
    }
    Ok(rules)
}

fn parse_entry(entry: &RedirectEntry) -> Result<Rule, RuleError> {
    if !entry.from.starts_with('/') {
        return Err(RuleError::RelativeEntry);
    }
    let source = Pattern::strict(&entry.from);
    let names: Vec<_> = source.names().collect();
    let name_in = |segment| if segment == "*" { Some(SPLAT) } else { placeholder_in(segment) };
    if let Some(unknown) = entry
        .to
        .split('/')
        .find(|&segment| name_in(segment).is_some_and(|name| !names.contains(&name)))
    {
        return Err(RuleError::UnknownPlaceholder(unknown.into()));
    }
    let target =
        Target::parse(&entry.to, &names).ok_or_else(|| RuleError::Target(entry.to.clone()))?;
    let code = if entry.status == 0 { 301 } else { entry.status };
    let status =
        status_of(code).filter(StatusCode::is_redirection).ok_or(RuleError::EntryStatus(code))?;
    let (query, conditions) = Default::default();
    let written = format!("{} {} {code}!", entry.from, entry.to).into();
    Ok(Rule {
        written,
        status,
        forced: true,
        line: None,
        origin: None,
        source,
        query,
        conditions,
        target,
    })
}

/// The name, if the whole segment is a placeholder.
fn placeholder_in(segment: &str) -> Option<&str> {
    segment.strip_prefix(':').filter(|name| !name.is_empty() && name.chars().all(is_name_character))
}

fn parse_line(line: &str, number: usize) -> Result<Rule, RuleError> {
    if line.len() > MAX_LINE_BYTES {
        return Err(RuleError::TooLong);
    }
    let mut fields = line.split_whitespace().take_while(|field| !field.starts_with('#')).peekable();
    let from = fields.next().unwrap_or_default();
    let (origin, path) =
        Origin::split(from).map_or((None, from), |(origin, path)| (Some(origin), path));
    if origin.is_none() && !path.starts_with('/') {
        return Err(RuleError::Source(from.into()));
    }
    let source = parse_source(path)?;

    let mut query = QueryMatch::default();
    while let Some(pair) = fields.next_if(|field| is_pair(field)) {
        query.add(pair);
    }
    // `/app/* 200` has no target, and serves each path as itself.
    let has_implied_target = path.ends_with("/*")
        && fields.peek().is_some_and(|field| field.trim_end_matches('!') == "200");
    let to = if has_implied_target { path } else { fields.next().ok_or(RuleError::NoTarget)? };
    let names: Vec<_> = source.names().chain(query.names()).collect();
    let target = Target::parse(to, &names).ok_or_else(|| RuleError::Target(to.into()))?;

    let (status, forced) = parse_status(fields.next_if(|field| !is_pair(field)).unwrap_or("301"))?;
    let conditions = fields.map(parse_condition).collect::<Result<_, _>>()?;
    if !status.is_redirection() && !target.is_local() {
        return Err(RuleError::Proxy);
    }
    if to.starts_with("/.netlify/") {
        return Err(RuleError::NetlifyService);
    }
    if status.is_redirection() && from == to && query.is_empty() {
        return Err(RuleError::Loop);
    }
    let (written, line) = (line.trim().into(), Some(number));
    Ok(Rule { written, status, forced, line, origin, source, query, conditions, target })
}

fn is_pair(field: &str) -> bool {
    field.split_once('=').is_some_and(|(key, _)| !key.contains('/'))
}

fn parse_source(path: &str) -> Result<Pattern, RuleError> {
    let pattern = Pattern::loose(path);
    if path.contains('#') {
        Err(RuleError::FragmentInSource)
    } else if path.contains('?') {
        Err(RuleError::QueryInSource)
    } else if pattern.has_inner_splat() {
        Err(RuleError::InnerSplat)
    } else if path.trim_start_matches('/').starts_with(RESERVED_FOLDER) {
        Err(RuleError::Reserved)
    } else {
        Ok(pattern)
    }
}

/// The status, and whether a `!` forces the rule.
fn parse_status(field: &str) -> Result<(StatusCode, bool), RuleError> {
    let code = field.strip_suffix('!').unwrap_or(field);
    let status =
        code.parse().ok().and_then(status_of).ok_or_else(|| RuleError::Status(field.into()))?;
    Ok((status, code != field))
}

fn status_of(code: u16) -> Option<StatusCode> {
    let is_known = matches!(code, 200 | 400..=599) || REDIRECT_STATUSES.contains(&code);
    StatusCode::from_u16(code).ok().filter(|_| is_known)
}

fn parse_condition(field: &str) -> Result<Condition, RuleError> {
    let (key, list) = field.split_once('=').unwrap_or_default();
    let values: Vec<_> =
        list.split(',').filter(|value| !value.is_empty()).map(str::to_owned).collect();
    match key.to_ascii_lowercase().as_str() {
        "language" if !values.is_empty() => Ok(Condition::Language(values)),
        "cookie" if !values.is_empty() => Ok(Condition::Cookie(values)),
        "country" => Err(RuleError::Country),
        "role" => Err(RuleError::Role),
        _ => Err(RuleError::Condition(field.into())),
    }
}
