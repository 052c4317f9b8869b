use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use super::*;
use crate::names::SiteName;

const CAPABILITY: &str = "example.com/cap/pages";

fn site(name: &str) -> SiteName {
    name.parse().unwrap()
}

fn checker() -> Checker {
    Checker::new(CAPABILITY)
}

fn caller_with(objects: &[Value]) -> Caller {
    let capabilities = CapMap::from([(CAPABILITY.to_owned(), objects.to_vec())]);
    checker().peer(
        Key::<Caller>::default(),
        Identity::acting_as("ines@example.com").unwrap(),
        &capabilities,
    )
}

/// View, deploy and admin on one site.
fn rights(caller: &Caller, name: &str) -> [bool; 3] {
    let site = site(name);
    [
        caller.may_view(&site).is_ok(),
        caller.may_deploy(&site).is_ok(),
        caller.may_administer(&site).is_ok(),
    ]
}

fn file_granting(src: &str) -> String {
    json!({"grants": [{"src": [src], "app": {CAPABILITY: [{"access": "view"}]}}]}).to_string()
}

#[test]
fn grants_merge_level_by_level() {
    let caller = caller_with(&[
        json!({"access": "view"}),
        json!({"access": "deploy", "sites": ["docs"]}),
        json!({"access": "admin", "sites": ["staging-*"]}),
    ]);
    assert_eq!(rights(&caller, "other"), [true, false, false]);
    assert_eq!(rights(&caller, "docs"), [true, true, false]);
    assert_eq!(rights(&caller, "staging-1"), [true, true, true]);
}

#[test]
fn metrics_opens_no_site_and_ignores_sites() {
    let caller = caller_with(&[json!({"access": "metrics", "sites": []})]);
    assert_eq!(rights(&caller, "docs"), [false; 3]);
    assert!(caller.view_scope().is_err());
    assert!(caller.metrics_scope().unwrap().covers_every_site());
}

