//! Garbage collection removes unused objects from the bucket, and no others.

use super::fault_proxy::{
    Action, Request, is_commit, is_delete, is_idle_poll, is_listing, is_upload,
};
use super::s3::Bucket;
use super::{history, home, publish, until_logged, until_shown, until_status};
use crate::support::{Setup, TestServer, eventually, noise};

const VIDEO: usize = 200_000;

fn with_fast_gc(setup: Setup) -> Setup {
    setup.env("TSPAGES_BUCKET_GRACE_SECONDS", "1").env("TSPAGES_MAX_DEPLOYMENTS", "1")
}

async fn deploy_video(primary: &TestServer, page: &str) {
    let files = [("index.html", page.as_bytes().to_vec()), ("video.mp4", noise(1, VIDEO))];
    primary.operator().deploy("docs", &files).await.assert_ok();
}

async fn copies_of_the_video(bucket: &Bucket) -> usize {
    bucket.keys().await.values().filter(|size| **size >= VIDEO).count()
}

/// A replica with an empty disk has nothing but the bucket.
async fn assert_has_the_video(bucket: &Bucket) {
    let replica = bucket.replica().start().await;
    assert!(
        replica.operator().visit("docs", "/video.mp4").await.assert_ok().body == noise(1, VIDEO)
    );
}

#[tokio::test]
async fn unchanged_content_is_uploaded_once_and_goes_after_its_last_use() {
    let bucket = Bucket::new().await;
    let proxy = bucket.proxy().await;
    let primary = with_fast_gc(bucket.setup("primary", Some(&proxy))).start().await;
    for page in ["first", "second", "third"] {
        deploy_video(&primary, page).await;
    }
    let uploads = proxy.take_seen();
    assert_eq!(uploads.iter().filter(|it| is_upload(it) && it.body().len() >= VIDEO).count(), 1);
    // The snapshot, the first pack, and the pack and list of the third.
    let objects =
        async || bucket.keys().await.keys().filter(|key| key.starts_with("objects/")).count();
    eventually("what the first two had alone is gone", async || objects().await == 4).await;
    assert_has_the_video(&bucket).await;

    primary.operator().call("DELETE", "/deploy/docs").await.assert_status(204);
    eventually("only the snapshot is left", async || objects().await == 1).await;
}

#[tokio::test]
async fn a_delete_that_arrives_after_a_take_over_spares_the_same_content_in_a_newer_deploy() {
    let bucket = Bucket::new().await;
    let proxy = bucket.proxy().await;
    let mut old = with_fast_gc(bucket.setup("primary", Some(&proxy))).start().await;
    deploy_video(&old, "home").await;
    let pack = bucket.keys().await.into_iter().find(|(_, size)| *size >= VIDEO).unwrap().0;
    proxy.rule(move |request| {
        let names_it = String::from_utf8_lossy(request.body()).contains(&pack);
        if is_delete(request) && names_it { Action::Hold } else { Action::Pass }
    });
    publish(&old, "docs", "without the video").await;
    proxy.until_held().await;
    old.kill();

    let new_primary = bucket.new_primary().await;
    deploy_video(&new_primary, "home").await;
    assert_eq!(copies_of_the_video(&bucket).await, 2);
    assert_eq!(proxy.release().await, [200]);
    assert_eq!(copies_of_the_video(&bucket).await, 1);
    assert_has_the_video(&bucket).await;
}

#[tokio::test]
async fn an_old_primary_that_has_not_found_out_deletes_nothing_of_the_new_primary() {
    let bucket = Bucket::new().await;
    let proxy = bucket.proxy().await;
    let old = with_fast_gc(bucket.setup("primary", Some(&proxy))).start().await;
    // Its polls of the head get 304, so it does not learn that it was replaced.
    proxy.rule(|request| {
        if is_idle_poll(request) {
            Action::NotModified
        } else if is_listing(request) && request.uri().to_string().contains("objects") {
            Action::Wait
        } else {
            Action::Pass
        }
    });
    proxy.until_waiting().await;
    let new_primary = bucket.new_primary().await;
    deploy_video(&new_primary, "home").await;
    assert!(!old.log().contains("no longer the primary"));

    proxy.take_seen();
    proxy.let_through();
    until_logged(&old, "no longer the primary").await;
    let seen = proxy.take_seen();
    assert!(seen.iter().any(is_commit));
    let is_of_content = |it: &&Request| String::from_utf8_lossy(it.body()).contains("objects/");
    assert_eq!(seen.iter().filter(|it| is_delete(it)).filter(is_of_content).count(), 0);
    assert_has_the_video(&bucket).await;
}

