//! A bucket that is down or slow, and writes whose outcome is unknown.

use serde_json::json;

use super::fault_proxy::{Action, FaultProxy, is_commit, is_upload};
use super::s3::Bucket;
use super::{history, home, publish, until_logged, until_shown};
use crate::support::{Call, TestServer, eventually, noise};

const UNCHANGED: &str = "nothing was changed";
const IN_DOUBT: &str = "may yet take effect";

async fn primary_with_a_site() -> (Bucket, FaultProxy, TestServer) {
    let bucket = Bucket::new().await;
    let proxy = bucket.proxy().await;
    let setup = bucket.setup("primary", Some(&proxy)).grant("tag:a", json!({"access": "view"}));
    let primary = setup.start().await;
    publish(&primary, "docs", "first").await;
    (bucket, proxy, primary)
}

fn second(primary: &TestServer) -> Call {
    primary
        .operator()
        .deploy("docs", &[("index.html", b"second".to_vec()), ("big", noise(1, 100_000))])
}

/// The primary has the same state as a new primary would read from the bucket.
async fn assert_in_sync(bucket: &Bucket, primary: &TestServer, page: &str) {
    let own = history(primary, &["docs"]).await;
    assert_eq!(home(primary, "docs").await, page);
    let new_primary = bucket.new_primary().await;
    assert_eq!(history(&new_primary, &["docs"]).await, own);
    assert_eq!(home(&new_primary, "docs").await, page);
}

#[tokio::test]
async fn with_the_bucket_down_every_change_fails_whole_and_the_sites_stay_up() {
    let (bucket, proxy, primary) = primary_with_a_site().await;
    let (me, spare) = (primary.operator(), publish(&primary, "docs?activate=false", "spare").await);
    let (before, mut grants) =
        (history(&primary, &["docs"]).await, me.get("/api/config").await.json());
    grants["config"] = grants["config"].as_str().unwrap().replace("tag:a", "tag:b").into();

    proxy.all(Action::Drop);
    for change in [
        second(&primary),
        me.create_site("other"),
        me.activate("docs", &spare),
        me.call("DELETE", &format!("/deploy/docs/{spare}")),
        me.call("DELETE", "/deploy/docs"),
        me.call("PUT", "/api/config").json(&grants),
    ] {
        change.await.assert_status(503).assert_says(UNCHANGED);
    }
    assert_eq!(history(&primary, &["docs"]).await, before);
    assert_eq!(primary.person("tag:a").visit("docs", "/").await.text(), "first");
    until_logged(&primary, "cannot sync with the bucket").await;
    assert_eq!(me.get("/healthz").await.assert_ok().json()["checks"]["bucket"], "error");

    proxy.all(Action::Pass);
    second(&primary).await.assert_ok();
    assert_in_sync(&bucket, &primary, "second").await;
}

#[tokio::test]
async fn a_bucket_that_never_answers_fails_a_deploy_and_its_late_uploads_do_no_harm() {
    let (bucket, proxy, primary) = primary_with_a_site().await;
    proxy.all(Action::Hold);
    proxy.take_seen();
    let visit = async {
        proxy.until_seen(1, is_upload).await;
        home(&primary, "docs").await
    };
    let (deploy, page) = tokio::join!(second(&primary), visit);
    deploy.assert_status(503).assert_says(UNCHANGED);
    assert_eq!(page, "first");
    assert!(primary.log().contains("no answer in 5 seconds"), "{}", primary.log());

    proxy.all(Action::Pass);
    proxy.release().await;
    assert_in_sync(&bucket, &primary, "first").await;
}

#[tokio::test]
async fn a_refusal_is_logged_without_the_token_that_it_quotes() {
    let (_bucket, proxy, primary) = primary_with_a_site().await;
    proxy.all(Action::Refuse(
        400,
        "<Error><Code>ExpiredToken</Code><Message>Too old</Message><Token-0>hush</Token-0></Error>",
    ));
    second(&primary).await.assert_status(503).assert_says(UNCHANGED);
    until_logged(&primary, "ExpiredToken").await;
    assert!(!primary.log().contains("hush"), "{}", primary.log());
}

#[tokio::test]
async fn a_head_that_is_put_back_does_not_pass_for_another_primary() {
    let (bucket, _gate, mut primary) = primary_with_a_site().await;
    let of_an_earlier_run = bucket.get("head.json").await;
    primary.restart(&[]).await;
    second(&primary).await.assert_ok();
    let latest = bucket.get("head.json").await;

    bucket.put("head.json", of_an_earlier_run).await;
    primary.operator().create_site("other").await.assert_status(503).assert_says(UNCHANGED);
    until_logged(&primary, "it has been set back").await;
    assert_eq!(home(&primary, "docs").await, "second");

    bucket.put("head.json", latest).await;
    primary.operator().create_site("other").await.assert_ok();
    assert_in_sync(&bucket, &primary, "second").await;
}

