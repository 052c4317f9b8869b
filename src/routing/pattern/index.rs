//! Finds the few patterns that could match a path, without trying every pattern.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

use super::Pattern;

/// Each pattern with a wildcard is indexed by its rarest literal, which every matching path must
/// contain. The literals are binary-searched, because `aho-corasick` takes quadratic time to build
/// on them.
#[derive(Debug, Default)]
pub struct PatternIndex {
    exact: HashMap<Box<str>, Vec<usize>>,
    /// Sorted.
    literals: Vec<Box<[u8]>>,
    by_literal: Vec<Vec<usize>>,
    /// Patterns such as `/*`, which have no literal to index and are candidates for every path.
    unindexed: Vec<usize>,
}

impl PatternIndex {
    /// Takes each pattern with its position in the caller's list.
    pub fn new<'a>(patterns: impl Iterator<Item = (usize, &'a Pattern)> + Clone) -> Self {
        let mut counts = HashMap::<&str, usize>::new();
        let with_wildcards = patterns.clone().filter(|(_, pattern)| pattern.exact().is_none());
        for literal in with_wildcards.flat_map(|(_, pattern)| literals(pattern)) {
            *counts.entry(literal).or_default() += 1;
        }

        let mut index = Self::default();
        let mut grouped = BTreeMap::<&str, Vec<usize>>::new();
        for (position, pattern) in patterns {
            if let Some(path) = pattern.exact() {
                index.exact.entry(key(path).into()).or_default().push(position);
            } else if let Some(rarest) =
                literals(pattern).min_by_key(|literal| (counts[literal], Reverse(literal.len())))
            {
                grouped.entry(rarest).or_default().push(position);
            } else {
                index.unindexed.push(position);
            }
        }

        (index.literals, index.by_literal) = grouped
            .into_iter()
            .map(|(literal, positions)| (literal.as_bytes().into(), positions))
            .unzip();
        index
    }

    /// The positions of the patterns that may match any of `paths`, in ascending order.
    pub fn candidates(&self, paths: &[&str]) -> Vec<usize> {
        let (mut found, mut literals) = (self.unindexed.clone(), Vec::new());
        for &path in paths {
            found.extend(self.exact.get(key(path)).into_iter().flatten());
            if !self.literals.is_empty() {
                (0..path.len())
                    .for_each(|at| self.find_prefixes(&path.as_bytes()[at..], &mut literals));
            }
        }
        // A literal that occurs twice in the path counts once.
        literals.sort_unstable();
        literals.dedup();
        found.extend(literals.into_iter().flat_map(|literal| &self.by_literal[literal]));
        found.sort_unstable();
        found.dedup();
        found
    }

    /// Adds the position of each literal that `text` starts with.
    fn find_prefixes(&self, mut text: &[u8], found: &mut Vec<usize>) {
        // The last literal that sorts at or before `text` is either the longest literal that `text`
        // starts with, or starts with that literal.
        while let Some(last) =
            self.literals.partition_point(|literal| **literal <= *text).checked_sub(1)
        {
            let literal = &self.literals[last];
            let shared = literal.iter().zip(text).take_while(|(a, b)| a == b).count();
            let is_prefix = shared == literal.len();
            found.extend(is_prefix.then_some(last));
            text = &text[..shared - usize::from(is_prefix)];
        }
    }
}

fn literals(pattern: &Pattern) -> impl Iterator<Item = &str> {
    pattern.literals().map(key).filter(|literal| !literal.is_empty())
}

/// Drops trailing slashes, since loose patterns match with or without one.
pub fn key(text: &str) -> &str {
    text.trim_end_matches('/')
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::routing::test_support::seeded;

    #[test]
    fn thousands_of_patterns_of_any_shape_leave_a_handful_of_candidates() {
        for shape in [
            "/old/N/page",
            "/old/N/*",
            "/old/pN-*",
            "/:lang/N/*",
            "/*/N.js",
            "/documentation/:v/N/:page",
        ] {
            let patterns: Vec<_> =
                (0..5000).map(|n| Pattern::loose(&shape.replace('N', &n.to_string()))).collect();
            let path = shape.replace('N', "4321").replace(['*', ':'], "x");
            let candidates = PatternIndex::new(patterns.iter().enumerate()).candidates(&[&path]);
            assert!(candidates.contains(&4321) && candidates.len() <= 4, "{shape}: {candidates:?}");
        }
    }

    proptest! {
        #![proptest_config(seeded(1000))]

        #[test]
        fn no_matching_pattern_is_missed(
            sources in prop::collection::vec(("/(a|b|/|\\*|:x|\\.){0,5}", any::<bool>()), 1..20),
            path in "/[ab/.]{0,6}",
        ) {
            let parse = |(source, strict): &(String, bool)| if *strict { Pattern::strict(source) } else { Pattern::loose(source) };
            let patterns: Vec<_> = sources.iter().map(parse).collect();
            let candidates = PatternIndex::new(patterns.iter().enumerate()).candidates(&[&path]);
            for (position, pattern) in patterns.iter().enumerate() {
                prop_assert!(pattern.captures(&path).is_none() || candidates.contains(&position), "{pattern:?}");
            }
        }
    }
}
