//! Tokens that expire. A token counts as expired a minute early, so one that lasts 30 seconds is expired at once.

use axum::response::IntoResponse;
use futures_util::future::join_all;
use http::StatusCode;
use serde_json::{Value, json};

use super::mocks::{Provider, answer_mcp, mcp_server, token_of};
use super::{INES, assert_fails};
use crate::support::{Mock, Person, Setup, TestServer, eventually, json_reply};

async fn with_an_expired_token() -> (TestServer, Provider, Person) {
    let provider = Provider::start().await;
    let pages = provider.setup("mcp", &mcp_server().await).start().await;
    let ines = pages.person(INES);
    provider.state.lock().lifetime = Some(30);
    provider.connect(&ines, "ines").await;
    provider.state.lock().lifetime = Some(3600);
    (pages, provider, ines)
}

#[tokio::test]
async fn twenty_calls_at_once_cause_one_refresh() {
    let (_pages, provider, ines) = with_an_expired_token().await;
    let tokens = join_all((0..20).map(|_| token_of(&ines))).await;
    assert_eq!(tokens, vec![Ok("access-ines-2".to_owned()); 20]);
    assert_eq!(provider.refreshes(), 1);
}

#[tokio::test]
async fn a_refresh_is_stored_even_if_its_caller_has_hung_up() {
    let (_pages, provider, ines) = with_an_expired_token().await;
    let pause = provider.pause.write().await;
    tokio::select! {
        _ = token_of(&ines) => panic!("the provider has not answered"),
        () = eventually("the refresh begins", async || provider.refreshes() == 1) => {}
    }
    assert_eq!(ines.status_of("wiki").await, "ready");
    drop(pause);
    assert_eq!(token_of(&ines).await.unwrap(), "access-ines-2");
    assert_eq!(provider.refreshes(), 1);
}

#[tokio::test]
async fn a_refresh_in_progress_does_not_undo_a_disconnect() {
    let (_pages, provider, ines) = with_an_expired_token().await;
    let pause = provider.pause.write().await;
    let disconnect = async {
        eventually("the refresh begins", async || provider.refreshes() == 1).await;
        ines.call("POST", "/api/connectors/wiki/disconnect").await.assert_ok();
        drop(pause);
    };
    assert!(tokio::join!(token_of(&ines), disconnect).0.is_err());
    assert_eq!(ines.status_of("wiki").await, "needs_auth");
}

#[tokio::test]
async fn only_a_refresh_that_the_provider_rejects_deletes_the_credential() {
    let (pages, provider, ines) = with_an_expired_token().await;
    for status in [500, 503, 429] {
        provider.state.lock().failure = Some((status, Value::Null));
        assert_fails(token_of(&ines).await, &format!("HTTP status {status}"));
        assert_eq!(ines.status_of("wiki").await, "ready");
    }
    let rejection =
        json!({"error": "invalid_grant", "error_description": "refresh-ines-1 is revoked"});
    provider.state.lock().failure = Some((400, rejection));
    assert_fails(token_of(&ines).await, "withdrawn your authorization; connect at");
    assert_eq!(ines.status_of("wiki").await, "needs_auth");
    assert!(pages.log().contains("REDACTED is revoked"), "{}", pages.log());
}

#[tokio::test]
async fn a_provider_that_never_answers_costs_the_call_but_not_the_credential() {
    let (_pages, provider, ines) = with_an_expired_token().await;
    let _pause = provider.pause.write().await;
    assert_fails(token_of(&ines).await, "did not answer within 15 s");
    assert_eq!(ines.status_of("wiki").await, "ready");
}