#[tokio::test]
async fn content_that_a_slow_deploy_counts_on_outlasts_its_last_deployment() {
    let bucket = Bucket::new().await;
    let proxy = bucket.proxy().await;
    let primary = with_fast_gc(bucket.setup("primary", Some(&proxy))).start().await;
    deploy_video(&primary, "first").await;
    let first = bucket.keys().await;

    // The slow deploy has decided to reuse the video when another deploy drops it.
    proxy.once(is_upload, Action::Wait, Action::Pass);
    let overtake = async {
        proxy.until_waiting().await;
        publish(&primary, "docs", "without the video").await;
        let is_tidied = async || {
            let now = bucket.keys().await;
            first.keys().any(|key| !now.contains_key(key) && key.starts_with("objects/"))
        };
        eventually("the first deployment's list is gone", is_tidied).await;
        proxy.let_through();
    };
    // The request's timeout grows with its size, here to half a minute.
    let files = [("video.mp4", noise(1, VIDEO)), ("ballast", vec![0; 4_000_000])];
    let (slow, ()) = tokio::join!(primary.operator().deploy("docs", &files), overtake);
    slow.assert_ok();
    assert_has_the_video(&bucket).await;
}

#[tokio::test]
async fn more_than_a_page_of_leftovers_is_removed_and_what_is_not_ours_stays() {
    let bucket = Bucket::new().await;
    let mut primary = bucket.primary().start().await;
    deploy_video(&primary, "home").await;
    bucket.put("objects/notes.txt", "someone else's").await;
    let is_an_object = |key: &String| key.starts_with("objects/");
    let objects = async || bucket.keys().await.into_keys().filter(is_an_object).collect::<Vec<_>>();
    let needed = objects().await;
    bucket.add_garbage().await;

    bucket.shell_beside(&primary, "primary").doctor("").await.assert_finds(
        "ok",
        "bucket",
        "the primary",
    );
    let proxy = bucket.proxy().await;
    primary
        .restart(&[("TSPAGES_BUCKET_GRACE_SECONDS", "1"), ("AWS_ENDPOINT_URL", &proxy.url)])
        .await;
    proxy.until_seen(3, is_delete).await;
    eventually("the leftovers are gone", async || objects().await == needed).await;
    assert!(proxy.take_seen().iter().any(|it| it.uri().to_string().contains("continuation-token")));
    assert_has_the_video(&bucket).await;
}

#[tokio::test]
async fn the_log_is_cut_and_whoever_has_missed_it_starts_from_the_snapshot() {
    let bucket = Bucket::new().await;
    let (primarys_proxy, proxy) = (bucket.proxy().await, bucket.proxy().await);
    let primary = bucket.setup("primary", Some(&primarys_proxy));
    let primary = primary.env("TSPAGES_BUCKET_GRACE_SECONDS", "1").start().await;
    let ids = [publish(&primary, "docs", "even").await, publish(&primary, "docs", "odd").await];
    publish(&primary, "gone", "gone").await;
    let replica = bucket.setup("replica", Some(&proxy)).start().await;
    assert_eq!(home(&replica, "gone").await, "gone");

    proxy.all(Action::Drop);
    primary.operator().call("DELETE", "/deploy/gone").await.assert_status(204);
    publish(&primary, "new", "new").await;
    for id in ids.iter().cycle().take(201) {
        primary.operator().activate("docs", id).await.assert_ok();
    }
    let entries = async || bucket.keys().await.keys().filter(|key| key.starts_with("log/")).count();
    eventually("the log is cut", async || entries().await < 100).await;

    proxy.all(Action::Pass);
    until_status(&replica.operator(), "gone", 404).await;
    until_shown(&replica, "docs", "even").await;
    until_shown(&replica, "new", "new").await;
    let sites = ["docs", "new"];
    let old_history = history(&primary, &sites).await;
    assert_eq!(history(&bucket.new_primary().await, &sites).await, old_history);
}
