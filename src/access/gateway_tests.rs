use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use super::*;

const CONNECTORS: [(&str, &str); 2] = [("a", "mcp"), ("b", "http")];

/// Has `from_file` by the grants file, and `from_policy` by the tailnet policy.
fn caller_with(from_file: &[Value], from_policy: &[Value]) -> (Caller, Checker) {
    let mut file = json!({
        "grants": [{"src": ["*"], "app": {APERTURE_CAPABILITY: from_file}}],
        "flags": {"connectors": {"value": true}},
    });
    for (id, protocol) in CONNECTORS {
        file["connectors"]["servers"][id] =
            json!({"protocol": protocol, "url": "https://a.example"});
    }
    let checker = Checker::new("example.com/cap/pages");
    checker.use_file(GrantsFile::parse(&file.to_string(), checker.capability()).unwrap().0);
    let policy = CapMap::from([(APERTURE_CAPABILITY.to_owned(), from_policy.to_vec())]);
    (
        checker.peer(
            Key::<Caller>::default(),
            Identity::acting_as("ines@example.com").unwrap(),
            &policy,
        ),
        checker,
    )
}

fn caller(objects: &[Value]) -> Caller {
    caller_with(objects, &[]).0
}

#[test]
fn the_highest_role_wins_in_any_order() {
    let (user, admin) = (json!({"role": "user"}), json!({"role": "admin"}));
    assert!(caller(std::slice::from_ref(&user)).may_configure().is_err());
    assert!(caller(&[user.clone(), admin.clone()]).may_configure().is_ok());
    assert!(caller_with(&[admin], &[user]).0.may_configure().is_ok());
}

#[test]
fn the_most_specific_models_glob_takes_effect_and_then_the_earliest() {
    let grant = |glob, mark| json!({"role": "user", "models": glob, "add_headers": [format!("Mark: {mark}")]});
    let from_file = [grant("**", "all"), grant("lab/**", "first"), grant("lab/**", "second")];
    let (caller, _) =
        caller_with(&from_file, &[grant("lab/**", "policy"), grant("lab/big", "exact")]);
    let mark = |provider, model| {
        caller.may_use_model(provider, model).unwrap().add_headers()["mark"].clone()
    };
    assert_eq!(
        [mark("lab", "big"), mark("lab", "small"), mark("other", "big")],
        ["exact", "first", "all"]
    );
}

#[test]
fn models_take_a_role_and_connectors_do_not() {
    let caller = caller(&[json!({"models": "**", "connectors": ["**"]})]);
    assert!(caller.may_use_model("lab", "big").is_err());
    assert!(caller.may_use_item("a", Category::Tools, "search").is_ok());
    assert!(caller.view_scope().is_err());
}

#[test]
fn each_older_field_opens_only_its_own_category() {
    for granted in Category::ALL {
        for glob in ["a/search", "a/*", "a/**", "*/*", "**/search", "**"] {
            let (caller, checker) =
                caller_with(&[json!({format!("mcp_{}", granted.name()): glob})], &[]);
            let opened =
                Category::ALL.map(|category| caller.may_use_item("a", category, "search").is_ok());
            assert_eq!(opened, Category::ALL.map(|category| category == granted), "{glob}");
            assert!(
                caller.may_use_connector(checker.file().upstreams.connector("b").unwrap()).is_err()
            );
        }
    }
}

