//! The data and state folders that the release wrote.

use serde_json::json;

use super::{answers, deploy_new_blog, roll_back_blog, unpack_folder, with_recorded_settings};
use crate::support::{Mock, Setup, Shell, json_reply};

/// The stored OAuth token is bound to the connector's URL, so that URL cannot be changed to a free port.
/// The server gets an HTTP proxy instead, which answers as the connector did.
async fn recorded_folder() -> Setup {
    let proxy = Mock::start(async |request| match request.target.as_str() {
        "http://127.0.0.1:5557/api/me" => {
            json_reply(200, &json!({"seen": request.header("authorization")}))
        }
        _ => json_reply(404, &json!({})),
    })
    .await;
    assert_connectors_use(&proxy).await;
    let setup = with_recorded_settings(Setup::new()).env("HTTP_PROXY", &proxy.url);
    unpack_folder(setup.folder());
    setup
}

/// Stops the test before a server that ignores `HTTP_PROXY` can call the recorded port.
async fn assert_connectors_use(proxy: &Mock) {
    let connector = Mock::agreeable().await;
    let pages = Setup::new()
        .env("HTTP_PROXY", &proxy.url)
        .connector("probe", json!({"protocol": "http", "url": connector.url}))
        .start()
        .await;
    pages.operator().get("/v1/connectors/probe/me").await;
    assert!(connector.seen().is_empty(), "the server ignores HTTP_PROXY");
    assert_eq!(proxy.last().target, format!("{}/me", connector.url));
}

#[tokio::test]
async fn it_gives_every_recorded_answer() {
    let pages = recorded_folder().await.start().await;
    answers::assert_same(&pages, &answers::all("folder")).await;
    assert!(!pages.log().contains("ERROR"), "{}", pages.log());
}

#[tokio::test]
async fn it_gives_every_recorded_answer_after_a_restart() {
    let mut pages = recorded_folder().await.start().await;
    pages.restart(&[]).await;
    answers::assert_same(&pages, &answers::all("folder")).await;
}

#[tokio::test]
async fn it_passes_verify_before_any_server_has_opened_it() {
    let shell = Shell::new();
    unpack_folder(&shell.path(""));
    let summary = shell.run("verify").await.assert_ok().stdout;
    assert!(summary.starts_with("sites: 4, deployments: 8,"), "{summary}");
}

#[tokio::test]
async fn it_takes_a_deploy_and_a_rollback() {
    let mut pages = recorded_folder().await.start().await;
    deploy_new_blog(&pages).await;
    pages.restart(&[]).await;
    assert_eq!(pages.operator().visit("blog", "/").await.text(), "new");

    roll_back_blog(&pages).await;
    answers::assert_same(&pages, &answers::visits("folder")).await;
    Shell::beside(&pages).run("verify").await.assert_ok();
}
