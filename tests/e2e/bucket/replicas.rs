//! What a replica serves, to whom, and at what cost.

use std::fs;

use bytes::Bytes;
use futures_util::future::join_all;
use serde_json::json;

use super::fault_proxy::{Action, is_download, is_listing, is_poll, is_write};
use super::s3::Bucket;
use super::{home, publish, until_shown, until_status};
use crate::support::{CAPABILITY, TestServer, eventually, noise, tar_of};

const SETTINGS: &str = r#"
[server]
public_sites = ["blog"]

[defaults]
spa_routing = true
webhook_url = "http://127.0.0.1:9/hush-hush-receiver"
webhook_events = ["site.deleted"]
webhook_secret = "aHVzaCBodXNoIGh1c2g="
"#;

#[tokio::test]
async fn grants_defaults_and_public_sites_reach_a_replica_and_secrets_do_not() {
    let bucket = Bucket::new().await;
    let connector = json!({
        "protocol": "http", "url": "http://127.0.0.1:9/hush-hush-connector",
        "auth": {"type": "bearer_token", "secret": "hush-hush-token"},
    });
    let provider = json!({"baseurl": "http://127.0.0.1:9/hush", "apikey": "hush-hush-key", "models": ["small"]});
    let setup = bucket.primary().file("tspages.toml", SETTINGS).connector("tracker", connector);
    let setup = setup.provider("lab", provider);
    let mut primary =
        setup.grant("tag:reader", json!({"access": "view", "sites": ["docs"]})).start().await;
    for site in ["docs", "blog"] {
        let files = [("index.html", site), ("tspages.toml", "public = true")];
        primary.operator().deploy(site, &files).await.assert_ok();
    }
    publish(&primary, "docs?preview=draft", "draft").await;

    // A replica ignores its own grants.
    let replica = bucket
        .setup("replica", None)
        .grant("tag:stranger", json!({"access": "view"}))
        .start()
        .await;
    let (reader, stranger) = (replica.person("tag:reader"), replica.person("tag:stranger"));
    assert_eq!(reader.visit("docs", "/a/route").await.text(), "docs");
    assert_eq!(reader.visit("draft--docs", "/").await.text(), "draft");
    assert_eq!(stranger.visit("blog", "/").await.text(), "blog");
    for host in ["docs", "draft--docs"] {
        stranger.visit(host, "/").await.assert_status(403);
    }
    let unpacked = |content: Bytes| zstd::decode_all(&*content).unwrap_or(content.into());
    let everything: Vec<_> = bucket.objects().await.into_values().flat_map(unpacked).collect();
    let everything = String::from_utf8_lossy(&everything);
    assert!(everything.contains("tag:reader") && everything.contains("spa_routing"));
    assert!(!everything.contains("hush") && !everything.contains("aHVzaC"), "{everything}");

    let grants =
        json!({"grants": [{"src": ["tag:other"], "app": {CAPABILITY: [{"access": "view"}]}}]});
    fs::write(primary.folder().join("grants.hujson"), grants.to_string()).unwrap();
    until_status(&reader, "docs", 403).await;
    replica.person("tag:other").visit("docs", "/a/route").await.assert_ok();

    fs::write(primary.folder().join("tspages.toml"), "").unwrap();
    primary.restart(&[]).await;
    let other = replica.person("tag:other");
    let is_strict = async || other.visit("docs", "/a/route").await.status == 404;
    eventually("the defaults are gone", is_strict).await;
    stranger.visit("blog", "/").await.assert_status(403);
}

