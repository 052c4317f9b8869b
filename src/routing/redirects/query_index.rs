//! Finds rules by a query parameter. A site that was migrated from a CMS can have thousands of rules
//! for one path, such as `/index.php page=about /about`.

use std::collections::HashMap;

use super::Rule;
use crate::routing::pattern::index::key;

type Pair = (String, String);

/// Positions of rules, by path and then by one of the `key=value` pairs that they require.
#[derive(Debug, Default)]
pub struct QueryIndex(HashMap<Box<str>, HashMap<Pair, Vec<usize>>>);

impl QueryIndex {
    /// Whether the rule belongs in this index. A rule with a condition does not, because it affects
    /// `Vary` whatever the query is.
    pub fn covers(rule: &Rule) -> bool {
        rule.source.exact().is_some()
            && rule.conditions.is_empty()
            && rule.query.fixed_pairs().next().is_some()
    }

    /// Each rule is indexed by its rarest pair.
    pub fn new(rules: &[Rule]) -> Self {
        let covered = || rules.iter().enumerate().filter(|(_, rule)| Self::covers(rule));
        let mut counts = HashMap::<&Pair, usize>::new();
        for pair in covered().flat_map(|(_, rule)| rule.query.fixed_pairs()) {
            *counts.entry(pair).or_default() += 1;
        }

        let mut index = Self::default();
        for (position, rule) in covered() {
            let rarest = rule.query.fixed_pairs().min_by_key(|pair| counts[pair]);
            if let (Some(path), Some(pair)) = (rule.source.exact(), rarest) {
                let at_path = index.0.entry(key(path).into()).or_default();
                at_path.entry(pair.clone()).or_default().push(position);
            }
        }
        index
    }

    /// The positions of the rules that may match, in no order.
    pub fn candidates(&self, path: &str, query: &str) -> Vec<usize> {
        let Some(at_path) = self.0.get(key(path)) else { return Vec::new() };
        let mut pairs: Vec<Pair> = form_urlencoded::parse(query.as_bytes()).into_owned().collect();
        pairs.sort_unstable();
        pairs.dedup();
        pairs.iter().filter_map(|pair| at_path.get(pair)).flatten().copied().collect()
    }
}

#[cfg(test)]
mod tests {
    use crate::routing::redirects::{Redirects, parse_file};
    use crate::routing::warnings::Warnings;

    #[test]
    fn thousands_of_rules_for_one_path_leave_one_candidate() {
        let rule = |n| format!("/index.php view=post id={n} /posts/{n}\n");
        let text: String = (0..5000).map(rule).collect();
        let redirects = Redirects::new(parse_file(&text, &mut Warnings::default()));
        let candidates = redirects.candidates("/index.php", "id=4321&view=post&id=4321");
        assert_eq!(candidates.map(|rule| rule.line).collect::<Vec<_>>(), [Some(4322)]);
    }
}
