//! Every route against every level, in scope and out of it.

use std::collections::BTreeSet;

use serde_json::json;

use self::Needs::{Admin, AnyAdmin, AnyDeploy, AnyGrant, AnyView, Deploy, Metrics, View};
use self::Needs::{AdminRole, AnyButMetrics, AnyRole, Connector};
use crate::support::{Call, Mock, Person, Setup, TestServer, zip_of};

/// A method, a route as `/openapi.json` spells it, who may call it, and the status that they get.
/// `{site}` is `docs`, and `{id}` one of its deployments that is not live.
const ROUTES: &[(&str, &str, Needs, u16)] = &[
    ("PUT", "/deploy/{site}", Deploy, 200),
    ("POST", "/deploy/{site}", Deploy, 200),
    ("GET", "/deploy/{site}", Deploy, 200),
    ("DELETE", "/deploy/{site}", Admin, 204),
    ("PUT", "/deploy/{site}/{id}", Deploy, 200),
    ("POST", "/deploy/{site}/{id}", Deploy, 200),
    ("DELETE", "/deploy/{site}/{id}", Deploy, 204),
    ("POST", "/deploy/{site}/{id}/activate", Deploy, 200),
    ("DELETE", "/deploy/{site}/deployments", Deploy, 200),
    ("POST", "/uploads/{site}", Deploy, 400),
    ("PUT", "/uploads/{site}/{id}", Deploy, 410),
    ("POST", "/sites/{site}/rollback", Deploy, 200),
    ("GET", "/sites/{site}/deployments/{id}/open", Deploy, 303),
    ("GET", "/", AnyButMetrics, 302),
    ("GET", "/sites", AnyView, 200),
    ("POST", "/sites", Admin, 409),
    ("GET", "/analytics", AnyAdmin, 200),
    ("GET", "/sites/{site}/analytics", Admin, 200),
    ("POST", "/sites/{site}/analytics/purge", Admin, 303),
    ("GET", "/sites/{site}", Deploy, 200),
    ("GET", "/sites/{site}/settings", Deploy, 200),
    ("GET", "/sites/{site}/deployments", Deploy, 200),
    ("POST", "/sites/{site}/deployments", Deploy, 303),
    ("GET", "/sites/{site}/deployments/{id}", Deploy, 200),
    ("POST", "/sites/{site}/deployments/{id}/activate", Deploy, 303),
    ("POST", "/sites/{site}/deployments/{id}/delete", Deploy, 303),
    ("POST", "/sites/{site}/prune", Deploy, 303),
    ("POST", "/sites/{site}/delete", Admin, 303),
    ("GET", "/sites/{site}/feed.atom", Deploy, 200),
    ("GET", "/sites/{site}/audit", Admin, 200),
    ("GET", "/deployments", AnyDeploy, 200),
    ("GET", "/feed.atom", AnyDeploy, 200),
    ("GET", "/audit", AnyAdmin, 200),
    ("GET", "/assets/{name}", AnyView, 200),
    ("GET", "/help", AnyView, 200),
    ("GET", "/help/{page}", AnyView, 200),
    ("GET", "/help/images/{name}", AnyView, 200),
    ("GET", "/api", AnyView, 200),
    ("GET", "/openapi", AnyView, 200),
    ("GET", "/webhooks", AnyAdmin, 200),
    ("GET", "/sites/{site}/webhooks", Admin, 200),
    // No delivery has this id. `webhooks.rs` asks for those of other sites.
    ("GET", "/webhooks/{id}", AnyAdmin, 404),
    ("POST", "/webhooks/{id}/retry", AnyAdmin, 404),
    ("GET", "/sites/{site}/healthz", View, 200),
    ("GET", "/healthz", AnyGrant, 200),
    ("GET", "/metrics", Metrics, 200),
    ("GET", "/whoami", AnyGrant, 200),
    ("GET", "/openapi.yaml", AnyView, 200),
    ("GET", "/openapi.json", AnyView, 200),
    ("GET", "/settings", AdminRole, 200),
    ("POST", "/settings", AdminRole, 415),
    ("GET", "/api/config", AdminRole, 200),
    ("PUT", "/api/config", AdminRole, 400),
    ("GET", "/connectors", AnyButMetrics, 200),
    ("GET", "/api/connectors", AnyButMetrics, 200),
    ("POST", "/api/connectors/{connector}/connect", Connector, 400),
    ("POST", "/api/connectors/{connector}/disconnect", AnyButMetrics, 200),
    ("GET", "/aperture/auth/{connector}/callback", AnyButMetrics, 400),
    ("POST", "/v1/mcp", AnyButMetrics, 415),
    ("GET", "/v1/connectors/{*path}", Connector, 200),
    ("POST", "/v1/connectors/{*path}", Connector, 200),
    ("PUT", "/v1/connectors/{*path}", Connector, 200),
    ("PATCH", "/v1/connectors/{*path}", Connector, 200),
    ("DELETE", "/v1/connectors/{*path}", Connector, 200),
    ("GET", "/v1/models", AnyRole, 200),
    ("POST", "/v1/chat/completions", AnyRole, 400),
    ("POST", "/v1/responses", AnyRole, 400),
    ("POST", "/v1/messages", AnyRole, 400),
];