#[tokio::test]
async fn a_replica_has_metrics_and_no_control_plane_and_writes_nothing() {
    let bucket = Bucket::new().await;
    let (primary, proxy) = (bucket.primary().start().await, bucket.proxy().await);
    publish(&primary, "docs", "home").await;
    let replica = bucket.setup("replica", Some(&proxy)).start().await;
    let me = replica.operator();
    assert_eq!(home(&replica, "docs").await, "home");

    me.deploy("docs", &[("index.html", "mine")]).await.assert_status(404);
    me.get("/sites.json").await.assert_status(404);
    let counted = r#"tspages_http_requests_total{site="docs",status="200"} 1"#;
    me.get("/metrics").await.assert_says(counted).assert_says("tspages_bucket_lag_seconds");
    replica.person("tag:stranger").get("/metrics").await.assert_status(403);

    primary.operator().call("DELETE", "/deploy/docs").await.assert_status(204);
    until_status(&me, "docs", 404).await;
    assert!(!proxy.take_seen().iter().any(is_write));
}

/// The requests that one deploy costs the primary, and a replica that serves it; and the size of the head.
async fn cost_with(sites: usize) -> (usize, usize, usize) {
    let bucket = Bucket::new().await;
    let (up, down) = (bucket.proxy().await, bucket.proxy().await);
    let primary = bucket.setup("primary", Some(&up)).start().await;
    for site in 0..sites {
        primary.operator().create_site(&format!("site-{site:03}")).await.assert_ok();
    }
    let replica = bucket.setup("replica", Some(&down)).start().await;
    // A primary begins with a round of garbage collection, in the background, and lists these last.
    up.until_seen(1, |it| is_listing(it) && it.uri().to_string().contains("probes")).await;
    up.take_seen();
    down.take_seen();

    let files: Vec<_> = (0..2000).map(|n| (format!("{n}.html"), n.to_string())).collect();
    let files: Vec<_> = files.iter().map(|(name, text)| (name.as_str(), text)).collect();
    primary.operator().upload("site-000", tar_of(&files)).await.assert_ok();
    let head = bucket.get("head.json").await.len();
    // The next poll finds the deploy, and the one after it begins once the deploy has been applied.
    let earlier = down.take_seen();
    down.until_seen(2, is_poll).await;
    assert_eq!(replica.operator().visit("site-000", "/7").await.text(), "7");
    let count = |seen: Vec<_>| seen.iter().filter(|it| !is_poll(it)).count();
    (count(up.take_seen()), count(earlier) + count(down.take_seen()), head)
}

#[tokio::test]
async fn a_switch_is_followed_at_the_next_look_and_costs_the_same_with_more_sites() {
    let (few, many) = tokio::join!(cost_with(1), cost_with(60));
    // A pack, a list, an entry of the log and the head. Then that list, and one file.
    assert_eq!((few.0, few.1), (4, 2));
    assert_eq!((many.0, many.1), (4, 2));
    assert!(many.2 <= few.2 + 10, "the head grew from {} to {} bytes", few.2, many.2);
}

#[tokio::test]
async fn a_replica_under_load_gives_no_error_and_no_torn_file_during_many_switches() {
    let bucket = Bucket::new().await;
    let primary = bucket
        .primary()
        .env("TSPAGES_MAX_DEPLOYMENTS", "2")
        .env("TSPAGES_BUCKET_GRACE_SECONDS", "5");
    let primary = primary.start().await;
    let files = [("small.txt", 100), ("medium.txt", 8_000), ("large.bin", 40_000)];
    let deploy = async |version: u32| {
        let content = files.map(|(name, repeats)| (name, format!("{version:08}").repeat(repeats)));
        primary.operator().upload("docs", tar_of(&content)).await.assert_ok();
    };
    deploy(0).await;
    let tight = bucket.replica().env("TSPAGES_CACHE_MB", "0").env("TSPAGES_REPLICA_CACHE_MB", "1");
    let replica = tight.start().await;

    let read = async |(name, repeats): (&str, usize)| {
        let (reader, mut latest, mut versions) = (replica.operator(), String::new(), 0);
        let mut connection = reader.connect().await.unwrap();
        while versions < 25 {
            let reply = reader.visit("docs", &format!("/{name}")).over(&mut connection).await;
            let text = reply.unwrap().assert_ok().text();
            assert!(text == text[..8].repeat(repeats), "{name} is torn");
            assert!(text[..8] >= *latest, "{name} went back from {latest}");
            versions += u32::from(text[..8] != latest);
            text[..8].clone_into(&mut latest);
        }
    };
    let keep_deploying = async {
        for version in 1.. {
            deploy(version).await;
        }
    };
    tokio::select! {
        _ = join_all(files.into_iter().cycle().take(9).map(read)) => {}
        () = keep_deploying => unreachable!(),
    }
    assert!(!replica.log().contains("ERROR"), "{}", replica.log());
}

