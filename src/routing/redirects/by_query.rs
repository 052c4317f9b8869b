//! Finds rules by a value in the query. A site that was moved from a CMS can have thousands for one path:
//! `/index.php page=about /about`.

use std::collections::HashMap;

use super::Rule;
use crate::routing::index::key;

type Pair = (String, String);

/// Positions of rules, by their path and then by one of the pairs that they ask for.
#[derive(Debug, Default)]
pub struct ByQuery(HashMap<Box<str>, HashMap<Pair, Vec<usize>>>);

impl ByQuery {
    /// A rule with a condition is left out, since it bears on `Vary` whatever the query.
    pub fn takes(rule: &Rule) -> bool {
        rule.source.exact().is_some()
            && rule.conditions.is_empty()
            && rule.query.fixed_pairs().next().is_some()
    }

    /// Each rule is filed under its rarest pair.
    pub fn new(rules: &[Rule]) -> Self {
        let taken = || rules.iter().enumerate().filter(|(_, rule)| Self::takes(rule));
        let mut uses = HashMap::<&Pair, usize>::new();
        for pair in taken().flat_map(|(_, rule)| rule.query.fixed_pairs()) {
            *uses.entry(pair).or_default() += 1;
        }

        let mut index = Self::default();
        for (position, rule) in taken() {
            let rarest = rule.query.fixed_pairs().min_by_key(|pair| uses[pair]);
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
