//! Connecting to a per-user connector, and whose credential is whose.

use std::collections::HashSet;
use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use super::mocks::{CLIENT_SECRET, Provider, mcp_server, parameters, start_flow, token_of};
use super::{INES, OMAR, assert_fails, edit_grants};
use crate::support::{APERTURE, Mock, TestServer};

async fn start() -> (TestServer, Provider, Mock) {
    let (provider, wiki) = (Provider::start().await, mcp_server().await);
    (provider.setup("mcp", &wiki).start().await, provider, wiki)
}

#[tokio::test]
async fn the_provider_is_asked_with_pkce_the_scopes_and_the_extra_parameters() {
    let (pages, ..) = start().await;
    let asked = parameters(&start_flow(&pages.person(INES)).await);
    let redirect_uri = format!("{}/aperture/auth/wiki/callback", pages.url());
    let expected = [
        ("response_type", "code"),
        ("client_id", "pages"),
        ("code_challenge_method", "S256"),
        ("scope", "read write"),
        ("access_type", "offline"),
        ("redirect_uri", &redirect_uri),
    ];
    for (name, value) in expected {
        assert_eq!(asked[name], value);
    }
    assert!(!asked.contains_key("client_secret"));
}

#[tokio::test]
async fn each_user_and_each_tagged_device_has_its_own_token_session_and_resources() {
    let (pages, provider, wiki) = start().await;
    let callers = [(INES, "ines"), (OMAR, "omar"), ("tag:ci", "ci"), ("tag:bot", "bot")];
    for (who, account) in callers {
        let person = pages.person(who);
        assert_eq!(person.status_of("wiki").await, "needs_auth");
        assert_eq!(person.tool_names().await, [""; 0]);
        assert_fails(token_of(&person).await, "/api/connectors/wiki/connect");
        provider.connect(&person, account).await;
        assert_eq!(person.status_of("wiki").await, "ready");
        assert!(person.tool_names().await.contains(&"wiki_search".to_owned()));
    }
    for (who, account) in callers {
        let (person, token) = (pages.person(who), format!("access-{account}-1"));
        assert_eq!(token_of(&person).await.unwrap(), token);
        let listed = person.rpc("resources/list", json!({})).await;
        assert_eq!(listed["result"]["resources"][0]["description"], format!("Bearer {token}"));
    }
    let sessions: HashSet<_> =
        wiki.seen().iter().filter_map(|it| it.headers.get("mcp-session-id").cloned()).collect();
    assert_eq!(sessions.len(), callers.len());
}

#[tokio::test]
async fn a_connector_is_not_contacted_until_someone_has_connected_and_asks() {
    let (pages, provider, wiki) = start().await;
    pages.person(OMAR).tool_names().await;
    provider.connect(&pages.person(INES), "ines").await;
    assert!(wiki.seen().is_empty());
}

#[tokio::test]
async fn a_flow_can_be_finished_once_unaltered_and_only_by_its_own_user_and_connector() {
    let (pages, provider, _) = start().await;
    edit_grants(&pages, |file| {
        file["connectors"]["servers"]["twin"] = file["connectors"]["servers"]["wiki"].clone();
    })
    .await;
    let (ines, omar) = (pages.person(INES), pages.person(OMAR));
    let callback = provider.agree(&ines, "ines").await;

    let attempts = [
        (&omar, callback.clone(), "another user"),
        (&pages.operator(), callback.clone(), "another user"),
        (&ines, format!("{callback}x"), "was altered"),
        (&ines, callback.replace("&state=", "&lost="), "was altered"),
        (&ines, callback.replace("/wiki/", "/twin/"), "was altered"),
    ];
    for (person, path, cause) in attempts {
        person
            .get(&path)
            .await
            .assert_status(400)
            .assert_says("Authorization failed")
            .assert_says(cause);
        assert_eq!(person.status_of("wiki").await, "needs_auth");
    }
    assert!(provider.mock.seen().is_empty());
    assert!(pages.log().contains("authorization failed: another user"));

    ines.get(&callback)
        .header("sec-fetch-site", "cross-site")
        .await
        .assert_ok()
        .assert_says("successful");
    ines.get(&callback).await.assert_status(400).assert_says("used before");
    assert_eq!(token_of(&ines).await.unwrap(), "access-ines-1");
}

#[tokio::test]
async fn anothers_code_is_useless_in_ones_own_flow() {
    let (pages, provider, _) = start().await;
    provider.agree(&pages.person(INES), "ines").await;
    let omar = pages.person(OMAR);
    let callback = provider.agree(&omar, "omar").await.replace("code-omar", "code-ines");
    omar.get(&callback)
        .await
        .assert_status(400)
        .assert_says("invalid_grant")
        .assert_says("redirect URI");
    assert_eq!(omar.status_of("wiki").await, "needs_auth");
}

#[tokio::test]
async fn the_callback_tells_a_refusal_by_the_user_from_one_by_the_provider() {
    let (pages, provider, _) = start().await;
    let ines = pages.person(INES);
    let callback = provider.agree(&ines, "ines").await;
    ines.get(&format!("{callback}&error=access_denied")).await.assert_says("was canceled");
    ines.get(&callback).await.assert_status(400).assert_says("start again");

    let error = "error=admin_policy_enforced&error_description=%3Cb%3EBlocked+by+your+admin";
    let page = ines.get(&format!("{}&{error}", provider.agree(&ines, "ines").await)).await;
    let page = page.assert_says("Authorization failed").assert_says("Blocked by your admin");
    assert!(!page.text().contains("<b>"));
    let forged = ines.get(&format!("/aperture/auth/wiki/callback?{error}")).await;
    assert!(!forged.text().contains("Blocked"));
}

