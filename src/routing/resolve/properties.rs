//! Properties of every site, whatever its files, settings and rules.

use proptest::prelude::*;
use reqwest::Url;
use unicode_normalization::UnicodeNormalization;

use super::tests::Fixture;
use super::*;
use crate::routing::test_support::seeded;

const HOME: &str = "https://docs.example/";

/// The alphabet is small, so that names, rules and URLs often match each other.
fn names() -> impl Strategy<Value = Vec<String>> {
    let segment =
        "(a|b|index|\\.|\\.html|\\.html|\\.htm|\\.HTML|%|%41|%2F|\\?|#| |\\+|é|:|\\*){1,3}";
    let is_stored =
        |name: &String| name.split('/').all(|segment| segment != "." && segment != "..");
    let name = prop::collection::vec(segment, 1..3)
        .prop_map(|segments| segments.join("/"))
        .prop_filter("dots", is_stored);
    let common = "(a|b)(/a|/b|/index)?(\\.html)?";
    prop::collection::vec(prop_oneof![name, common], 0..8)
}

fn settings() -> impl Strategy<Value = String> {
    "spa_routing = (true|false)\ndirectory_listing = (true|false)\nhtml_extensions = (true|false)\n\
     trailing_slash = '(|add|remove)'\nindex_page = '(|a|b\\.html|a/index\\.html)'"
}

fn rules() -> impl Strategy<Value = String> {
    "((/a|/b|/:x){0,2}(/|\\.html|/\\*|\\*)( q=:x)? (/a|/b|/:x|/:splat){1,2}(|/|\\.html|:splat|\\?q=1) (301|302|200|404)!?\n){0,5}"
}

/// Mostly forced rules, some with a host, a query or a condition. All targets are on the site.
fn hiding_rules() -> impl Strategy<Value = String> {
    "((|||https://docs\\.example|http://docs\\.example|https://other\\.example)\
     (/a|/b|/index|/:x){0,2}(/|\\.html|/\\*|\\*)(||| q=1) (/a|/b|/:x|/:splat){1,2}(|/|\\.html) \
     (301!|200!|404!|410!|302)(||| Cookie=a| Language=de)\n){0,4}"
}

fn urls() -> impl Strategy<Value = String> {
    let wild =
        "/(a|b|/|/|\\.|\\.\\.|%2e|%2F|%5C|\\\\|%09|%0D%0A|%00|%FF|@|other\\.example|\\.html){0,7}";
    let query = "(\\?q=(a|/|//|%5C|%09|other\\.example){0,3})?";
    (prop_oneof![wild, "(/a|/b){1,2}(|/|\\.html)"], query).prop_map(|(path, query)| path + &query)
}

/// Follows redirects as a browser does: with the WHATWG URL parser, and at most 20 times.
fn browse(site: &Fixture, first: &str) -> Result<Resolution, TestCaseError> {
    let (mut address, mut sent) = (Url::parse(HOME).unwrap(), first.to_owned());
    for _ in 0..=20 {
        let resolution = site.resolve(&sent, &[]);
        let Resolution::Redirect { location, .. } = resolution else { return Ok(resolution) };
        prop_assert!(
            location.bytes().all(|byte| byte.is_ascii_graphic()),
            "{sent} leads to {location:?}"
        );
        address = address.join(&location)?;
        prop_assert!(address.as_str().starts_with(HOME), "{sent} leads to {location}");
        sent = address.as_str()[HOME.len() - 1..].to_owned();
    }
    Err(TestCaseError::fail(format!("{first} loops")))
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn every_url_ends_on_this_host_and_within_the_deployment(
        names in names(), toml in settings(), rules in rules(), urls in prop::collection::vec(urls(), 8),
    ) {
        let site = Fixture::new(names, &toml, &rules);
        for url in urls {
            match browse(&site, &url)? {
                Resolution::File { path, .. } => prop_assert!(site.names.has_file(&path[1..])),
                Resolution::Listing { folder } => prop_assert!(site.names.has_folder(&folder[1..])),
                _ => {}
            }
        }
    }

    #[test]
    fn every_file_is_reached_by_its_own_name_in_either_unicode_form(names in names(), toml in settings()) {
        let site = Fixture::new(names, &toml, "/* /index.html 200");
        for name in &site.names {
            for form in [name.clone(), name.nfd().collect()] {
                let resolution = browse(&site, &format!("/{}", url::encode_path(&form)))?;
                prop_assert_eq!(resolution, Resolution::File { status: StatusCode::OK, path: format!("/{name}") });
            }
        }
    }

    #[test]
    fn a_visible_file_is_one_that_a_browser_gets(names in names(), toml in settings(), rules in hiding_rules()) {
        let site = Fixture::new(names, &toml, &rules);
        let resolvers = [site.resolver(), site.resolver_without_origin()];
        for name in site.names.iter().filter(|name| resolvers.iter().any(|it| it.is_visible(name))) {
            let end = browse(&site, &format!("/{}", url::encode_path(name)))?;
            prop_assert!(matches!(&end, Resolution::File { path, .. } if path[1..] == **name), "{name}: {end:?}");
        }
    }

    #[test]
    fn a_file_that_a_browser_gets_at_all_its_urls_is_visible(names in names(), toml in settings(), rules in hiding_rules()) {
        let site = Fixture::new(names, &toml, &rules);
        let without_rules = Fixture::new(site.names.clone(), &toml, "");
        for name in &site.names {
            // Every prefix of the name that reaches the file without rules is one of its URLs.
            let path = format!("/{name}");
            let prefixes = (1..=path.len()).filter_map(|end| path.get(..end));
            let mut is_served = true;
            for url in prefixes.map(url::encode_path) {
                let gets_file = |end| matches!(end, Resolution::File { path: sent, .. } if sent == path);
                is_served &= !gets_file(browse(&without_rules, &url)?) || gets_file(browse(&site, &url)?);
            }
            prop_assert!(!is_served || site.resolver().is_visible(name), "{name}");
        }
    }

    #[test]
    fn only_a_forced_rule_hides_a_file(names in names(), toml in settings(), rules in rules()) {
        let site = Fixture::new(names, &toml, &rules.replace('!', ""));
        for name in &site.names {
            prop_assert_eq!(site.resolver().visible_file(&format!("/{name}")), Some(name.clone()));
        }
    }
}
