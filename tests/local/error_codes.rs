//! Every error names its cause in the `Tspages-Error` header.

use std::collections::BTreeSet;

use serde_json::json;

use crate::support::{Reply, Setup, TestServer};

const HOME: [(&str, &str); 1] = [("index.html", "home")];
const FORMATS: [&str; 3] = ["application/json", "text/html", "*/*"];

#[track_caller]
fn assert_error(reply: Reply, status: u16, code: &str) {
    let reply = reply.assert_status(status);
    assert_eq!(reply.header("tspages-error"), Some(code), "{}: {}", reply.request, reply.text());
}

#[tokio::test]
async fn each_cause_has_its_code_in_every_format() {
    let pages = Setup::new().env("TSPAGES_MAX_SITES", "1").start().await;
    let admin = pages.operator();
    let failed = admin.upload("docs", b"PK\x03\x04 cut short".as_slice());
    let files = [HOME[0], ("tspages.toml", "analytics = false")];
    let deployed = admin.deploy("docs", &files).await;
    assert_eq!(deployed.header("tspages-error"), None);
    let live = deployed.deployment_id();
    assert_error(failed.await, 400, "invalid_upload");
    let deployments = admin.deployments("docs").await;
    let failed = deployments[1]["id"].as_str().unwrap();

    for (method, path, status, code) in [
        ("GET", "/sites/other", 404, "site_not_found"),
        ("POST", "/deploy/docs/00000000/activate", 404, "deployment_not_found"),
        ("GET", "/webhooks/msg_1", 404, "delivery_not_found"),
        ("GET", "/sites/docs/analytics", 404, "analytics_disabled"),
        ("PUT", "/uploads/docs/00000000", 410, "upload_not_found"),
        ("POST", "/sites?name=docs", 409, "site_exists"),
        ("POST", "/sites?name=other", 409, "too_many_sites"),
        ("GET", "/deploy/Not_A_Name", 400, "invalid_site_name"),
        ("POST", "/sites?name=Not_A_Name", 400, "invalid_site_name"),
        ("DELETE", &format!("/deploy/docs/{live}"), 409, "deployment_is_live"),
        ("POST", &format!("/deploy/docs/{failed}/activate"), 409, "deployment_failed"),
        ("POST", "/sites/docs/rollback", 409, "nothing_to_roll_back"),
        ("PUT", "/deploy/docs", 400, "invalid_upload"),
        ("PUT", "/deploy/docs?preview=", 400, "invalid_preview_name"),
        ("GET", "/v1/connectors/other/a", 404, "connector_not_found"),
        ("GET", "/nothing/here", 404, "not_found"),
        ("PATCH", "/sites", 405, "method_not_allowed"),
        ("GET", "/analytics?range=P99Y", 400, "bad_request"),
    ] {
        for format in FORMATS {
            assert_error(admin.call(method, path).header("accept", format).await, status, code);
        }
    }
    assert_error(admin.visit("other", "/").await, 404, "not_found");
    assert_error(admin.call_host("example.com", "GET", "/sites").await, 421, "bad_request");
}

#[tokio::test]
async fn an_upload_is_told_whether_its_size_or_its_settings_are_at_fault() {
    let pages = Setup::new().env("TSPAGES_MAX_FILES", "2").start().await;
    let admin = pages.operator();
    let too_many = [HOME[0], ("a.html", "a"), ("b.html", "b")];
    assert_error(admin.deploy("docs", &too_many).await, 413, "upload_too_large");
    let bad_settings = [HOME[0], ("tspages.toml", "trailing_slash = 1")];
    assert_error(admin.deploy("docs", &bad_settings).await, 400, "invalid_site_config");
}

#[tokio::test]
async fn the_grants_file_has_codes_in_its_api_and_in_its_editor() {
    let pages = TestServer::start().await;
    let admin = pages.operator();
    let hash = admin.get("/api/config").await.assert_ok().json()["hash"].take();
    let save = |edit| admin.call("PUT", "/api/config").json(&edit);
    assert_error(save(json!({"config": "{", "hash": hash})).await, 400, "invalid_grants_file");
    assert_error(save(json!({"config": "{}", "hash": "old"})).await, 409, "grants_file_changed");

    let form = admin.call("POST", "/settings").body("config=%7B%7D&hash=old");
    let form = form.header("content-type", "application/x-www-form-urlencoded");
    assert_error(form.header("accept", "text/html").await, 409, "grants_file_changed");
}

#[tokio::test]
async fn the_code_of_a_refusal_does_not_tell_whether_the_site_exists() {
    let pages = Setup::new().grant("tag:ci", json!({"access": "deploy", "sites": ["own"]}));
    let pages = pages.start().await;
    pages.operator().deploy("secret", &HOME).await.assert_ok();
    for who in ["tag:ci", "stranger@example.com"].map(|who| pages.person(who)) {
        for site in ["secret", "absent"] {
            for format in FORMATS {
                let page = who.get(&format!("/sites/{site}")).header("accept", format);
                assert_error(page.await, 403, "missing_grant");
            }
            assert_error(who.deploy(site, &HOME).await, 403, "missing_grant");
            assert_error(who.visit(site, "/").await, 403, "missing_grant");
        }
    }
    // The message says as much to someone who may deploy to the site.
    assert_error(pages.person("tag:ci").deploy("own", &HOME).await, 403, "cannot_create_site");
}

#[tokio::test]
async fn the_manual_lists_exactly_the_codes_of_the_openapi_description() {
    let pages = TestServer::start().await;
    let description = pages.operator().get("/openapi.json").await.assert_ok().json();
    let described = description["components"]["schemas"]["ErrorCode"]["enum"].as_array().unwrap();
    let described: BTreeSet<_> = described.iter().map(|code| code.as_str().unwrap()).collect();

    let (_, section) = include_str!("../../docs/api.md").split_once("\n## Errors\n").unwrap();
    let rows = section.lines().take_while(|line| !line.starts_with("## "));
    let documented: BTreeSet<_> =
        rows.filter_map(|row| row.strip_prefix("| `")?.split('`').next()).collect();
    assert_eq!(documented, described);
}