/// Each caller is a tag whose name gives its access level and its site, `docs` or `other`.
/// The last three have only a grant of Aperture's.
const CALLERS: [&str; 12] = [
    "nobody",
    "misspelt",
    "view-docs",
    "view-other",
    "deploy-docs",
    "deploy-other",
    "admin-docs",
    "admin-other",
    "metrics",
    "admin_role",
    "user_role",
    "connector",
];

#[derive(Clone, Copy)]
enum Needs {
    AnyGrant,
    AnyView,
    AnyDeploy,
    View,
    Deploy,
    AnyAdmin,
    Admin,
    Metrics,
    AnyButMetrics,
    AdminRole,
    AnyRole,
    Connector,
}

impl Needs {
    /// Listed explicitly, so that the expectation shares no logic with the server's access check.
    fn callers(self) -> &'static str {
        match self {
            AnyGrant => {
                "view-docs view-other deploy-docs deploy-other admin-docs admin-other metrics \
                 admin_role user_role connector"
            }
            AnyButMetrics => {
                "view-docs view-other deploy-docs deploy-other admin-docs admin-other \
                 admin_role user_role connector"
            }
            AdminRole => "admin_role",
            AnyRole => "admin_role user_role",
            Connector => "connector",
            AnyView => "view-docs view-other deploy-docs deploy-other admin-docs admin-other",
            AnyDeploy => "deploy-docs deploy-other admin-docs admin-other",
            View => "view-docs deploy-docs admin-docs",
            Deploy => "deploy-docs admin-docs",
            AnyAdmin => "admin-docs admin-other",
            Admin => "admin-docs",
            Metrics => "admin-docs admin-other metrics",
        }
    }

    /// The grant that a 403 recommends to a caller who has none.
    fn to_ask_for(self) -> &'static str {
        match self {
            AnyGrant | AnyButMetrics | AnyView | View | Connector => "view access",
            AnyDeploy | Deploy => "deploy access",
            AnyAdmin | Admin => "admin access",
            Metrics => "metrics access",
            AdminRole => r#"the role "admin""#,
            AnyRole => r#"the role "user""#,
        }
    }

    fn admits(self, caller: &str) -> bool {
        self.callers().split(' ').any(|admitted| admitted == caller)
    }
}

#[tokio::test]
async fn the_table_has_every_route() {
    let pages = TestServer::start().await;
    let description = pages.operator().get("/openapi.json").await.json();
    let mut described = BTreeSet::new();
    for (route, methods) in description["paths"].as_object().unwrap() {
        let methods = methods.as_object().unwrap().keys();
        described.extend(methods.map(|method| format!("{} {route}", method.to_uppercase())));
    }
    let listed = ROUTES.iter().map(|(method, route, ..)| format!("{method} {route}")).collect();
    assert_eq!(described, listed);
}

#[tokio::test]
async fn each_route_admits_exactly_its_callers() {
    let pages = server().await;
    let operator = pages.operator();
    let mut id = fill_site(&operator).await;
    for &(method, route, needs, status) in ROUTES {
        for caller in CALLERS {
            let before = operator.deployments("docs").await;
            let reply = call(&pages.person(&format!("tag:{caller}")), method, route, &id).await;
            let expected = if needs.admits(caller) { status } else { 403 };
            assert_eq!(reply.status, expected, "{method} {route} as {caller}: {}", reply.text());

            if expected == 403 {
                assert_eq!(operator.deployments("docs").await, before, "{method} {route}");
            } else if method != "GET" {
                id = fill_site(&operator).await;
            }
        }
    }
}

#[tokio::test]
async fn someone_with_no_grant_is_told_what_each_route_needs() {
    let pages = server().await;
    for &(method, route, needs, _) in ROUTES {
        let reply = call(&pages.person("tag:nobody"), method, route, "0a1b2c3d").await;
        let said = reply.assert_status(403).text().replace("\\\"", "\"");
        assert!(
            said.contains(&format!("needs {}", needs.to_ask_for())),
            "{method} {route}: {said}"
        );
        assert_eq!(said.contains("to the site docs"), route.contains("{site}"), "{method} {route}");
    }
}

