//! Path patterns with `*` and `:name`, as redirect rules and header blocks use them.

pub mod index;
pub mod template;

use std::borrow::Cow;

use super::url;

/// The name of the capture that `*` makes, written `:splat` in a target.
pub const SPLAT: &str = "splat";

#[derive(Debug)]
pub struct Pattern {
    tokens: Box<[Token]>,
    /// If set, `/a` and `/a/` are different paths, and a placeholder may match an empty segment.
    strict: bool,
}

#[derive(Debug, PartialEq)]
enum Token {
    Text(Box<str>),
    Placeholder(Box<str>),
    Splat,
}

/// The name of each wildcard, with the decoded text that it matched.
pub type Captures<'a> = Vec<(&'a str, Cow<'a, str>)>;

impl Pattern {
    /// The syntax of `_redirects` and `_headers`: a wildcard may share a segment with text, and a
    /// trailing slash is ignored.
    pub fn loose(source: &str) -> Self {
        let source = source.strip_suffix('/').unwrap_or(source);
        let mut tokens = Vec::new();
        let mut text_start = 0;
        for (at, _) in source.match_indices(['*', ':']) {
            let (token, length) = match placeholder_at(source, at) {
                Some(name) => (Token::Placeholder(name.into()), 1 + name.len()),
                None if source[at..].starts_with('*') => (Token::Splat, 1),
                None => continue,
            };
            tokens.extend(text_token(&source[text_start..at]));
            tokens.push(token);
            text_start = at + length;
        }
        tokens.extend(text_token(&source[text_start..]));
        tokens.dedup_by(|a, b| *a == Token::Splat && *b == Token::Splat);
        Self { tokens: tokens.into(), strict: false }
    }

    /// The syntax of `redirects` in `tspages.toml`: a wildcard is a whole segment, and `*` ends the
    /// pattern.
    pub fn strict(source: &str) -> Self {
        let mut tokens = Vec::new();
        let mut pending = String::new();
        for segment in source.split('/').skip(1) {
            pending.push('/');
            let token = match segment.strip_prefix(':') {
                Some(name) if !name.is_empty() => Token::Placeholder(name.into()),
                _ if segment == "*" => Token::Splat,
                _ => {
                    pending.push_str(segment);
                    continue;
                }
            };
            tokens.extend(text_token(&std::mem::take(&mut pending)));
            tokens.push(token);
            if segment == "*" {
                break;
            }
        }
        tokens.extend(text_token(&pending));
        Self { tokens: tokens.into(), strict: true }
    }

    /// Matches a decoded path. Only the most recent `*` backtracks, so no pattern takes exponential
    /// time.
    pub fn captures<'a>(&'a self, path: &'a str) -> Option<Captures<'a>> {
        let mut captures = Captures::new();
        let (mut next, mut rest) = self.match_run(0, path, &mut captures)?;
        while next < self.tokens.len() {
            let (splat, before) = (next, captures.len());
            let matched;
            (matched, (next, rest)) = if splat + 1 == self.tokens.len() {
                (rest, (splat + 1, ""))
            } else {
                rest.char_indices().find_map(|(length, _)| {
                    captures.truncate(before);
                    Some((
                        &rest[..length],
                        self.match_run(splat + 1, &rest[length..], &mut captures)?,
                    ))
                })?
            };
            captures.push((SPLAT, matched.into()));
        }
        Some(captures)
    }

    /// Matches the tokens from `start` up to the next `*`, or else to the end of both pattern and path.
    fn match_run<'a>(
        &'a self,
        start: usize,
        mut rest: &'a str,
        captures: &mut Captures<'a>,
    ) -> Option<(usize, &'a str)> {
        for (position, token) in self.tokens.iter().enumerate().skip(start) {
            let following = &self.tokens[position + 1..];
            rest = match token {
                Token::Splat => return Some((position, rest)),
                // `/a/*` also matches `/a`.
                Token::Text(text)
                    if following == [Token::Splat] && text.strip_suffix('/') == Some(rest) =>
                {
                    ""
                }
                Token::Text(text) => rest.strip_prefix(&**text)?,
                Token::Placeholder(name) => {
                    let length = placeholder_length(rest, following)
                        .filter(|&length| length > 0 || self.strict)?;
                    captures.push((name, rest[..length].into()));
                    &rest[length..]
                }
            };
        }
        (rest.is_empty() || (rest == "/" && !self.strict)).then_some((self.tokens.len(), ""))
    }

    /// The one path that the pattern matches, if it has no wildcard.
    pub fn exact(&self) -> Option<&str> {
        match &*self.tokens {
            [] => Some("/"),
            [Token::Text(path)] => Some(path),
            _ => None,
        }
    }

    /// The literal text between the wildcards.
    pub fn literals(&self) -> impl Iterator<Item = &str> {
        self.tokens
            .iter()
            .filter_map(|token| if let Token::Text(text) = token { Some(&**text) } else { None })
    }

    /// The names of everything that a match captures.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.tokens.iter().filter_map(|token| match token {
            Token::Text(_) => None,
            Token::Placeholder(name) => Some(&**name),
            Token::Splat => Some(SPLAT),
        })
    }

    pub fn has_splat(&self) -> bool {
        self.tokens.contains(&Token::Splat)
    }

    pub fn has_inner_splat(&self) -> bool {
        self.tokens.iter().rev().skip(1).any(|token| *token == Token::Splat)
    }

    /// A sort key that grows from `/*` to exact paths. It compares the length of the text before the
    /// first wildcard, then the length of all literal text.
    pub fn specificity(&self) -> impl Ord + use<> {
        let lengths = || self.literals().map(str::len);
        (self.exact().is_some(), lengths().next(), lengths().sum::<usize>(), !self.has_splat())
    }
}

