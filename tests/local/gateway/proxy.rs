//! HTTP connectors, and the kinds of auth that need no OAuth.

use axum::response::IntoResponse;
use http::StatusCode;
use serde_json::{Value, json};

use super::mocks::{mcp_server, token_of};
use super::{INES, OMAR};
use crate::support::{Mock, Setup, TestServer};

async fn start(api: &Mock, auth: &Value) -> TestServer {
    Setup::new()
        .connector(
            "api",
            json!({"protocol": "http", "url": format!("{}/v2/?team=ops", api.url), "auth": auth}),
        )
        .aperture_grant(INES, json!({"connectors": ["api/proxy"]}))
        .aperture_grant(OMAR, json!({"connectors": ["api/tools/*"]}))
        .start()
        .await
}

fn key_in_query() -> Value {
    json!({"type": "api_key", "secret": "hunter2/+", "name": "key", "in": "query"})
}

#[tokio::test]
async fn each_kind_of_fixed_credential_reaches_both_kinds_of_connector() {
    let cases = [
        (
            json!({"type": "bearer_token", "secret": "hunter2"}),
            r#""authorization": "Bearer hunter2""#,
        ),
        (
            json!({"type": "basic", "username": "a", "password": "b:c"}),
            r#""authorization": "Basic YTpiOmM=""#,
        ),
        (
            json!({"type": "api_key", "secret": "hunter2", "name": "X-Key", "in": "header"}),
            r#""x-key": "hunter2""#,
        ),
        (key_in_query(), "key=hunter2%2F%2B"),
    ];
    for (auth, expected) in cases {
        let (api, wiki) = (Mock::agreeable().await, mcp_server().await);
        let setup = Setup::new()
            .connector("api", json!({"protocol": "http", "url": api.url, "auth": auth}))
            .connector("wiki", json!({"protocol": "mcp", "url": wiki.url, "auth": auth}));
        let pages = setup.start().await;
        pages.operator().get("/v1/connectors/api").await.assert_ok();
        token_of(&pages.operator()).await.unwrap();
        for request in [api.seen(), wiki.seen()].concat() {
            assert!(format!("{request:?}").contains(expected), "{request:?}");
        }
        let listed = pages.operator().get("/api/connectors").await.json();
        assert_eq!(
            [&listed["connectors"][0]["auth_type"], &listed["connectors"][1]["protocol"]],
            [&auth["type"], &json!("mcp")]
        );
    }
}

#[tokio::test]
async fn a_request_arrives_as_sent_but_for_the_callers_credentials() {
    let api = Mock::agreeable().await;
    let pages = start(&api, &key_in_query()).await;
    let ines = pages.person(INES);
    let dropped = [
        ("authorization", "Bearer mine"),
        ("cookie", "a=b"),
        ("connection", "x-hop"),
        ("x-hop", "1"),
    ];
    let call = ines
        .call("PATCH", "/v1/connectors/api/a%2Fb/c.json?q=a%20b&key=mine&team=hr")
        .header("x-own", "kept");
    dropped
        .iter()
        .fold(call, |call, (name, value)| call.header(name, value))
        .body("text")
        .await
        .assert_ok();

    let seen = api.last();
    assert_eq!(seen.target, "/v2/a%2Fb/c.json?q=a%20b&team=ops&key=hunter2%2F%2B");
    assert_eq!(
        (seen.method.as_str(), seen.body.as_str(), seen.header("x-own")),
        ("PATCH", "text", Some("kept"))
    );
    for name in ["authorization", "cookie", "x-hop", "tspages-as"] {
        assert_eq!(seen.header(name), None, "{name}");
    }
    ines.get("/v1/connectors/api/list.json").await.assert_ok();
    assert!(api.last().target.starts_with("/v2/list.json?"));
}

