//! Finds the few patterns that could match a path, in a time that hardly grows with their number.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

use super::pattern::Pattern;

/// Each pattern with a wildcard is filed under one piece of its text, which any path that it matches must
/// contain. The pieces are searched as a sorted list: `aho-corasick` takes quadratic time to build on them.
#[derive(Debug, Default)]
pub struct Index {
    exact: HashMap<Box<str>, Vec<usize>>,
    /// Sorted.
    pieces: Vec<Box<[u8]>>,
    by_piece: Vec<Vec<usize>>,
    /// Patterns such as `/*`, which have no text to go by.
    everywhere: Vec<usize>,
}

impl Index {
    /// Takes each pattern with its position.
    pub fn new<'a>(patterns: impl Iterator<Item = (usize, &'a Pattern)> + Clone) -> Self {
        let mut uses = HashMap::<&str, usize>::new();
        let with_wildcards = patterns.clone().filter(|(_, pattern)| pattern.exact().is_none());
        for piece in with_wildcards.flat_map(|(_, pattern)| pieces(pattern)) {
            *uses.entry(piece).or_default() += 1;
        }

        let mut index = Self::default();
        let mut filed = BTreeMap::<&str, Vec<usize>>::new();
        for (position, pattern) in patterns {
            if let Some(path) = pattern.exact() {
                index.exact.entry(key(path).into()).or_default().push(position);
            } else if let Some(rarest) =
                pieces(pattern).min_by_key(|piece| (uses[piece], Reverse(piece.len())))
            {
                filed.entry(rarest).or_default().push(position);
            } else {
                index.everywhere.push(position);
            }
        }

        (index.pieces, index.by_piece) = filed
            .into_iter()
            .map(|(piece, positions)| (piece.as_bytes().into(), positions))
            .unzip();
        index
    }

    /// The positions of the patterns that may match any of `paths`, in ascending order.
    pub fn candidates(&self, paths: &[&str]) -> Vec<usize> {
        let (mut found, mut pieces) = (self.everywhere.clone(), Vec::new());
        for &path in paths {
            found.extend(self.exact.get(key(path)).into_iter().flatten());
            if !self.pieces.is_empty() {
                (0..path.len())
                    .for_each(|at| self.find_prefixes(&path.as_bytes()[at..], &mut pieces));
            }
        }
        // A piece that the path repeats counts once.
        pieces.sort_unstable();
        pieces.dedup();
        found.extend(pieces.into_iter().flat_map(|piece| &self.by_piece[piece]));
        found.sort_unstable();
        found.dedup();
        found
    }

    /// Adds the number of each piece that `text` starts with.
    fn find_prefixes(&self, mut text: &[u8], found: &mut Vec<usize>) {
        // The last piece that sorts no later than the text is its longest prefix, or else shares that prefix.
        while let Some(last) = self.pieces.partition_point(|piece| **piece <= *text).checked_sub(1)
        {
            let piece = &self.pieces[last];
            let shared = piece.iter().zip(text).take_while(|(a, b)| a == b).count();
            let is_prefix = shared == piece.len();
            found.extend(is_prefix.then_some(last));
            text = &text[..shared - usize::from(is_prefix)];
        }
    }
}

fn pieces(pattern: &Pattern) -> impl Iterator<Item = &str> {
    pattern.texts().map(key).filter(|piece| !piece.is_empty())
}

/// A final slash is left out, since some patterns match with or without it.
pub fn key(text: &str) -> &str {
    text.trim_end_matches('/')
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::routing::tests::seeded;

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
            let candidates = Index::new(patterns.iter().enumerate()).candidates(&[&path]);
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
            let candidates = Index::new(patterns.iter().enumerate()).candidates(&[&path]);
            for (position, pattern) in patterns.iter().enumerate() {
                prop_assert!(pattern.captures(&path).is_none() || candidates.contains(&position), "{pattern:?}");
            }
        }
    }
}
