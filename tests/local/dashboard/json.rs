//! The JSON forms of the pages, compared with replies recorded from Go tspages 0.4.

use std::mem::discriminant;

use serde_json::{Value, json};

use crate::support::{Person, Setup, TestServer};

const RECORDED: &str = include_str!("../../fixtures/tspages-0.4-answers.json");

/// These fields differ from run to run. Every other field must have the recorded value.
const VARYING_FIELDS: [&str; 12] = [
    "id",
    "active_deployment_id",
    "created_at",
    "created_by",
    "last_deployed_at",
    "last_deployed_by",
    "failed_reason",
    "size_bytes",
    "dns_suffix",
    "name",
    "requests",
    "sparkline",
];

/// The uploads of the recording. Returns the id of the one that is live on `docs`.
async fn replay(admin: &Person) -> String {
    admin.deploy("docs", &[("index.html", "first")]).await.assert_ok();
    let live = admin.deploy("docs", &[("index.html", "second")]).await.deployment_id();
    admin.deploy("docs", &[("tspages.toml", "trailing_slash = 1")]).await.assert_status(400);
    admin.deploy("demo", &[("index.html", "demo")]).await.assert_ok();
    live
}

/// We may add fields, but none may go or change its type.
fn assert_covers(ours: &Value, recorded: &Value, place: &str) {
    match recorded {
        Value::Object(fields) => {
            // A failed upload keeps no files here, and so has no size.
            let is_kept = |name: &str| name != "size_bytes" || !fields.contains_key("failed");
            for (name, value) in fields.iter().filter(|(name, _)| is_kept(name)) {
                assert_covers(&ours[name], value, &format!("{place} {name}"));
            }
        }
        Value::Array(items) => {
            assert_eq!(ours.as_array().unwrap().len(), items.len(), "{place}");
            for (index, item) in items.iter().enumerate() {
                assert_covers(&ours[index], item, &format!("{place} {index}"));
            }
        }
        _ if VARYING_FIELDS.contains(&place.rsplit(' ').next().unwrap()) => {
            assert_eq!(discriminant(ours), discriminant(recorded), "{place} is {ours}");
        }
        _ => assert_eq!(ours, recorded, "{place}"),
    }
}

#[tokio::test]
async fn each_json_page_has_the_recorded_fields() {
    let pages = TestServer::start().await;
    let admin = pages.operator();
    let live = replay(&admin).await;
    for site in ["docs", "demo"] {
        admin.visit(site, "/").await.assert_ok();
    }
    let recorded: Value = serde_json::from_str(RECORDED).unwrap();
    for path in [
        "/sites.json",
        "/sites/docs.json",
        "/sites/docs/deployments.json",
        "/sites/docs/deployments/ab7e1e57.json",
        "/deployments.json",
    ] {
        let ours = admin.get(&path.replace("ab7e1e57", &live)).await.assert_ok().json();
        assert_covers(&ours, recorded.get(format!("GET {path}")).unwrap(), path);
    }
}

/// For reports, whose lists and values depend on the time and the visitors. Go has `null` for an empty list.
fn assert_same_shape(ours: &Value, recorded: &Value, place: &str) {
    match recorded {
        Value::Object(fields) => {
            for (name, value) in fields {
                assert_same_shape(&ours[name], value, &format!("{place} {name}"));
            }
        }
        Value::Array(items) => assert_same_shape(&ours[0], &items[0], place),
        Value::Null => assert!(ours.is_array(), "{place} is {ours}"),
        _ => assert_eq!(discriminant(ours), discriminant(recorded), "{place} is {ours}"),
    }
}

#[tokio::test]
async fn each_report_has_the_recorded_fields() {
    let pages = Setup::new().grant("ines@example.com", json!({"access": "view"})).start().await;
    let admin = pages.operator();
    replay(&admin).await;
    pages.person("ines@example.com").visit("docs", "/").await.assert_ok();
    let mut recorded: Value = serde_json::from_str(RECORDED).unwrap();
    for page in ["/sites/docs/analytics", "/analytics", "/webhooks"] {
        let path = format!("{page}.json?range=PT1H");
        let mut report = recorded.get_mut(format!("GET {path}")).unwrap().take();
        // Only a tailnet names a device's system, so here that list is empty.
        report.get_mut("os").map(Value::take);
        assert_same_shape(&admin.get(&path).await.assert_ok().json(), &report, &path);
    }
}

#[tokio::test]
async fn json_is_for_those_who_ask_and_names_its_page_and_feed() {
    let pages = TestServer::start().await;
    let admin = pages.operator();
    let deployment = format!("/sites/docs/deployments/{}", replay(&admin).await);
    for (path, feed) in [
        ("/sites", Some("/feed.atom")),
        ("/sites/docs", Some("/sites/docs/feed.atom")),
        ("/sites/docs/deployments", Some("/sites/docs/feed.atom")),
        ("/deployments", Some("/feed.atom")),
        (&deployment, None),
        ("/sites/docs/settings", None),
        ("/sites/docs/audit", None),
        ("/audit", None),
        ("/connectors", None),
        ("/settings", None),
    ] {
        assert!(admin.get(path).header("accept", "*/*").await.assert_ok().is_page(), "{path}");
        let as_json = admin.get(path).header("accept", "application/json").await.assert_ok();
        assert_eq!(as_json.json(), admin.browse(&format!("{path}.json")).await.json());

        let mut links = vec![format!(r#"<{path}>; rel="alternate"; type="text/html""#)];
        links.extend(
            feed.map(|feed| format!(r#"<{feed}>; rel="alternate"; type="application/atom+xml""#)),
        );
        assert_eq!(as_json.header("link").unwrap(), links.join(", "));
    }
    admin.get("/sites/docs.html").await.assert_ok().assert_says("<h1>docs</h1>");
    admin.get(&format!("{deployment}.html")).await.assert_ok().assert_says("index.html");
}

#[tokio::test]
async fn what_does_not_exist_is_told_only_to_those_who_may_know() {
    let pages =
        Setup::new().grant("tag:ci", json!({"access": "deploy", "sites": ["docs"]})).start().await;
    let (admin, ci) = (pages.operator(), pages.person("tag:ci"));
    replay(&admin).await;
    let error = async |path| admin.get(path).await.assert_status(404).json();
    assert_eq!(error("/sites/gone.json").await, json!({"error": "site not found"}));
    assert_eq!(
        error("/sites/docs/deployments/0.json").await,
        json!({"error": "deployment not found"})
    );
    let none = admin.get("/sites/gone/deployments.json").await.json();
    assert_eq!(none, json!({"deployments": [], "page": 1, "total_pages": 1}));

    let refusal = async |site| ci.browse(&format!("/sites/{site}")).await.assert_status(403).text();
    assert_eq!(refusal("demo").await.replace("demo", "gone"), refusal("gone").await);
}