#[tokio::test]
async fn nothing_is_sent_without_the_grant_or_outside_the_url_or_for_another_page() {
    let api = Mock::agreeable().await;
    let pages = start(&api, &Value::Null).await;
    let ines = pages.person(INES);
    pages.person(OMAR).get("/v1/connectors/api/a").await.assert_status(403);
    ines.get("/v1/connectors/other/a").await.assert_status(404);
    for path in [
        "../admin",
        "a/../../admin",
        "%2e%2e/admin",
        "..%2fadmin",
        "%252e%252e/admin",
        "..;/admin",
        "..\\admin",
    ] {
        ines.get(&format!("/v1/connectors/api/{path}")).await.assert_status(400);
    }
    let site = pages.site_url("docs");
    for (name, value) in [
        ("sec-fetch-site", "same-site"),
        ("origin", site.trim_end_matches('/')),
        ("referer", &site),
    ] {
        for path in ["/v1/connectors/api/a", "/api/connectors", "/api/config", "/v1/models"] {
            pages
                .operator()
                .get(path)
                .header(name, value)
                .await
                .assert_status(403)
                .assert_says("own pages");
        }
    }
    assert!(api.seen().is_empty());
    ines.get("/v1/connectors/api/a").header("sec-fetch-site", "none").await.assert_ok();
}

#[tokio::test]
async fn a_reply_has_no_say_over_our_origin() {
    let headers = [
        ("content-type", "text/html"),
        ("set-cookie", "a=b"),
        ("access-control-allow-origin", "*"),
        ("content-security-policy", "default-src *"),
        ("cross-origin-resource-policy", "cross-origin"),
        ("cache-control", "public"),
    ];
    let api =
        Mock::start(move |_| async move { (headers, "<script>alert(1)</script>").into_response() })
            .await;
    let pages = start(&api, &Value::Null).await;
    let reply = pages.person(INES).get("/v1/connectors/api/").await.assert_ok();
    let sandbox = "sandbox; default-src 'none'; frame-ancestors 'none'";
    let expected =
        [Some("text/html"), None, None, Some(sandbox), Some("same-origin"), Some("no-store")];
    assert_eq!(headers.map(|(name, _)| reply.header(name)), expected);
}

#[tokio::test]
async fn a_redirect_is_not_followed_and_neither_it_nor_an_error_gives_the_key_away() {
    let api = Mock::start(async |request| match request.target.split_once('?').unwrap() {
        ("/v2/moved", query) => {
            (StatusCode::FOUND, [("location", format!("/v2/new?{query}"))]).into_response()
        }
        ("/v2/away", _) => {
            (StatusCode::TEMPORARY_REDIRECT, [("location", "/deploy/docs")]).into_response()
        }
        _ => (StatusCode::NOT_FOUND, format!("no {}", request.target)).into_response(),
    });
    let api = api.await;
    let pages = start(&api, &key_in_query()).await;
    let ines = pages.person(INES);
    let moved = ines.get("/v1/connectors/api/moved").await.assert_status(302);
    assert_eq!(moved.header("location"), Some("/v1/connectors/api/new?team=ops&key=REDACTED"));
    let away = ines.get("/v1/connectors/api/away").await.assert_status(307);
    assert_eq!(away.header("location").unwrap(), format!("{}/deploy/docs", api.url));
    assert_eq!(api.seen().len(), 2);
    assert_eq!(
        ines.get("/v1/connectors/api/a").await.assert_status(404).text(),
        "no /v2/a?team=ops&key=REDACTED"
    );
}

#[tokio::test]
async fn a_key_is_blanked_in_json_too_but_a_placeholder_garbles_nothing() {
    let api = Mock::start(async |request| match request.target.as_str() {
        "/v2/refused?team=ops" => {
            (StatusCode::FORBIDDEN, r#""1 bad key: hunter\/2""#).into_response()
        }
        _ => ([("content-length", "12")], "twelve bytes").into_response(),
    });
    let api = api.await;
    for (secret, error) in
        [("hunter/2", r#""1 bad key: REDACTED""#), ("1", r#""1 bad key: hunter\/2""#)]
    {
        let pages = start(&api, &json!({"type": "bearer_token", "secret": secret})).await;
        let ines = pages.person(INES);
        assert_eq!(ines.get("/v1/connectors/api/refused").await.text(), error);
        assert_eq!(ines.get("/v1/connectors/api/").await.assert_ok().text(), "twelve bytes");
    }
}

#[tokio::test]
async fn a_connector_that_the_caller_has_not_authorized_has_its_own_error_code() {
    let api = Mock::agreeable().await;
    let auth = json!({
        "type": "oauth2_authorization_code",
        "client_id": "pages",
        "auth_url": format!("{}/authorize", api.url),
        "token_url": format!("{}/token", api.url),
    });
    let pages = start(&api, &auth).await;
    let reply = pages.person(INES).get("/v1/connectors/api/a").await.assert_status(401);
    assert_eq!(reply.header("tspages-error"), Some("connector_not_authorized"));
}
