//! A new primary on an empty disk, and what becomes of the old one.

use super::fault_proxy::{Action, is_commit, is_download, is_idle_poll, is_write};
use super::s3::Bucket;
use super::{history, home, publish, until_logged, until_shown};
use crate::support::{Shell, noise};

const REPLACED: &str = "no longer the primary";

#[tokio::test]
async fn the_new_primary_has_every_site_with_its_history_and_fetches_all_content() {
    let bucket = Bucket::new().await;
    let mut old = bucket.primary().start().await;
    let (me, video) = (old.operator(), noise(1, 9_000_000));
    let first = [
        ("index.html", &b"first"[..]),
        ("empty.txt", b""),
        ("it's \"here\" 🦀.mp4", &video),
        ("_redirects", b"/film /index.html 302"),
        ("tspages.toml", b"spa_routing = true"),
    ];
    let first = me.deploy("docs?message=with%20%00%20and%20'", &first).await.deployment_id();
    publish(&old, "docs", "second").await;
    publish(&old, "docs?preview=draft", "draft").await;
    me.upload("docs", "PK\x03\x04").await.assert_status(400);
    me.create_site("bare").await.assert_ok();
    publish(&old, "gone", "gone").await;
    me.call("DELETE", "/deploy/gone").await.assert_status(204);
    let sites = ["docs", "bare", "gone"];
    let old_history = history(&old, &sites).await;
    old.kill();

    let new_primary = bucket.new_primary().await;
    let me = new_primary.operator();
    assert_eq!(history(&new_primary, &sites).await, old_history);
    assert_eq!(home(&new_primary, "docs").await, "second");
    assert_eq!(home(&new_primary, "draft--docs").await, "draft");
    me.visit("gone", "/").await.assert_status(404);
    me.get(&format!("/sites/docs/deployments/{first}.json"))
        .await
        .assert_ok()
        .assert_says("empty.txt");
    me.call("POST", "/sites/docs/rollback").await.assert_ok();

    until_logged(&new_primary, "all content has been fetched").await;
    Shell::beside(&new_primary).run("verify").await.assert_ok();
    assert_eq!(me.visit("docs", "/any/route").await.text(), "first");
    me.visit("docs", "/film").await.assert_status(302);
    assert_eq!(me.visit("docs", "/empty.txt").await.assert_ok().text(), "");
    assert!(me.visit("docs", "/it's%20%22here%22%20%F0%9F%A6%80.mp4").await.body == video);
}

#[tokio::test]
async fn the_new_primary_takes_changes_before_it_has_any_content() {
    let bucket = Bucket::new().await;
    let old = bucket.primary().start().await;
    publish(&old, "docs", "first").await;

    // The snapshot passes, and nothing else.
    let proxy = bucket.proxy().await;
    let mut has_claimed = false;
    proxy.rule(move |request| {
        has_claimed |= is_commit(request);
        if has_claimed && is_download(request) { Action::Hold } else { Action::Pass }
    });
    let new_primary = bucket.setup("primary", Some(&proxy)).arg("--take-over").start().await;
    publish(&new_primary, "docs", "second").await;
    assert_eq!(home(&new_primary, "docs").await, "second");
    Shell::beside(&new_primary)
        .run("backup copy")
        .await
        .assert_code(1)
        .assert_says("still only in the bucket");
}

#[tokio::test]
async fn an_idle_old_primary_finds_out_and_a_revived_one_does_not_start() {
    let bucket = Bucket::new().await;
    let proxy = bucket.proxy().await;
    let mut old = bucket.setup("primary", Some(&proxy)).start().await;
    publish(&old, "docs", "old").await;
    proxy.take_seen();
    let mut new_primary = bucket.new_primary().await;
    assert_eq!(old.exit_status().await.code(), Some(1));
    assert!(old.log().contains(REPLACED));
    assert!(old.refusal_of_another().await.contains(REPLACED));
    let with_the_flag = bucket.setup("primary", Some(&proxy)).arg("--take-over");
    let with_the_flag = with_the_flag.env("TSPAGES_DATA_DIR", old.data_dir().to_str().unwrap());
    assert!(with_the_flag.refusal().await.contains(REPLACED));
    assert!(!proxy.take_seen().iter().any(is_write));

    // The flag is still among its arguments.
    new_primary.restart(&[]).await;
    publish(&new_primary, "docs", "new").await;
}

