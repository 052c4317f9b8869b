//! What all pages share: assets, the content security policy, and errors.

use serde_json::json;

use crate::support::{Setup, TestServer};

#[tokio::test]
async fn every_link_leads_somewhere_and_every_page_has_the_strict_policy() {
    let pages = TestServer::start().await;
    let admin = pages.operator();
    admin.deploy("docs", &[("index.html", "first")]).await.assert_ok();
    admin.deploy("docs", &[("index.html", "second")]).await.assert_ok();
    let found = admin.crawl().await;
    for (address, reply) in &found {
        let sources = found.iter().filter(|(_, page)| page.links().contains(address));
        assert_eq!(
            reply.status,
            200,
            "{address}, from {:?}",
            sources.map(|it| it.0).collect::<Vec<_>>()
        );
        let policy = reply.header("content-security-policy").unwrap();
        assert!(
            policy.starts_with("default-src 'none'") && policy.contains("frame-ancestors 'none'")
        );
        assert!(!policy.contains("unsafe"), "{address}: {policy}");
        assert_eq!(reply.header("access-control-allow-origin"), None, "{address}");

        for link in reply.links() {
            let Some((path, id)) = link.split_once('#').filter(|_| !link.contains("://")) else {
                continue;
            };
            let target = if path.is_empty() { reply } else { &found[path] };
            assert!(target.text().contains(&format!("id=\"{id}\"")), "{address} links to {link}");
        }
    }
}

#[tokio::test]
async fn an_asset_is_kept_for_good_only_under_its_current_address() {
    let pages = TestServer::start().await;
    let admin = pages.operator();
    let links = admin.browse("/sites").await.links();
    let current =
        admin.get(links.iter().find(|link| link.contains("base.css")).unwrap()).await.assert_ok();
    assert_eq!(current.header("cache-control"), Some("private, max-age=31536000, immutable"));
    assert_eq!(current.header("content-type"), Some("text/css; charset=utf-8"));
    assert_eq!(admin.get("/assets/base.css?v=old").await.header("cache-control"), Some("no-store"));
    admin.get("/assets/..%2FCargo.toml").await.assert_status(404);
}

#[tokio::test]
async fn a_page_asks_for_no_asset_that_its_reader_may_not_have() {
    let pages = Setup::new()
        .grant("ann@example.com", json!({"access": "view"}))
        .grant("tag:monitoring", json!({"access": "metrics"}))
        .grant("tag:monitoring", json!({"access": "view", "site": ["docs"]}))
        .start()
        .await;
    let refusal = pages.person("ann@example.com").browse("/audit").await.assert_status(403);
    refusal.assert_says("/assets/").assert_says("needs admin access").assert_says("tag:pages");
    pages.person("tag:printer").browse("/sites").await.assert_status(403).assert_omits("/assets/");

    let whoami = pages.person("tag:monitoring").browse("/whoami").await.assert_ok();
    assert!(
        whoami.header("content-security-policy").unwrap().contains("style-src 'unsafe-inline'")
    );
    whoami.assert_omits("/assets/").assert_says("<style>").assert_says("unknown key");
}
