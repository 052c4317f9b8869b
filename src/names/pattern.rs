//! Globs over whole site names: `*`, `?`, `[a-c]`, `[^a]` and backslash escapes.
//!
//! The glob crates also give meaning to `{a,b}` or `[!a]`. A policy written for Go tspages would then
//! open more sites here than it did there, so this dialect is matched by hand.

use std::iter::Peekable;
use std::ops::RangeInclusive;
use std::str::{Chars, FromStr};

use serde::{Deserialize, Serialize};

use super::SiteName;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct SitePattern {
    text: String,
    tokens: Vec<Token>,
}

#[derive(Debug, thiserror::Error)]
pub enum InvalidPattern {
    #[error("{0:?} is not a valid glob: close each [ and give it characters, as in [a-c]")]
    Malformed(String),
    #[error(
        "{0:?} can match no site: write one name of a-z, 0-9 and -, or a glob of one, with no domain"
    )]
    MatchesNothing(String),
}

#[derive(Clone, Debug)]
enum Token {
    Literal(char),
    AnyChar,
    Star,
    Class { negated: bool, ranges: Vec<RangeInclusive<char>> },
}

impl SitePattern {
    pub fn matches(&self, site: &SiteName) -> bool {
        let name = site.as_str().as_bytes();
        let (mut token, mut position) = (0, 0);
        // Backtracking only to the most recent `*` is enough, and avoids exponential time.
        let mut last_star = None;
        while position < name.len() {
            match self.tokens.get(token) {
                Some(Token::Star) => {
                    token += 1;
                    last_star = Some((token, position));
                }
                Some(one) if one.accepts(name[position].into()) => {
                    (token, position) = (token + 1, position + 1);
                }
                _ => {
                    let Some((after_star, start)) = last_star else { return false };
                    (token, position) = (after_star, start + 1);
                    last_star = Some((token, position));
                }
            }
        }
        self.tokens[token..].iter().all(|rest| matches!(rest, Token::Star))
    }

    /// Whether this is `*`, which matches every possible site.
    pub fn matches_everything(&self) -> bool {
        self.tokens.iter().all(|token| matches!(token, Token::Star))
    }
}

impl Token {
    fn can_match_a_name(&self) -> bool {
        !matches!(self, Self::Literal(literal) if !matches!(literal, 'a'..='z' | '0'..='9' | '-'))
    }

    fn accepts(&self, character: char) -> bool {
        match self {
            Self::Literal(literal) => *literal == character,
            Self::AnyChar | Self::Star => true,
            Self::Class { negated, ranges } => {
                ranges.iter().any(|range| range.contains(&character)) != *negated
            }
        }
    }
}

impl FromStr for SitePattern {
    type Err = InvalidPattern;

    fn from_str(text: &str) -> Result<Self, InvalidPattern> {
        let mut rest = text.chars().peekable();
        let mut tokens = Vec::new();
        while let Some(character) = rest.next() {
            let token = match character {
                '*' => Some(Token::Star),
                '?' => Some(Token::AnyChar),
                '[' => class(&mut rest),
                '\\' => rest.next().map(Token::Literal),
                literal => Some(Token::Literal(literal)),
            };
            tokens.push(token.ok_or_else(|| InvalidPattern::Malformed(text.to_owned()))?);
        }
        if tokens.is_empty() || !tokens.iter().all(Token::can_match_a_name) {
            return Err(InvalidPattern::MatchesNothing(text.to_owned()));
        }
        Ok(Self { text: text.to_owned(), tokens })
    }
}

impl TryFrom<String> for SitePattern {
    type Error = InvalidPattern;

    fn try_from(text: String) -> Result<Self, InvalidPattern> {
        text.parse()
    }
}

impl From<SitePattern> for String {
    fn from(pattern: SitePattern) -> Self {
        pattern.text
    }
}

fn class(rest: &mut Peekable<Chars>) -> Option<Token> {
    let negated = rest.next_if_eq(&'^').is_some();
    let mut ranges = Vec::new();
    while ranges.is_empty() || rest.next_if_eq(&']').is_none() {
        let first = class_member(rest)?;
        let last = if rest.next_if_eq(&'-').is_some() { class_member(rest)? } else { first };
        ranges.push(first..=last);
    }
    Some(Token::Class { negated, ranges })
}

fn class_member(rest: &mut Peekable<Chars>) -> Option<char> {
    match rest.next()? {
        '\\' => rest.next(),
        '-' | ']' => None,
        member => Some(member),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_covers_the_whole_name() {
        let cases = [
            ("docs", "docs", true),
            ("docs", "docs-2", false),
            ("docs", "my-docs", false),
            ("*", "docs", true),
            ("staging-*", "staging-web", true),
            ("staging-*", "staging", false),
            ("*-web-*", "a-web-x-web-b", true),
            ("*a*a*b", "aaaaaaac", false),
            ("v?", "v1", true),
            ("v?", "v10", false),
            ("v[1-3x]", "vx", true),
            ("v[1-3x]", "v4", false),
            ("v[^1]", "v2", true),
            ("v[^1]", "v1", false),
            (r"a\-b", "a-b", true),
            ("v[!1]", "v2", false),
        ];
        for (pattern, name, expected) in cases {
            let matched = pattern.parse::<SitePattern>().unwrap().matches(&name.parse().unwrap());
            assert_eq!(matched, expected, "{pattern} against {name}");
        }
    }

    #[test]
    fn a_pattern_that_no_name_can_match_is_refused() {
        for pattern in ["", "Docs", "docs ", "docs.example.ts.net", "{docs,demo}", r"a\*"] {
            assert!(
                matches!(pattern.parse::<SitePattern>(), Err(InvalidPattern::MatchesNothing(_))),
                "{pattern}"
            );
        }
    }

    #[test]
    fn a_malformed_pattern_is_refused() {
        for pattern in ["[", "[]", "[^]", "[a", "[a-]", "[-a]", "docs\\"] {
            assert!(pattern.parse::<SitePattern>().is_err(), "{pattern}");
        }
    }
}