#[tokio::test]
async fn without_a_refresh_token_a_connector_is_misconfigured_and_works_until_the_token_expires() {
    let (_pages, provider, ines) = with_an_expired_token().await;
    provider.state.lock().withholds_refresh_tokens = true;
    ines.get(&provider.agree(&ines, "ines").await)
        .await
        .assert_ok()
        .assert_says("no refresh token");
    assert_eq!(ines.status_of("wiki").await, "misconfigured");
    assert_eq!(token_of(&ines).await.unwrap(), "access-ines-1");

    provider.state.lock().lifetime = Some(30);
    provider.connect(&ines, "ines").await;
    assert_fails(token_of(&ines).await, "gave no refresh token");
    assert_eq!(ines.status_of("wiki").await, "misconfigured");
}

#[tokio::test]
async fn a_refresh_token_is_kept_if_the_provider_does_not_rotate_it() {
    let (_pages, provider, ines) = with_an_expired_token().await;
    provider.state.lock().withholds_refresh_tokens = true;
    assert_eq!(token_of(&ines).await.unwrap(), "access-ines-2");
    assert_eq!(ines.status_of("wiki").await, "ready");
}

#[tokio::test]
async fn a_token_with_no_stated_lifetime_is_refreshed_when_the_connector_refuses_it() {
    let wiki = Mock::start(async |request| match request.header("authorization") {
        Some("Bearer access-ines-1") => StatusCode::UNAUTHORIZED.into_response(),
        _ => answer_mcp(&request),
    });
    let (wiki, provider) = (wiki.await, Provider::start().await);
    provider.state.lock().lifetime = None;
    for protocol in ["mcp", "http"] {
        let pages = provider.setup(protocol, &wiki).start().await;
        let ines = pages.person(INES);
        provider.connect(&ines, "ines").await;
        if protocol == "mcp" {
            assert_eq!(token_of(&ines).await.unwrap(), "access-ines-2");
        } else {
            ines.get("/v1/connectors/wiki/page").await.assert_status(202);
        }
    }
    assert_eq!(provider.refreshes(), 2);
}

#[tokio::test]
async fn client_credentials_get_one_token_for_everyone_even_where_only_basic_is_taken() {
    let tokens = Mock::start(async |request| match request.header("authorization") {
        Some("Basic cGFnZXM6YSUyQmI=") => {
            json_reply(200, &json!({"access_token": "shared", "expires_in": 3600}))
        }
        _ => json_reply(401, &json!({"error": "invalid_client"})),
    });
    let (tokens, wiki) = (tokens.await, mcp_server().await);
    let auth = json!({"type": "oauth2_client_credentials", "client_id": "pages", "client_secret": "a+b",
                      "token_url": tokens.url, "scopes": ["read"]});
    let setup =
        Setup::new().connector("wiki", json!({"protocol": "mcp", "url": wiki.url, "auth": auth}));
    let pages = setup.aperture_grant("*", json!({"connectors": ["wiki/**"]})).start().await;

    let callers: Vec<_> = (0..20).map(|number| pages.person(&format!("tag:n{number}"))).collect();
    assert_eq!(join_all(callers.iter().map(token_of)).await, vec![Ok("shared".to_owned()); 20]);
    assert_eq!(tokens.seen().len(), 2);
    assert_eq!(tokens.last().body, "grant_type=client_credentials&scope=read");
    assert_eq!(callers[0].status_of("wiki").await, "ready");
    callers[0].call("POST", "/api/connectors/wiki/connect").await.assert_status(400);
}

#[tokio::test]
async fn a_provider_that_does_not_take_basic_is_still_heard_out() {
    let tokens = Mock::start(async |request| match request.header("authorization") {
        Some(_) => json_reply(401, &json!({"error": "invalid_client"})),
        None => json_reply(400, &json!({"error": "invalid_scope"})),
    });
    let (tokens, wiki) = (tokens.await, mcp_server().await);
    let auth = json!({"type": "oauth2_client_credentials", "client_id": "a", "client_secret": "hunter2", "token_url": tokens.url});
    let setup =
        Setup::new().connector("wiki", json!({"protocol": "mcp", "url": wiki.url, "auth": auth}));
    assert_fails(token_of(&setup.start().await.operator()).await, "invalid_scope");
}