#[tokio::test]
async fn an_old_primary_that_has_not_found_out_cannot_commit() {
    let bucket = Bucket::new().await;
    let proxy = bucket.proxy().await;
    let old = bucket.setup("primary", Some(&proxy)).start().await;
    publish(&old, "docs", "old").await;
    proxy.only(is_idle_poll, Action::NotModified);
    let new_primary = bucket.new_primary().await;
    publish(&new_primary, "docs", "new").await;

    assert!(!old.log().contains(REPLACED));
    old.operator()
        .deploy("docs", &[("index.html", "late")])
        .await
        .assert_status(503)
        .assert_says(REPLACED);
    assert_eq!(home(&bucket.replica().start().await, "docs").await, "new");
}

#[tokio::test]
async fn whatever_a_busy_primary_has_acknowledged_survives_its_replacement() {
    let bucket = Bucket::new().await;
    // Through the proxy, their commits are serialized as they are in S3.
    let proxy = bucket.proxy().await;
    let primary = || bucket.setup("primary", Some(&proxy));
    let old = primary().env("TSPAGES_MAX_DEPLOYMENTS", "0").start().await;
    let mut acknowledged = vec![publish(&old, "docs", "0").await];
    let keep_deploying = async {
        loop {
            let page = [("index.html", acknowledged.len().to_string())];
            // It may have stopped between two deploys.
            let Ok(reply) = old.operator().deploy("docs", &page).attempt().await else { break };
            if reply.status != 200 {
                reply.assert_says(REPLACED);
                break;
            }
            acknowledged.push(reply.deployment_id());
        }
    };
    let (new_primary, ()) = tokio::join!(primary().arg("--take-over").start(), keep_deploying);
    let kept = new_primary.operator().deployments("docs").await;
    assert_eq!(kept.iter().map(|it| it["id"].as_str().unwrap()).collect::<Vec<_>>(), acknowledged);
    assert_eq!(home(&new_primary, "docs").await, (acknowledged.len() - 1).to_string());
}

#[tokio::test]
async fn a_replica_can_become_the_primary_and_the_others_follow_it() {
    let bucket = Bucket::new().await;
    let mut old = bucket.primary().start().await;
    let (mut chosen, other) = (bucket.replica().start().await, bucket.replica().start().await);
    publish(&old, "docs", "first").await;
    let dropped = publish(&old, "docs?preview=draft", "dropped").await;
    until_shown(&chosen, "docs", "first").await;
    until_shown(&other, "draft--docs", "dropped").await;
    old.operator().call("DELETE", &format!("/deploy/docs/{dropped}")).await.assert_status(204);
    let old_history = history(&old, &["docs"]).await;
    old.kill();
    chosen.kill();

    let promoted = bucket.primary().arg("--take-over");
    let new_primary =
        promoted.env("TSPAGES_DATA_DIR", chosen.data_dir().to_str().unwrap()).start().await;
    assert_eq!(history(&new_primary, &["docs"]).await, old_history);
    publish(&new_primary, "docs?preview=draft", "by the new primary").await;
    until_shown(&other, "draft--docs", "by the new primary").await;
}

#[tokio::test]
async fn visits_to_a_replica_are_in_no_analytics_even_once_it_is_the_primary() {
    let bucket = Bucket::new().await;
    let old = bucket.primary().start().await;
    publish(&old, "docs", "home").await;
    let mut replica = bucket.replica().start().await;
    home(&replica, "docs").await;
    // A server that is told to stop writes what it has counted.
    replica.terminate();
    assert!(replica.exit_status().await.success());

    let promoted = bucket.primary().arg("--take-over");
    let new_primary =
        promoted.env("TSPAGES_DATA_DIR", replica.data_dir().to_str().unwrap()).start().await;
    home(&new_primary, "docs").await;
    let report = new_primary.operator().get("/sites/docs/analytics.json").await.assert_ok().json();
    assert_eq!(report["total"], 1);
}
