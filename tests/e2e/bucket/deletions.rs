//! Deleting a site removes its data that only the primary has, even if the deletion was never confirmed.

use serde_json::json;

use super::fault_proxy::{Action, FaultProxy, is_commit};
use super::home;
use super::s3::Bucket;
use crate::support::{Mock, TestServer, eventually};

/// The site `docs` has one visit and one finished delivery.
async fn primary_with_local_data() -> (Bucket, FaultProxy, TestServer) {
    let (bucket, receiver) = (Bucket::new().await, Mock::agreeable().await);
    let proxy = bucket.proxy().await;
    let setup = bucket.setup("primary", Some(&proxy)).env("TSPAGES_WEBHOOK_ALLOW", "127.0.0.1");
    let primary = setup.start().await;
    let settings = format!("webhook_url = '{}'\nwebhook_events = ['deploy.success']", receiver.url);
    let files = [("index.html", "home"), ("tspages.toml", &settings)];
    primary.operator().deploy("docs", &files).await.assert_ok();
    home(&primary, "docs").await;
    eventually("it is delivered", async || {
        primary.operator().get("/sites/docs/webhooks.json").await.json()["succeeded"] == 1
    })
    .await;
    assert_eq!(local_data(&primary).await, json!({"visits": 1, "deliveries": 1}));
    (bucket, proxy, primary)
}

async fn local_data(primary: &TestServer) -> serde_json::Value {
    let total = async |page| {
        let address = format!("/sites/docs/{page}.json");
        primary.operator().get(&address).await.assert_ok().json()["total"].take()
    };
    json!({"visits": total("analytics").await, "deliveries": total("webhooks").await})
}

async fn delete_unconfirmed(proxy: &FaultProxy, primary: &TestServer) {
    proxy.once(is_commit, Action::LoseReply, Action::Drop);
    let deletion = primary.operator().call("DELETE", "/deploy/docs").await;
    deletion.assert_status(503).assert_says("may yet take effect");
}

async fn assert_recreated_site_is_empty(primary: &TestServer) {
    primary.operator().create_site("docs").await.assert_ok();
    assert_eq!(local_data(primary).await, json!({"visits": 0, "deliveries": 0}));
}

#[tokio::test]
async fn a_deletion_that_is_taken_up_later_leaves_nothing_to_inherit() {
    let (_bucket, proxy, primary) = primary_with_local_data().await;
    delete_unconfirmed(&proxy, &primary).await;
    proxy.all(Action::Pass);
    assert_recreated_site_is_empty(&primary).await;
}

#[tokio::test]
async fn a_deletion_that_is_taken_up_at_the_next_start_leaves_nothing_to_inherit() {
    let (_bucket, proxy, mut primary) = primary_with_local_data().await;
    delete_unconfirmed(&proxy, &primary).await;
    primary.kill();
    proxy.all(Action::Pass);
    primary.restart(&[]).await;
    assert_recreated_site_is_empty(&primary).await;
}