fn text_token(encoded: &str) -> Option<Token> {
    (!encoded.is_empty()).then(|| Token::Text(url::decode(encoded).into()))
}

pub fn is_name_character(character: char) -> bool {
    character.is_ascii_alphanumeric() || character == '_'
}

/// The name after a colon at `at`. A colon within a word, as in `/wiki/Help:Index`, is literal text.
fn placeholder_at(source: &str, at: usize) -> Option<&str> {
    let (before, after) = (&source[..at], source[at..].strip_prefix(':')?);
    if before.ends_with(char::is_alphanumeric)
        || !after.starts_with(|first: char| first.is_ascii_alphabetic())
    {
        return None;
    }
    let segment = after.split('/').next()?;
    let whole_segment =
        before.ends_with('/') && segment.chars().all(|c| is_name_character(c) || c == '-');
    if whole_segment { Some(segment) } else { segment.split(|c| !is_name_character(c)).next() }
}

/// A placeholder matches the rest of its segment, up to any text that follows it in that segment of
/// the pattern.
fn placeholder_length(rest: &str, following: &[Token]) -> Option<usize> {
    let segment = rest.split('/').next()?;
    match following {
        [Token::Text(text), _, ..] if !text.contains('/') => segment.find(&**text),
        [Token::Text(text), ..] => segment.strip_suffix(text.split('/').next()?).map(str::len),
        _ => Some(segment.len()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn captured(pattern: &Pattern, path: &str) -> Option<String> {
        let pairs: Vec<_> =
            pattern.captures(path)?.iter().map(|(name, value)| format!("{name}={value}")).collect();
        Some(pairs.join(" "))
    }

    #[test]
    fn loose_patterns_capture_what_their_authors_expect() {
        for (pattern, path, expected) in [
            ("/", "/", Some("")),
            ("/", "/a", None),
            ("/a", "/a/", Some("")),
            ("/a/", "/a", Some("")),
            ("/a", "/A", None),
            ("/a%20b/caf%C3%A9", "/a b/café", Some("")),
            ("/a%2A", "/ab", None),
            ("/*", "/", Some("splat=")),
            ("/a/*", "/a", Some("splat=")),
            ("/a/*", "/a/b/c/", Some("splat=b/c/")),
            ("/a/*", "/ab", None),
            ("/a/**", "/a/b", Some("splat=b")),
            ("/kit-*", "/kit-one/two", Some("splat=one/two")),
            ("/*.js", "/lib/é.js.js", Some("splat=lib/é.js")),
            ("/*.js", "/a.json", None),
            ("/*/img/*.png", "/a/b/img/c.png", Some("splat=a/b splat=c")),
            ("/u/:id/pic", "/u/7/pic", Some("id=7")),
            ("/u/:id/pic", "/u/7/8/pic", None),
            ("/u/:user-id", "/u/7/", Some("user-id=7")),
            ("/u/:id", "/u/", None),
            ("/:lang/*", "/fr", Some("lang=fr splat=")),
            ("/:name.json", "/a.b.json", Some("name=a.b")),
            ("/log-:year-:rest/x", "/log-2020-01-02/x", Some("year=2020 rest=01-02")),
            ("/wiki/Help:Index", "/wiki/Helper", None),
        ] {
            assert_eq!(
                captured(&Pattern::loose(pattern), path).as_deref(),
                expected,
                "{pattern} on {path}"
            );
        }
    }

    #[test]
    fn strict_patterns_go_segment_by_segment() {
        for (pattern, path, expected) in [
            ("/", "/", Some("")),
            ("/a", "/a/", None),
            ("/a/", "/a", None),
            ("/a*", "/ab", None),
            ("/u/:id", "/u/", Some("id=")),
            ("/a/*", "/a", Some("splat=")),
            ("/a/*/ignored", "/a/b/c", Some("splat=b/c")),
        ] {
            assert_eq!(
                captured(&Pattern::strict(pattern), path).as_deref(),
                expected,
                "{pattern} on {path}"
            );
        }
    }

    #[test]
    fn specificity_grows_from_the_catch_all_to_the_exact_path() {
        let patterns = ["/*", "/*.woff2", "/a/*", "/a/:file", "/a/*.js", "/a/b/*", "/a"];
        assert!(
            patterns
                .map(|pattern| Pattern::loose(pattern).specificity())
                .is_sorted_by(|a, b| a < b)
        );
    }
}
