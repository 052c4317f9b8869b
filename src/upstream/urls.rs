//! Appends a caller's path and query to a configured base URL, without letting them escape or override it.

use percent_encoding::percent_decode_str;
use url::Url;

/// Whether a server could find a `..` segment in `path`, even one that percent-decodes repeatedly or
/// treats `\` and `;` as separators.
pub fn has_path_traversal(path: &str) -> bool {
    let mut path = path.to_owned();
    for _ in 0..3 {
        path = percent_decode_str(&path).decode_utf8_lossy().into_owned();
    }
    path.split(['/', '\\', ';']).any(|segment| segment.trim() == "..")
}

/// The admin configured the query parameters of `base`, so they replace the caller's of the same name.
pub fn upstream_url(base: &Url, path: &str, query: Option<&str>) -> Url {
    let mut url = base.clone();
    if !path.is_empty() {
        url.set_path(&format!("{}{path}", base.path().trim_end_matches('/')));
    }
    url.set_query(query);
    remove_parameters(&mut url, |name| base.query_pairs().any(|(fixed, _)| fixed == name));
    if base.query().is_some() {
        url.query_pairs_mut().extend_pairs(base.query_pairs());
    }
    url
}

/// The other parameters keep their exact encoding, because a signature may cover them.
pub fn remove_parameters(url: &mut Url, should_remove: impl Fn(&str) -> bool) {
    let is_kept = |pair: &&str| {
        form_urlencoded::parse(pair.as_bytes()).any(|(name, _)| !should_remove(&name))
    };
    let kept =
        url.query().unwrap_or_default().split('&').filter(is_kept).collect::<Vec<_>>().join("&");
    url.set_query(Some(kept.as_str()).filter(|kept| !kept.is_empty()));
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn no_path_leaves_the_connectors_url(path in r"/(/|\\|\.|%2e|%2E|%2f|%5c|%25|@|:|;|a){0,10}") {
            let url = upstream_url(&"https://api.example/v2/".parse().unwrap(), &path, None);
            prop_assert!(has_path_traversal(&path) || url.as_str().starts_with("https://api.example/v2/"), "{url}");
        }
    }
}