#[tokio::test]
async fn every_path_of_a_site_needs_view() {
    let pages = server().await;
    fill_site(&pages.operator()).await;
    let requests = [
        ("GET", "/", 200),
        ("HEAD", "/", 200),
        ("GET", "/missing", 404),
        ("GET", "//", 301),
        ("GET", "/healthz", 404),
        ("GET", "/_tspages/", 404),
        ("POST", "/", 405),
    ];
    for caller in CALLERS {
        for (method, path, status) in requests {
            let reply =
                pages.person(&format!("tag:{caller}")).call_site("docs", method, path).await;
            let expected = if View.admits(caller) { status } else { 403 };
            assert_eq!(reply.status, expected, "{method} {path} as {caller}");
        }
    }
}

#[tokio::test]
async fn even_an_unknown_route_is_refused_without_a_grant() {
    let pages = server().await;
    for caller in CALLERS {
        for (method, path, status) in [("GET", "/no-such-route", 404), ("PATCH", "/sites", 405)] {
            let reply = pages.person(&format!("tag:{caller}")).call(method, path).await;
            let expected = if AnyView.admits(caller) { status } else { 403 };
            assert_eq!(reply.status, expected, "{method} {path} as {caller}");
        }
    }
}

#[tokio::test]
async fn no_page_but_ours_can_make_a_browser_change_anything() {
    let pages = server().await;
    let admin = pages.person("tag:admin-docs");
    let id = fill_site(&admin).await;
    let hosted_site = pages.site_url("docs");
    let foreign = [
        ("sec-fetch-site", "same-site"),
        ("sec-fetch-site", "cross-site"),
        ("origin", hosted_site.trim_end_matches('/')),
        ("origin", "null"),
    ];
    for (method, route, ..) in ROUTES.iter().filter(|(method, ..)| *method != "GET") {
        for (name, value) in foreign {
            let reply = call(&admin, method, route, &id).header(name, value).await;
            reply.assert_status(403).assert_says("own pages");
        }
    }
    assert_eq!(admin.deployments("docs").await.len(), 2);

    admin.activate("docs", &id).header("sec-fetch-site", "same-origin").await.assert_ok();
    admin.activate("docs", &id).header("origin", &pages.url()).await.assert_ok();
}

async fn server() -> TestServer {
    let mut setup = Setup::new()
        .connector("api", json!({"protocol": "http", "url": Mock::agreeable().await.url}))
        .aperture_grant("tag:admin_role", json!({"role": "admin"}))
        .aperture_grant("tag:user_role", json!({"role": "user"}))
        .aperture_grant("tag:connector", json!({"connectors": ["api/**"]}))
        .grant("tag:misspelt", json!({"access": "admin", "site": ["docs"]}))
        .grant("tag:metrics", json!({"access": "metrics", "sites": ["other"]}));
    for (level, site) in CALLERS.iter().filter_map(|caller| caller.split_once('-')) {
        let grant = json!({"access": level, "sites": [site]});
        setup = setup.grant(&format!("tag:{level}-{site}"), grant);
    }
    setup.start().await
}

/// Returns the id of a deployment that is not live.
async fn fill_site(admin: &Person) -> String {
    let id = admin.deploy("docs", &[("index.html", "first")]).await.deployment_id();
    admin.deploy("docs", &[("index.html", "second")]).await.assert_ok();
    id
}

fn call(caller: &Person, method: &str, route: &str, id: &str) -> Call {
    let path = route.replace("{site}", "docs").replace("{id}", id);
    let path = path.replace("{connector}", "api").replace("{*path}", "api/things");
    match (method, route) {
        ("PUT" | "POST", "/deploy/{site}" | "/deploy/{site}/{id}") => {
            caller.call(method, &path).body(zip_of(&[("index.html", "third")]))
        }
        ("POST", "/sites/{site}/deployments") => caller.submit_file(&path, &[], "a.html", b"<p>"),
        ("POST", "/sites/{site}/delete") => caller.submit(&path, "confirm=docs"),
        ("GET", "/assets/{name}") => caller.get("/assets/base.css"),
        ("GET", "/help/{page}") => caller.get("/help/uploads"),
        ("GET", "/help/images/{name}") => caller.get("/help/images/sites.png"),
        ("POST", "/sites") => caller.create_site("docs"),
        _ => caller.call(method, &path),
    }
}