fn on_disk(replica: &TestServer) -> u64 {
    let blobs = replica.data_dir().join("blobs").read_dir().unwrap();
    blobs.map(|entry| entry.unwrap().metadata().unwrap().len()).sum()
}

#[tokio::test]
async fn the_cache_keeps_to_its_bound_and_fetches_a_file_once_for_many_visitors() {
    let bucket = Bucket::new().await;
    let (primary, proxy) = (bucket.primary().start().await, bucket.proxy().await);
    let files: Vec<_> =
        ["a", "b", "c", "d", "e"].into_iter().zip((0..).map(|n| noise(n, 400_000))).collect();
    primary.operator().deploy("docs", &files).await.assert_ok();
    let replica = bucket.setup("replica", Some(&proxy)).env("TSPAGES_CACHE_MB", "0");
    let mut replica = replica.env("TSPAGES_REPLICA_CACHE_MB", "1").start().await;

    proxy.take_seen();
    for (name, content) in files.iter().chain(&files) {
        let visits =
            (0..8).map(|_| replica.operator().visit("docs", &format!("/{name}")).into_future());
        assert!(join_all(visits).await.iter().all(|reply| reply.body == content));
        assert!(on_disk(&replica) <= 1 << 20);
    }
    assert_eq!(proxy.take_seen().iter().filter(|it| is_download(it)).count(), 1 + 10);

    proxy.only(is_download, Action::Drop);
    replica.restart(&[]).await;
    assert!(replica.operator().visit("docs", "/e").await.body == files[4].1);
}

#[tokio::test]
async fn content_is_verified_against_its_hash_in_the_bucket_and_on_the_disk() {
    let bucket = Bucket::new().await;
    let primary = bucket.primary().start().await;
    let video = noise(1, 100_000);
    primary.operator().deploy("docs", &[("video.mp4", &video)]).await.assert_ok();
    let pack = bucket.keys().await.into_iter().find(|(_, size)| *size == video.len()).unwrap().0;
    let replica = bucket.replica().env("TSPAGES_CACHE_MB", "0").start().await;
    let me = replica.operator();

    bucket.put(&pack, noise(2, video.len())).await;
    me.visit("docs", "/video.mp4").await.assert_status(500);
    me.get("/metrics").await.assert_says("tspages_damaged_reads_total 1");
    bucket.put(&pack, video.clone()).await;
    assert!(me.visit("docs", "/video.mp4").await.body == video);

    let copy = replica.data_dir().join("blobs").read_dir().unwrap().next().unwrap().unwrap();
    fs::write(copy.path(), noise(3, video.len())).unwrap();
    assert!(me.visit("docs", "/video.mp4").await.body == video);
}

#[tokio::test]
async fn a_replica_waits_for_its_primary() {
    let bucket = Bucket::new().await;
    let early = bucket.replica();
    let log = early.folder().join("log");
    let primary = async {
        let is_waiting = async || {
            fs::read_to_string(&log).is_ok_and(|log| log.contains("waiting for a primary"))
        };
        eventually("the replica waits", is_waiting).await;
        bucket.primary().start().await
    };
    let (replica, primary) = tokio::join!(early.start(), primary);
    publish(&primary, "docs", "home").await;
    until_shown(&replica, "docs", "home").await;
}