#[tokio::test]
async fn a_commit_whose_retry_meets_its_own_first_attempt_is_acknowledged_once() {
    let (bucket, proxy, primary) = primary_with_a_site().await;
    proxy.once(is_commit, Action::LoseReply, Action::Pass);
    proxy.take_seen();
    second(&primary).await.assert_ok();
    assert_eq!(proxy.take_seen().iter().filter(|it| is_commit(it)).count(), 2);
    assert_eq!(primary.operator().deployments("docs").await.len(), 2);
    assert_in_sync(&bucket, &primary, "second").await;
}

#[tokio::test]
async fn a_commit_that_landed_unconfirmed_takes_effect_whole() {
    let (bucket, proxy, primary) = primary_with_a_site().await;
    proxy.once(is_commit, Action::LoseReply, Action::Drop);
    second(&primary).await.assert_status(503).assert_says(IN_DOUBT);
    assert_eq!(home(&primary, "docs").await, "first");
    // An outage between two polls of the bucket would leave neither line in the log.
    until_logged(&primary, "cannot sync with the bucket").await;

    proxy.all(Action::Pass);
    until_logged(&primary, "in sync with the bucket again").await;
    assert!(primary.operator().visit("docs", "/big").await.body == noise(1, 100_000));
    assert_in_sync(&bucket, &primary, "second").await;
}

#[tokio::test]
async fn a_commit_that_is_still_on_its_way_is_shut_out() {
    let (bucket, proxy, primary) = primary_with_a_site().await;
    proxy.once(is_commit, Action::Hold, Action::Pass);
    let before = bucket.get("head.json").await;
    second(&primary).await.assert_status(503).assert_says(IN_DOUBT);
    let has_moved_on = async || bucket.get("head.json").await != before;
    eventually("the primary moves the head on by itself", has_moved_on).await;

    assert_eq!(proxy.release().await, [412]);
    let blobs = async || primary.data_dir().join("blobs").read_dir().unwrap().count() == 0;
    eventually("its content is removed", blobs).await;
    assert_in_sync(&bucket, &primary, "first").await;
}

#[tokio::test]
async fn a_crash_between_the_two_commits_is_fixed_at_the_next_start() {
    let (bucket, proxy, mut primary) = primary_with_a_site().await;
    let replica = bucket.replica().start().await;
    proxy.once(is_commit, Action::HoldReply, Action::Hold);
    let deploy = tokio::spawn(second(&primary).attempt());
    until_shown(&replica, "docs", "second").await;
    primary.kill();
    assert!(deploy.await.unwrap().is_err());

    proxy.all(Action::Pass);
    primary.restart(&[]).await;
    assert_in_sync(&bucket, &primary, "second").await;
}

#[tokio::test]
async fn a_replica_serves_what_it_has_cached_while_the_bucket_is_down() {
    let (bucket, _, primary) = primary_with_a_site().await;
    let files =
        [("index.html", b"home".to_vec()), ("seen", noise(1, 300_000)), ("unseen", noise(2, 10))];
    primary.operator().deploy("docs", &files).await.assert_ok();
    // With no memory for content, what is served comes from the disk.
    let proxy = bucket.proxy().await;
    let replica = bucket.setup("replica", Some(&proxy)).env("TSPAGES_CACHE_MB", "0").start().await;
    let (reader, stranger) = (replica.person("tag:a"), replica.person("tag:b"));
    let serves_its_cache = async || {
        assert_eq!(reader.visit("docs", "/").await.text(), "home");
        assert!(reader.visit("docs", "/seen").await.body == files[1].1);
        stranger.visit("docs", "/").await.assert_status(403);
    };
    serves_its_cache().await;

    for outage in [Action::Drop, Action::Hold] {
        proxy.all(outage);
        reader.visit("docs", "/unseen").await.assert_status(503).assert_says("try again");
        serves_its_cache().await;
    }
    // It learns of the outage when its next poll of the bucket fails.
    eventually("the replica's health shows the outage", async || {
        replica.operator().get("/healthz").await.assert_ok().json()["checks"]["bucket"] == "error"
    })
    .await;
    publish(&primary, "docs", "meanwhile").await;
    proxy.all(Action::Pass);
    until_shown(&replica, "docs", "meanwhile").await;
}
