//! Whatever users name or write stays text: in pages, feeds, JSON, headers and logs.

use serde_json::json;

use crate::support::{Mock, Person, Setup, TestServer};

/// Each kind of text has an element of its own, so that a failure names the kind.
const KINDS: [&str; 11] = [
    "user",
    "file",
    "path",
    "message",
    "commit",
    "rule",
    "header",
    "warning",
    "failure",
    "grant",
    "connector",
];

const USER: &str = "\"'><x-user>@example.com";

fn encoded(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

async fn server() -> TestServer {
    let peer = Mock::agreeable().await.url;
    let connector = json!({"protocol": "http", "url": peer, "description": "\"'><x-connector>"});
    Setup::new()
        .env("TSPAGES_LOG_LEVEL", "debug")
        .env("TSPAGES_WEBHOOK_ALLOW", "127.0.0.1")
        .file("tspages.toml", format!("[defaults]\nwebhook_url = '{peer}'"))
        .connector("api", connector)
        .grant(USER, json!({"access": "admin"}))
        .grant(USER, json!({"access": "view", "\"'><x-grant>": 1}))
        .aperture_grant(USER, json!({"role": "admin", "connectors": ["api/**"]}))
        .start()
        .await
}

async fn deploy_markup(user: &Person) {
    let message = encoded("\"'><x-message>]]>&amp;\u{1b}[2J\u{0}\nlevel=FORGED");
    let target = format!("docs?message={message}&commit={}", encoded("\"'><x-commit>"));
    let files = [
        ("index.html", "home"),
        ("\"'><x-file>.html", "page"),
        ("_redirects", "/\"'><x-rule> /new\n\"'><x-warning> /new"),
        ("_headers", "/*\n  X-Note: \"'><x-header>"),
    ];
    user.deploy("docs", &files[..1]).await.assert_ok();
    user.deploy(&target, &files).await.assert_ok();
    user.deploy("docs", &[("../\"'><x-failure>", "")]).await.assert_status(400);
    user.visit("docs", "/%22'%3E%3Cx-file%3E").await.assert_ok();
    user.visit("docs", "/%22'%3E%3Cx-path%3E%0Alevel=FORGED").await.assert_status(404);
}

#[tokio::test]
async fn no_page_feed_or_json_has_a_users_markup() {
    let pages = server().await;
    let user = pages.person(USER);
    deploy_markup(&user).await;

    let mut shown = String::new();
    let found = user.crawl().await;
    for start in ["/analytics", "/webhooks/msg_", "/connectors", "/settings"] {
        assert!(found.keys().any(|address| address.starts_with(start)), "{start}");
    }
    for (address, reply) in found {
        let reply = reply.assert_ok().assert_omits("<x-").assert_omits("\"'>");
        shown += &reply.text();
        if reply.is_page() && !address.contains('?') {
            user.get(&format!("{address}.json")).await.assert_omits("<x-");
        }
    }
    for kind in KINDS {
        assert!(shown.contains(&format!("&#60;x-{kind}&#62;")), "no page shows the {kind}");
    }

    let feed = user.get("/feed.atom").await.assert_says("x-message").assert_omits("]]>").text();
    assert!(!feed.contains(['\u{0}', '\u{1b}']), "XML cannot hold control characters");
}

#[tokio::test]
async fn what_an_address_says_is_not_played_back() {
    let pages = server().await;
    let user = pages.person(USER);
    deploy_markup(&user).await;
    let id = user.deployments("docs").await[1]["id"].as_str().unwrap().to_owned();
    let markup = encoded("\"'><x-query>\r\nX-Forged: 1");
    let names =
        format!("q state sort page change who access action range event status done {markup}");
    let query: Vec<_> = names.split(' ').map(|name| format!("{name}={markup}")).collect();
    let query = query.join("&");
    for path in [
        "/sites",
        "/audit",
        "/analytics",
        "/webhooks",
        &format!("/webhooks/{markup}"),
        "/sites/docs/settings",
        &format!("/sites/docs/deployments/{id}"),
        &format!("/sites/docs/deployments/{markup}"),
        &format!("/sites/{markup}"),
        &format!("/help/{markup}"),
    ] {
        for suffix in ["", ".json"] {
            let reply = user.browse(&format!("{path}{suffix}?{query}")).await.assert_omits("<x-");
            assert!(reply.status < 500, "{path}");
            assert!(!format!("{:?}", reply.headers).to_lowercase().contains("forged"), "{path}");
        }
    }
}

#[tokio::test]
async fn no_text_forges_a_line_or_a_field_of_the_log() {
    let pages = server().await;
    deploy_markup(&pages.person(USER)).await;
    let log = pages.log();
    assert!(log.contains(r#"caller="\"'><x-user>@example.com""#), "{log}");
    for line in log.lines().filter(|line| !line.starts_with("tspages is ready")) {
        assert!(line.starts_with("time=") && !line.contains(char::is_control), "{line}");
        assert!(!line.contains(" level=FORGED"), "{line}");
    }
}
