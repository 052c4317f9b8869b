//! Globs over slash-separated names: `*` stays within a segment, and `**` is zero or more segments.
//!
//! The glob crates also give meaning to `?`, `[` and `{`, which occur in the names of models and resources,
//! and cannot say whether a glob reaches below a prefix.

use std::cmp::Reverse;

use serde::Serialize;

const ANY_DEPTH: &str = "**";

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Glob(String);

/// A greater value is more specific. The fields are compared in this order.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Specificity {
    is_exact: bool,
    whole_segments: usize,
    literal_characters: usize,
    any_depths: Reverse<usize>,
}

impl Glob {
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn matches(&self, name: &str) -> bool {
        self.any_rest(name, |rest| matches!(rest, []))
    }

    /// Whether some name that starts with `prefix/` matches.
    pub fn reaches_below(&self, prefix: &str) -> bool {
        self.any_rest(prefix, |rest| !rest.is_empty())
    }

    /// Whether every name of the form `prefix/segment` matches.
    pub fn covers_all_in(&self, prefix: &str) -> bool {
        self.any_rest(prefix, |rest| matches!(rest, ["*" | ANY_DEPTH] | ["*", ANY_DEPTH]))
    }

    pub fn specificity(&self) -> Specificity {
        let (starred, whole): (Vec<_>, Vec<_>) = self.0.split('/').partition(|it| it.contains('*'));
        Specificity {
            is_exact: starred.is_empty(),
            whole_segments: whole.len(),
            literal_characters: starred.concat().replace('*', "").len(),
            any_depths: Reverse(starred.iter().filter(|it| **it == ANY_DEPTH).count()),
        }
    }

    /// Whether `test` holds for any remainder of the glob after a prefix of it has matched `name`.
    /// All possible matches advance together, as in an NFA, so no input takes exponential time.
    fn any_rest(&self, name: &str, test: impl Fn(&[&str]) -> bool) -> bool {
        let segments: Vec<&str> = self.0.split('/').collect();
        let skip_any_depths = |mut reached: Vec<bool>| {
            for (index, segment) in segments.iter().enumerate() {
                reached[index + 1] |= reached[index] && *segment == ANY_DEPTH;
            }
            reached
        };
        let mut reached = skip_any_depths((0..=segments.len()).map(|index| index == 0).collect());
        for part in name.split('/') {
            let mut next = vec![false; reached.len()];
            for (index, segment) in segments.iter().enumerate().filter(|(index, _)| reached[*index])
            {
                match *segment {
                    ANY_DEPTH => next[index] = true,
                    _ => next[index + 1] |= segment_matches(segment, part),
                }
            }
            reached = skip_any_depths(next);
        }
        (0..reached.len()).any(|index| reached[index] && test(&segments[index..]))
    }
}

fn segment_matches(segment: &str, part: &str) -> bool {
    let Some((head, rest)) = segment.split_once('*') else { return segment == part };
    let (middle, tail) = rest.rsplit_once('*').unwrap_or(("", rest));
    let inner = part.strip_prefix(head).and_then(|part| part.strip_suffix(tail));
    inner.is_some_and(|inner| {
        middle.split('*').try_fold(inner, |left, piece| Some(left.split_once(piece)?.1)).is_some()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_star_stays_in_its_segment_and_two_cross_any_number() {
        let cases = [
            ("lab/*", "lab/big", true),
            ("lab/*", "lab/org/big", false),
            ("lab/*", "lab", false),
            ("*", "lab/big", false),
            ("lab/**", "lab/org/big", true),
            ("lab/**", "lab", true),
            ("lab/**", "label/big", false),
            ("**/big", "big", true),
            ("lab/**/big", "lab/a/b/big", true),
            ("lab/**/big", "lab/a/big/b", false),
            ("lab/big-*-fast*", "lab/big-2-faster", true),
            ("lab/ab*ba", "lab/aba", false),
            ("lab/big**", "lab/big/ger", false),
            ("lab/big[1m]", "lab/big[1m]", true),
            ("lab/bi?", "lab/big", false),
            ("Lab/big", "lab/big", false),
        ];
        for (glob, name, expected) in cases {
            assert_eq!(Glob::new(glob).matches(name), expected, "{glob} on {name}");
        }
    }

    #[test]
    fn narrower_globs_are_more_specific() {
        let widening = ["lab/big-2", "lab/big-*", "lab/b*", "lab/*", "lab/**", "*/*", "**"];
        let ranks = widening.map(|glob| Glob::new(glob).specificity());
        assert!(ranks.is_sorted_by(|narrower, wider| narrower > wider), "{ranks:?}");
        assert_eq!(Glob::new("lab/*").specificity(), Glob::new("*/large").specificity());
    }
}