#[test]
fn a_bad_object_grants_nothing_and_says_why() {
    let cases = [
        (json!("admin"), "write an object"),
        (json!({"access": "owner"}), r#""access" must be"#),
        (json!({"access": "Admin"}), r#""access" must be"#),
        (json!({"sites": ["docs"]}), r#""access" must be"#),
        (json!({"access": "admin", "site": ["demo"]}), r#"unknown key "site""#),
        (json!({"access": "admin", "sites": "docs"}), "must be a list"),
        (json!({"access": "admin", "sites": ["docs", 7]}), "must be a list"),
        (json!({"access": "admin", "sites": []}), "is empty"),
        (json!({"access": "admin", "sites": ["doc["]}), "not a valid glob"),
        (json!({"access": "admin", "sites": ["docs, demo"]}), "can match no site"),
    ];
    for (bad, reason) in cases {
        assert!(caller_with(std::slice::from_ref(&bad)).has_any_grant().is_err(), "{bad}");
        let caller = caller_with(&[bad.clone(), json!({"access": "view"})]);
        assert_eq!(rights(&caller, "docs"), [true, false, false], "{bad}");
        assert!(caller.rejected_grants()[0].reason.contains(reason), "{bad}");
    }
}

#[test]
fn only_the_configured_capability_counts() {
    let capabilities =
        CapMap::from([("other.com/cap/pages".to_owned(), vec![json!({"access": "admin"})])]);
    let caller = checker().peer(
        Key::<Caller>::default(),
        Identity::acting_as("tag:ci").unwrap(),
        &capabilities,
    );
    assert!(caller.has_any_grant().is_err());
}

#[test]
fn src_matches_exactly() {
    let person = "ines@example.com, group:docs, group:eng@example.com";
    let cases = [
        ("*", person, true),
        ("*", "tag:ci", true),
        ("autogroup:member", person, true),
        ("autogroup:member", "tag:ci", false),
        ("ines@example.com", person, true),
        ("*@example.com", person, false),
        ("group:docs", person, true),
        ("docs", person, false),
        ("eng@example.com", person, true),
        ("group:eng@example.com", person, true),
        ("group:ines@example.com", person, false),
        ("tag:ci", "tag:build, tag:ci", true),
        ("tag:ci-*", "tag:ci-prod", false),
        ("tagged-devices", "tag:ci", false),
    ];
    for (src, who, expected) in cases {
        let checker = checker();
        checker.use_file(GrantsFile::parse(&file_granting(src), CAPABILITY).unwrap().0);
        let caller = checker.peer(
            Key::<Caller>::default(),
            Identity::acting_as(who).unwrap(),
            &CapMap::new(),
        );
        assert_eq!(caller.has_any_grant().is_ok(), expected, "{src} for {who}");
        assert!(
            checker
                .peer(Key::<Caller>::default(), Identity::Anonymous, &CapMap::new())
                .has_any_grant()
                .is_err()
        );
    }
}

#[test]
fn a_doubtful_entry_of_the_file_gets_a_warning() {
    let app = json!({CAPABILITY: [{"access": "view"}]});
    let cases = [
        (json!({"src": ["tag:ci-*"], "app": app}), "matches nobody"),
        (json!({"src": "*", "app": app}), "it grants nothing"),
        (json!({"src": ["*"], "srcPosture": ["posture:new"], "app": app}), "srcPosture"),
        (json!({"src": ["*"], "app": {"typo.com/cap/pages": []}}), CAPABILITY),
        (json!({"src": ["*"], "app": {CAPABILITY: [{"access": "root"}]}}), r#""access" must be"#),
    ];
    for (entry, warning) in cases {
        let (file, warnings) =
            GrantsFile::parse(&json!({"grants": [entry]}).to_string(), CAPABILITY).unwrap();
        assert!(
            warnings[0].starts_with("line 1: grant 1: ") && warnings[0].contains(warning),
            "{warnings:?}"
        );
        let identity = Identity::acting_as("tag:ci-prod").unwrap();
        assert!(file.grants_of(&identity).all(|grants| grants.valid.is_empty()), "{entry}");
    }
}

#[test]
fn the_file_is_hujson_and_nothing_looser() {
    assert!(GrantsFile::parse("// why\n{\"grants\": [/* none */],}", CAPABILITY).is_ok());
    let error = GrantsFile::parse("{\n'grants': []}", CAPABILITY).unwrap_err();
    assert!(error.to_string().contains("line 2"), "{error}");
}

#[test]
fn a_site_is_public_only_if_it_asks_and_is_allowed() {
    let public_sites = PublicSites::new(vec!["blog".parse().unwrap()]);
    let admits = |name, asks| {
        public_sites.admit(&Caller::anonymous(Key::<Caller>::default()), &site(name), asks).is_ok()
    };
    assert_eq!(
        [admits("blog", true), admits("blog", false), admits("docs", true)],
        [true, false, false]
    );
}

#[test]
fn the_grant_that_a_refusal_names_lifts_it() {
    let (checker, identity) = (checker(), Identity::acting_as("tag:ci").unwrap());
    let attempt = || checker.peer(Key::<Caller>::default(), identity.clone(), &CapMap::new());
    let grant = attempt().may_deploy(&site("docs")).unwrap_err().grant_to_ask_for();
    checker.use_file(
        GrantsFile::parse(&json!({"grants": [grant]}).to_string(), CAPABILITY).unwrap().0,
    );
    assert_eq!(rights(&attempt(), "docs"), [true, true, false]);
    assert_eq!(rights(&attempt(), "demo"), [false; 3]);
}

#[test]
fn a_grant_is_kept_if_it_only_grows() {
    let earlier = caller_with(&[json!({"access": "deploy", "sites": ["docs", "demo-*"]})]);
    for (now, is_kept) in [
        (json!({"access": "deploy", "sites": ["demo-*", "wiki", "docs"]}), true),
        (json!({"access": "admin"}), true),
        (json!({"access": "deploy", "sites": ["docs"]}), false),
        (json!({"access": "view"}), false),
        (json!({"access": "metrics"}), false),
    ] {
        assert_eq!(
            caller_with(std::slice::from_ref(&now)).has_every_grant_of(&earlier),
            is_kept,
            "{now}"
        );
    }
    let without_a_role = caller_with(&[json!({"access": "admin"})]);
    assert!(!without_a_role.has_every_grant_of(&Caller::local_operator(Key::<Caller>::default())));
}

fn any_object() -> impl Strategy<Value = Value> {
    let access = select(["view", "deploy", "admin", "metrics", "root"].as_slice());
    (access, proptest::option::of(proptest::collection::vec("[ab*?\\[\\]^]{0,4}", 0..3)))
        .prop_map(|(access, sites)| json!({"access": access, "sites": sites}))
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn rights_are_the_union_of_what_each_object_gives(
        objects in proptest::collection::vec(any_object(), 0..5),
        name in "[ab]{1,3}",
    ) {
        let alone: Vec<_> = objects.chunks(1).map(|one| rights(&caller_with(one), &name)).collect();
        let union = [0, 1, 2].map(|level| alone.iter().any(|rights| rights[level]));
        prop_assert_eq!(rights(&caller_with(&objects), &name), union);
    }
}
