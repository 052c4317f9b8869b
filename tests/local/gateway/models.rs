//! Which provider gets a request for a model, and what it is sent.

use serde_json::json;

use super::{INES, OMAR, strings};
use crate::support::{Call, Mock, Person, Setup, TestServer};

/// `lab` and the preferred `cloud` both have `big`. Ines may use everything, and Omar only `lab`.
async fn start() -> (TestServer, Mock) {
    let mock = Mock::agreeable().await;
    let lab = json!({"baseurl": format!("{}/lab/", mock.url), "apikey": "lab-key", "models": ["big", "org/small"]});
    let cloud = json!({
        "baseurl": format!("{}/cloud", mock.url), "apikey": "cloud-key", "authorization": "x-api-key", "models": ["big"],
        "preference": 1, "compatibility": {"anthropic_messages": true, "openai_responses": true},
    });
    let setup = Setup::new()
        .provider("lab", lab)
        .provider("cloud", cloud)
        .aperture_grant("autogroup:member", json!({"role": "user"}))
        .aperture_grant(INES, json!({"models": "**", "add_headers": ["X-Team: all"]}))
        .aperture_grant(INES, json!({"models": "lab/big", "add_headers": ["X-Team: lab"]}))
        .aperture_grant(OMAR, json!({"models": "lab/**"}))
        .aperture_grant("tag:ci", json!({"models": "**"}));
    (setup.start().await, mock)
}

fn chat(person: &Person, model: &str) -> Call {
    person.call("POST", "/v1/chat/completions").json(&json!({"model": model}))
}

#[tokio::test]
async fn a_request_goes_to_the_best_provider_that_its_caller_may_use() {
    let (pages, mock) = start().await;
    let cases = [
        (INES, "big", "cloud", "big", Some("all")),
        (INES, "lab/big", "lab", "big", Some("lab")),
        (INES, "org/small", "lab", "org/small", Some("all")),
        (OMAR, "big", "lab", "big", None),
        (OMAR, "lab/org/small", "lab", "org/small", None),
    ];
    for (who, asked, provider, sent, team) in cases {
        chat(&pages.person(who), asked).await.assert_ok();
        let seen = mock.last();
        assert_eq!(seen.target, format!("/{provider}/v1/chat/completions"), "{asked} for {who}");
        assert_eq!((&seen.json()["model"], seen.header("x-team")), (&json!(sent), team));
    }
    for path in ["/v1/messages?beta=true", "/v1/responses"] {
        pages.person(INES).call("POST", path).json(&json!({"model": "big"})).await.assert_ok();
        assert_eq!(mock.last().target, format!("/cloud{path}"));
    }
}

#[tokio::test]
async fn the_provider_gets_its_own_key_the_grants_headers_and_the_rest_unchanged() {
    let (pages, mock) = start().await;
    for (model, bearer, key) in
        [("lab/big", Some("Bearer lab-key"), None), ("cloud/big", None, Some("cloud-key"))]
    {
        let schema = r#"{"z": 1.10, "a": 12345678901234567890123}"#;
        let call = pages.person(INES).call("POST", "/v1/chat/completions");
        let call = call
            .header("authorization", "Bearer mine")
            .header("x-api-key", "mine")
            .header("x-team", "forged");
        call.header("anthropic-version", "1")
            .body(format!(r#"{{"schema": {schema}, "model": "{model}"}}"#))
            .await
            .assert_ok();

        let seen = mock.last();
        assert_eq!(
            [
                seen.header("authorization"),
                seen.header("x-api-key"),
                seen.header("anthropic-version")
            ],
            [bearer, key, Some("1")]
        );
        assert!(!format!("{seen:?}").contains("forged"));
        assert_eq!(seen.body, format!(r#"{{"model":"big","schema":{schema}}}"#));
    }
}

#[tokio::test]
async fn a_refused_request_reaches_no_provider() {
    let (pages, mock) = start().await;
    let omar = pages.person(OMAR);
    chat(&pages.person("tag:ci"), "big").await.assert_status(403).assert_says("role");
    for model in ["cloud/big", "lab/huge", "lab/**", ""] {
        let reply = chat(&omar, model).await.assert_status(404);
        assert_eq!(reply.header("tspages-error"), Some("model_not_found"));
        reply.assert_says("not configured, or not granted");
    }
    omar.call("POST", "/v1/messages")
        .json(&json!({"model": "big"}))
        .await
        .assert_status(404)
        .assert_says("anthropic_messages");
    for body in ["", "[]", r#"{"model": 1}"#, r#"{"model": "big", "Model": "other"}"#] {
        omar.call("POST", "/v1/chat/completions").body(body).await.assert_status(400);
    }
    let huge = vec![b' '; (32 << 20) + 1];
    omar.call("POST", "/v1/chat/completions")
        .body(huge)
        .await
        .assert_status(413)
        .assert_says("32 MiB");
    assert!(mock.seen().is_empty());
}

#[tokio::test]
async fn each_listed_model_leads_to_the_provider_that_it_is_listed_under() {
    let (pages, mock) = start().await;
    let cases = [
        (INES, &["big", "lab/big", "lab/org/small"][..]),
        (OMAR, &["big", "lab/org/small"]),
        ("sam@example.com", &[]),
    ];
    for (who, expected) in cases {
        let list = pages.person(who).get("/v1/models").await.assert_ok().json();
        assert_eq!(strings(&list["data"], "id"), expected);
        for (id, provider) in expected.iter().zip(strings(&list["data"], "owned_by")) {
            chat(&pages.person(who), id).await.assert_ok();
            assert!(mock.last().target.starts_with(&format!("/{provider}/")));
        }
    }
}
