//! A request has the grants on the node and those on the Service that it came through, and no others.

use reqwest::Method;
use serde_json::{Value, json};
use tokio::process::Command;

use super::start_with_sites;
use crate::support::eventually;
use crate::tailnet::{
    CAPABILITY, CONTROL, Device, define_services, edit_policy, on_own_tailnet, revoke, site_url,
};

fn grant_stranger(service: &str, grant: &Value) {
    let grant = json!({"src": ["tag:printer"], "dst": [service], "app": {CAPABILITY: [grant]}});
    edit_policy(|policy| policy["grants"].as_array_mut().unwrap().push(grant));
}

async fn until_status(device: &Device, site: &str, status: u16) {
    let what = format!("{site} answers {status}");
    eventually(&what, async || device.visit(site).await.status() == status).await;
}

/// Connects to the Service `site`, but names `other` in TLS and HTTP. Returns the body and the status.
async fn visit_with_other_name(device: &Device, site: &str, other: &str) -> String {
    let mut curl = Command::new("curl");
    curl.args(["--silent", "--insecure", "--noproxy", "", "--proxy", &device.proxy]);
    curl.args(["--connect-to", &format!("::{site}.test.ts.net:443")]);
    curl.args(["--write-out", " %{http_code}", &site_url(other)]);
    String::from_utf8(curl.output().await.unwrap().stdout).unwrap()
}

#[test]
fn grants_on_the_node_count_at_every_service_until_they_are_revoked() {
    on_own_tailnet(async {
        let server = start_with_sites(&["docs", "secret"], &[]).await;
        let member = Device::named("member");
        assert_eq!(member.read("docs").await, "docs");
        assert_eq!(member.visit("secret").await.status(), 403);
        assert_eq!(Device::named("stranger").visit("docs").await.status(), 403);
        assert_eq!(member.upload("docs", &[("index.html", "mine")]).await.status(), 403);
        assert_eq!(server.daemons().len(), 1);

        revoke("autogroup:member");
        until_status(&member, "docs", 403).await;
    });
}

#[test]
fn a_grant_on_one_service_counts_there_and_nowhere_else() {
    on_own_tailnet(async {
        let _server = start_with_sites(&["docs", "demo"], &[]).await;
        let stranger = Device::named("stranger");
        grant_stranger("svc:docs", &json!({"access": "admin"}));
        until_status(&stranger, "docs", 200).await;

        let metrics = format!("{}metrics", site_url("one"));
        for elsewhere in [site_url("demo"), format!("{CONTROL}/sites"), metrics] {
            assert_eq!(stranger.get(&elsewhere).await.status(), 403);
            // Straight after, while the identity for `docs` is cached.
            assert_eq!(stranger.read("docs").await, "docs");
            assert_eq!(stranger.get(&elsewhere).await.status(), 403, "{elsewhere}");
        }
        for other in ["demo", "pages", "one"] {
            assert_eq!(
                visit_with_other_name(&stranger, "docs", other).await,
                "docs 200",
                "as {other}"
            );
        }
        assert!(visit_with_other_name(&stranger, "demo", "docs").await.ends_with(" 403"));
    });
}

#[test]
fn grants_on_the_control_planes_service_add_to_those_on_the_node() {
    on_own_tailnet(async {
        let _server = start_with_sites(&["docs", "demo"], &[]).await;
        let (stranger, page) = (Device::named("stranger"), [("index.html", "new")]);
        grant_stranger("svc:pages", &json!({"access": "deploy", "sites": ["docs"]}));
        grant_stranger("tag:pages", &json!({"access": "deploy", "sites": ["demo"]}));
        eventually("the node's grant counts", async || {
            stranger.upload("demo", &page).await.status() == 200
        })
        .await;
        stranger.deploy("docs", &page).await;
        assert_eq!(stranger.read("demo").await, "new");
        assert_eq!(stranger.visit("docs").await.status(), 403);
    });
}

#[test]
fn the_nodes_name_serves_metrics_and_health_under_the_usual_grants() {
    on_own_tailnet(async {
        let _server = start_with_sites(&["docs"], &[]).await;
        let get = async |who, path| Device::named(who).get(&(site_url("one") + path)).await;
        let metrics = get("prometheus", "metrics").await.text().await.unwrap();
        assert!(metrics.contains("tspages_sites_active 1"), "{metrics}");
        for (who, path, status) in [
            ("member", "healthz", 200),
            ("member", "metrics", 403),
            ("stranger", "healthz", 403),
            ("stranger", "sites", 403),
            ("admin", "metrics", 200),
            ("admin", "sites", 404),
            ("admin", "deploy/docs", 404),
        ] {
            assert_eq!(get(who, path).await.status(), status, "{who} at /{path}");
        }
    });
}

#[test]
fn a_sites_previews_share_one_service() {
    on_own_tailnet(async {
        define_services(&["preview--docs"]);
        let server = start_with_sites(&["docs"], &[]).await;
        assert_eq!(server.advertised().await, ["docs", "pages"]);

        let admin = Device::named("admin");
        let upload =
            admin.request(Method::PUT, &format!("{CONTROL}/deploy/docs/index.html?preview=draft"));
        let reply: Value = admin.send(upload.body("<p>draft")).await.json().await.unwrap();
        let link = "https://preview--docs.test.ts.net/_tspages/preview/draft/";
        assert_eq!(reply["url"], link, "{reply}");

        let browser =
            Device::with("admin", |client| client.redirect(reqwest::redirect::Policy::none()));
        let picked = browser.get(link).await;
        let cookie = picked.headers()["set-cookie"].to_str().unwrap().split(';').next().unwrap();
        let visit =
            browser.request(Method::GET, &site_url("preview--docs")).header("Cookie", cookie);
        assert_eq!(browser.send(visit).await.text().await.unwrap(), "<p>draft");
        assert_eq!(Device::named("stranger").get(link).await.status(), 403);
        assert_eq!(admin.read("docs").await, "docs");

        super::delete("docs").await;
        eventually("both are given up", async || server.advertised().await == ["pages"]).await;
    });
}