#[test]
fn a_bad_object_grants_nothing_and_says_why() {
    let cases = [
        (json!("admin"), "write an object"),
        (json!({"role": "Admin"}), r#""user" or "admin""#),
        (json!({"role": "user", "model": "**"}), r#"unknown key "model""#),
        (json!({"role": "user", "models": ["**"]}), "one string"),
        (json!({"connectors": "a/**"}), "a list"),
        (json!({"mcp_tools": "search"}), "server/item"),
        (json!({"models": "**", "add_headers": ["hunter2"]}), "Name: value"),
        (json!({"models": "**", "add_header": ["Key: hunter2"]}), r#"unknown key "add_header""#),
        (json!([{"models": "**", "add_headers": ["Key: hunter2"]}]), "write an object"),
        (json!({"models": "**", "add_headers": ["Content-Length: 0"]}), "frames"),
    ];
    for (bad, reason) in cases {
        let caller = caller(std::slice::from_ref(&bad));
        assert!(caller.has_any_grant().is_err(), "{bad}");
        let rejected = &caller.rejected_grants()[0];
        assert!(
            rejected.reason.contains(reason) && !rejected.grant.to_string().contains("hunter2"),
            "{rejected:?}"
        );
    }
}

#[test]
fn a_doubtful_field_is_reported_and_the_rest_of_its_object_counts() {
    let cases = [
        ("quotas", json!([{"bucket": "daily"}]), "does not act on"),
        ("send_hooks", json!([]), "does not act on"),
        ("enable_cors", json!(true), "does not act on"),
        ("add_headers", json!(["A: b"]), "its own object"),
        ("models", json!("big"), "matches no model"),
        ("connectors", json!(["a/*"]), "matches no tool"),
        ("connectors", json!(["a/tool/search"]), "matches no tool"),
    ];
    for (key, value, reason) in cases {
        let caller = caller(&[json!({"role": "admin", key: value})]);
        assert!(caller.may_configure().is_ok(), "{key}");
        assert!(caller.rejected_grants()[0].reason.contains(reason), "{key}");
    }
}

#[test]
fn an_admin_by_the_policy_cannot_be_locked_out_by_the_file() {
    let admin = [json!({"role": "admin"})];
    let holds =
        |caller: Caller| caller.may_configure().unwrap().holds_under(&GrantsFile::default());
    assert!(holds(caller_with(&admin, &admin).0));
    assert!(!holds(caller(&admin)));
}

#[test]
fn credentials_follow_a_person_across_devices_but_not_a_tag() {
    let checker = caller_with(&[json!({"connectors": ["**"]})], &[]).1;
    let holder = |owner: &Owner, id: &str| {
        let device = Device { id: id.to_owned(), ..Device::default() };
        let caller = checker.peer(
            Key::<Caller>::default(),
            Identity::Peer { owner: owner.clone(), device },
            &CapMap::new(),
        );
        caller.may_use_gateway().unwrap().holder().to_owned()
    };
    let person = Owner::User(User { id: "1".to_owned(), ..User::default() });
    let tag = Owner::Tags(vec!["tag:ci".to_owned()]);
    assert_eq!(holder(&person, "1"), holder(&person, "2"));
    assert_ne!(holder(&tag, "1"), holder(&tag, "2"));
    assert_ne!(holder(&tag, "1"), holder(&person, "1"));
}

/// Every answer that the checker can give about a small world.
fn rights(from_file: &[Value], from_policy: &[Value]) -> Vec<bool> {
    let (caller, checker) = caller_with(from_file, from_policy);
    let mut rights = vec![caller.may_use_gateway().is_ok(), caller.may_configure().is_ok()];
    for connector in &checker.file().upstreams.connectors {
        let id = &connector.id;
        rights.extend([
            caller.may_use_connector(connector).is_ok(),
            caller.may_read_any_uri(id).is_ok(),
        ]);
        for name in ["a", "ab", "a/b"] {
            rights.push(caller.may_use_model(id, name).is_ok());
            rights.extend(
                Category::ALL.map(|category| caller.may_use_item(id, category, name).is_ok()),
            );
        }
    }
    rights
}

fn any_glob() -> impl Strategy<Value = String> {
    let segment = select(["a", "b", "a*", "*", "**", "tools", "resources", "proxy"].as_slice());
    proptest::collection::vec(segment, 1..4).prop_map(|segments| segments.join("/"))
}

fn any_object() -> impl Strategy<Value = Value> {
    prop_oneof![
        select(["user", "admin", "root"].as_slice()).prop_map(|role| json!({"role": role})),
        any_glob().prop_map(|glob| json!({"models": glob})),
        any_glob().prop_map(|glob| json!({"connectors": [glob]})),
        any_glob().prop_map(|glob| json!({"mcp_templates": glob, "quotas": []})),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn adding_a_grant_never_takes_access_away(
        objects in proptest::collection::vec(any_object(), 0..6),
        added in any_object(),
        place in any::<prop::sample::Index>(),
    ) {
        let mut more = objects.clone();
        more.insert(place.index(objects.len() + 1), added.clone());
        let before = rights(&objects, &[]);
        for after in [rights(&more, &[]), rights(&objects, &[added])] {
            prop_assert!(before.iter().zip(after).all(|(had, has)| has || !had));
        }
    }

    #[test]
    fn whoever_may_use_an_item_may_reach_its_connector(
        glob in any_glob(),
        category in select(Category::ALL.as_slice()),
        name in "[ab]{1,2}(/[ab])?",
    ) {
        let (caller, checker) = caller_with(&[json!({"connectors": [glob]})], &[]);
        let reaches = caller.may_use_connector(checker.file().upstreams.connector("a").unwrap()).is_ok();
        prop_assert!(reaches || caller.may_use_item("a", category, &name).is_err());
    }
}
