//! What holds for every site, whatever its files, settings and rules.

use proptest::prelude::*;
use reqwest::Url;
use unicode_normalization::UnicodeNormalization;

use super::tests::Fixture;
use super::*;
use crate::routing::tests::seeded;

const HOME: &str = "https://docs.example/";

/// Few letters, so that names, rules and URLs often meet.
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

fn urls() -> impl Strategy<Value = String> {
    let wild =
        "/(a|b|/|/|\\.|\\.\\.|%2e|%2F|%5C|\\\\|%09|%0D%0A|%00|%FF|@|other\\.example|\\.html){0,7}";
    let query = "(\\?q=(a|/|//|%5C|%09|other\\.example){0,3})?";
    (prop_oneof![wild, "(/a|/b){1,2}(|/|\\.html)"], query).prop_map(|(path, query)| path + &query)
}

/// Follows redirects with the URL parser of browsers, and as many as they would.
fn browse(site: &Fixture, first: &str) -> Result<Answer, TestCaseError> {
    let (mut address, mut sent) = (Url::parse(HOME).unwrap(), first.to_owned());
    for _ in 0..=20 {
        let answer = site.resolve(&sent, &[]);
        let Answer::Redirect { location, .. } = answer else { return Ok(answer) };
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
                Answer::File { path, .. } => prop_assert!(site.names.has(&path[1..])),
                Answer::Listing { folder } => prop_assert!(site.names.has_under(&folder[1..])),
                _ => {}
            }
        }
    }

    #[test]
    fn every_file_is_reached_by_its_own_name_in_either_unicode_form(names in names(), toml in settings()) {
        let site = Fixture::new(names, &toml, "/* /index.html 200");
        for name in &site.names {
            for spelling in [name.clone(), name.nfd().collect()] {
                let answer = browse(&site, &format!("/{}", url::encode_path(&spelling)))?;
                prop_assert_eq!(answer, Answer::File { status: StatusCode::OK, path: format!("/{name}") });
            }
        }
    }
}
