//! What a member of a test tailnet gets from a replica, while the primary is at work.

use std::cell::Cell;

use futures_util::future::join_all;
use reqwest::Method;

use super::fault_proxy::{Action, FaultProxy};
use super::nodes::{NEW_PRIMARY, Node, PRIMARY, REPLICA, publish, until_advertising, until_shown};
use super::s3::Bucket;
use crate::support::eventually;
use crate::tailnet::{Device, Server, define_services, on_own_tailnet, site_url};

const SMALL_LIMITS: &[(&str, &str)] = &[
    ("TSPAGES_CACHE_MB", "0"),
    ("TSPAGES_REPLICA_CACHE_MB", "1"),
    ("TSPAGES_MAX_DEPLOYMENTS", "2"),
    ("TSPAGES_BUCKET_GRACE_SECONDS", "5"),
];

async fn first_primary(bucket: &Bucket, files: &[(&str, &str)]) -> Server {
    define_services(&["pages", "docs"]);
    let first = PRIMARY.start(bucket).await;
    Device::named("admin").deploy("docs", files).await;
    first
}

/// The test tailnet prefers its oldest node, so `first` is replaced by one that is younger than the replica.
async fn replica_and_new_primary(
    mut first: Server,
    bucket: &Bucket,
    proxy: &FaultProxy,
) -> [Server; 2] {
    let replica =
        Node { proxy: Some(proxy), settings: SMALL_LIMITS, ..REPLICA }.start(bucket).await;
    until_advertising(&replica, &["docs"]).await;
    let new_primary =
        Node { proxy: Some(proxy), settings: SMALL_LIMITS, ..NEW_PRIMARY }.start(bucket).await;
    first.exit_status().await;
    eventually("the replica has the visitors", async || {
        Device::named("member").reaches("docs").await && served_by_the_replica().await > 0
    })
    .await;
    [replica, new_primary]
}

async fn served_by_the_replica() -> u32 {
    let metrics = Device::named("prometheus").get(&(site_url(REPLICA.name) + "metrics")).await;
    let metrics = metrics.text().await.unwrap();
    let line = r#"tspages_http_requests_total{site="docs",status="200"} "#;
    metrics.lines().find_map(|it| it.strip_prefix(line)).map_or(0, |count| count.parse().unwrap())
}

#[test]
fn with_the_bucket_down_or_slow_deploys_fail_whole_and_what_is_cached_is_served() {
    on_own_tailnet(async {
        let bucket = Bucket::new().await;
        let proxy = bucket.proxy().await;
        let first = first_primary(&bucket, &[("index.html", "first"), ("unseen", "unseen")]).await;
        let _servers = replica_and_new_primary(first, &bucket, &proxy).await;
        let (admin, member) = (Device::named("admin"), Device::named("member"));
        let history = async || admin.call(Method::GET, "/deploy/docs").await.text().await.unwrap();
        let before = history().await;

        for outage in [Action::Drop, Action::Hold] {
            proxy.all(outage);
            let refusal = admin.upload("docs", &[("index.html", "second")]).await;
            assert_eq!(refusal.status(), 503);
            assert!(refusal.text().await.unwrap().contains("nothing was changed"));
            assert_eq!(member.read("docs").await, "first");
            assert_eq!(member.get(&(site_url("docs") + "unseen")).await.status(), 503);
            assert_eq!(Device::named("stranger").visit("docs").await.status(), 403);
        }
        proxy.all(Action::Pass);
        proxy.release().await;
        assert_eq!(history().await, before);
        publish("docs", "third").await;
        until_shown("docs", "third").await;
    });
}

#[test]
fn under_load_no_file_is_torn_by_activations_or_by_a_gc_of_more_than_a_page() {
    on_own_tailnet(async {
        let bucket = Bucket::new().await;
        let proxy = bucket.proxy().await;
        let page = |version: u32| format!("{version:08}").repeat(20_000);
        let first = first_primary(&bucket, &[("index.html", &page(0))]).await;
        bucket.add_garbage().await;
        assert!(bucket.has_garbage().await);
        let [replica, _new_primary] = replica_and_new_primary(first, &bucket, &proxy).await;

        let (is_done, reads) = (Cell::new(false), Cell::new(0));
        let read = async |_| {
            let (member, mut latest, mut switches) = (Device::named("member"), 0, 0);
            while switches < 15 || !is_done.get() {
                let text = member.read("docs").await;
                let version = text[..8].parse().unwrap();
                assert!(text == page(version) && version >= latest, "{version} after {latest}");
                switches += u32::from(version > latest);
                latest = version;
                reads.update(|count| count + 1);
            }
        };
        let keep_deploying = async {
            for version in 1.. {
                publish("docs", &page(version)).await;
            }
        };
        let until_collected = async {
            eventually("the leftovers are gone", async || !bucket.has_garbage().await).await;
            is_done.set(true);
        };
        tokio::select! {
            _ = async { tokio::join!(join_all((0..4).map(read)), until_collected) } => {}
            () = keep_deploying => unreachable!(),
        }
        assert!(served_by_the_replica().await > reads.get());
        assert!(proxy.take_seen().iter().any(|it| it.uri().to_string().contains("continuation")));
        assert!(!replica.log().contains("ERROR"), "{}", replica.log());
    });
}