#[tokio::test]
async fn without_a_grant_a_credential_is_of_no_use_but_can_be_withdrawn() {
    let (pages, provider, _) = start().await;
    let ines = pages.person(INES);
    provider.connect(&ines, "ines").await;
    let pending = provider.agree(&ines, "ines").await;
    edit_grants(&pages, |file| {
        file["grants"][0]["app"][APERTURE] = json!([{"role": "admin"}]);
    })
    .await;

    assert_eq!(ines.status_of("wiki").await, "no_access");
    assert_eq!(ines.tool_names().await, [""; 0]);
    assert_fails(token_of(&ines).await, "not granted");
    ines.get(&pending).await.assert_status(400).assert_says("wiki/**");
    ines.call("POST", "/api/connectors/wiki/connect")
        .await
        .assert_status(403)
        .assert_says("wiki/**");
    let list = ines.call("POST", "/api/connectors/wiki/disconnect").await.assert_ok().json();
    assert_eq!(list["connectors"][0]["connected"], false);
}

#[tokio::test]
async fn disconnecting_ends_ones_own_credential_and_session_only() {
    let (pages, provider, wiki) = start().await;
    let (ines, omar) = (pages.person(INES), pages.person(OMAR));
    provider.connect(&ines, "ines").await;
    provider.connect(&omar, "omar").await;
    token_of(&ines).await.unwrap();
    let old_session = wiki.last().headers["mcp-session-id"].clone();

    ines.call("POST", "/api/connectors/wiki/disconnect").await.assert_ok();
    assert_eq!(
        [ines.status_of("wiki").await, omar.status_of("wiki").await],
        ["needs_auth", "ready"]
    );
    assert_fails(token_of(&ines).await, "not authorized");

    provider.connect(&ines, "work").await;
    assert_eq!(token_of(&ines).await.unwrap(), "access-work-1");
    let call = wiki.seen().into_iter().rfind(|request| request.method == "POST").unwrap();
    assert_ne!(call.headers["mcp-session-id"], old_session);
}

#[tokio::test]
async fn a_credential_ends_for_good_when_its_connector_points_elsewhere() {
    let (pages, provider, wiki) = start().await;
    let ines = pages.person(INES);
    let set = async |pointer: &str, value: &str| {
        let pointer = format!("/connectors/servers/wiki{pointer}");
        edit_grants(&pages, |file| *file.pointer_mut(&pointer).unwrap() = value.into()).await;
    };
    let token_url = format!("{}/token", provider.mock.url);
    for (pointer, original) in
        [("/url", wiki.url.as_str()), ("/auth/token_url", &token_url), ("/auth/client_id", "pages")]
    {
        provider.connect(&ines, "ines").await;
        set("/auth/scopes/0", pointer).await;
        assert_eq!(ines.status_of("wiki").await, "ready");

        let pending = provider.agree(&ines, "ines").await;
        set(pointer, &format!("{original}/other")).await;
        assert_eq!(ines.status_of("wiki").await, "needs_auth", "{pointer}");
        ines.get(&pending).await.assert_status(400).assert_says("changed meanwhile");
        set(pointer, original).await;
        assert_eq!(ines.status_of("wiki").await, "needs_auth", "{pointer}");
    }
}

#[tokio::test]
async fn credentials_survive_a_kill_and_are_nowhere_in_clear() {
    let (mut pages, provider, _) = start().await;
    provider.state.lock().lifetime = Some(30);
    provider.connect(&pages.person(INES), "ines").await;
    assert_eq!(token_of(&pages.person(INES)).await.unwrap(), "access-ines-2");
    let mut exposed = pages.log();

    pages.restart(&[]).await;
    assert_eq!(token_of(&pages.person(INES)).await.unwrap(), "access-ines-3");
    for path in ["/api/connectors", "/connectors", "/whoami", "/api/config", "/settings"] {
        exposed += &pages.person(INES).get(path).await.text();
        exposed += &pages.operator().get(path).await.assert_ok().text();
    }
    exposed += &pages.log();
    for file in walkdir::WalkDir::new(pages.data_dir()).into_iter().map(Result::unwrap) {
        exposed += &String::from_utf8_lossy(&std::fs::read(file.path()).unwrap_or_default());
    }
    assert!(exposed.contains("user:local/ines"), "the database was searched");
    for secret in ["access-ines", "refresh-ines", "code-ines", CLIENT_SECRET] {
        assert!(!exposed.contains(secret), "{secret}");
    }

    let key = pages.folder().join("state/connectors.key");
    assert_eq!(key.metadata().unwrap().permissions().mode() & 0o077, 0);
    std::fs::remove_file(key).unwrap();
    pages.restart(&[]).await;
    assert_eq!(pages.person(INES).status_of("wiki").await, "needs_auth");
    provider.connect(&pages.person(INES), "ines").await;
}
