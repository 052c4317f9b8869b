//! The bucket that the release wrote, read by servers that start with an empty data folder.

use std::fs;

use serde_json::{Value, json};

use super::{
    answers, deploy_new_blog, fixture, roll_back_blog, unpack_folder, with_recorded_settings,
};
use crate::support::{S3Stub, Shell, TestServer, eventually};

async fn recorded_bucket() -> S3Stub {
    S3Stub::from_tar_gz(&fixture("bucket.tar.gz")).await
}

/// It has no grants or public sites of its own: they come from the bucket.
async fn start_replica(bucket: &S3Stub) -> TestServer {
    bucket.setup("prod", "replica").env("TSPAGES_GRANTS_FILE", "").start().await
}

/// A new primary goes by its own settings and grants, so it gets the recorded ones, without the connector.
async fn take_over(bucket: &S3Stub) -> TestServer {
    let folder = tempfile::tempdir().unwrap();
    unpack_folder(folder.path());
    let recorded = fs::read_to_string(folder.path().join("grants.hujson")).unwrap();
    let grants = json!({"grants": recorded.parse::<Value>().unwrap()["grants"]});
    let setup = with_recorded_settings(bucket.setup("prod", "primary"));
    setup.file("grants.hujson", grants.to_string()).arg("--take-over").start().await
}

#[tokio::test]
async fn a_replica_serves_every_recorded_visit_and_writes_nothing() {
    let bucket = recorded_bucket().await;
    let replica = start_replica(&bucket).await;
    // A replica has no control plane.
    answers::assert_same(&replica, &answers::visits("bucket")).await;
    assert!(bucket.requests().iter().all(|request| request.method == "GET"));
    let metrics = replica.operator().get("/metrics").await.assert_ok();
    metrics.assert_says("# TYPE tspages_bucket_lag_seconds gauge\n");
}

#[tokio::test]
async fn a_new_primary_gives_every_recorded_answer_and_fetches_all_content() {
    let bucket = recorded_bucket().await;
    let mut primary = take_over(&bucket).await;
    answers::assert_same(&primary, &answers::all("bucket")).await;

    eventually("all content is fetched", async || {
        primary.log().contains("all content has been fetched")
    })
    .await;
    Shell::beside(&primary).run("verify").await.assert_ok();
    assert!(!primary.log().contains("ERROR"), "{}", primary.log());

    primary.restart(&[]).await;
    answers::assert_same(&primary, &answers::all("bucket")).await;
}

#[tokio::test]
async fn a_replica_follows_a_new_primarys_deploy_and_rollback() {
    let bucket = recorded_bucket().await;
    let replica = start_replica(&bucket).await;
    let primary = take_over(&bucket).await;
    let blog = async || replica.operator().visit("blog", "/").await.assert_ok().text();

    deploy_new_blog(&primary).await;
    eventually("the replica has the deploy", async || blog().await == "new").await;
    roll_back_blog(&primary).await;
    eventually("the replica has the rollback", async || blog().await != "new").await;

    // The last one reads the release's entries and the new ones from the start.
    for server in [&primary, &replica, &start_replica(&bucket).await] {
        answers::assert_same(server, &answers::visits("bucket")).await;
    }
}
