//! Activation is atomic, acknowledged changes survive, and unused content is removed.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use http_body_util::BodyExt;

use crate::support::{Person, Setup, TestServer, eventually, noise};

/// One is kept in the database, and one as a file.
const FILES: [(&str, usize); 2] = [("small.bin", 5_000), ("large.bin", 200_000)];

fn version(number: u8) -> [(&'static str, Vec<u8>); 2] {
    FILES.map(|(name, size)| (name, vec![number; size]))
}

/// Returns the versions seen.
async fn keep_visiting(visitor: Person, done: Arc<AtomicBool>) -> HashSet<u8> {
    let mut seen = HashSet::new();
    while !done.load(Ordering::Relaxed) {
        for (name, size) in FILES {
            let body = visitor.visit("docs", &format!("/{name}")).await.assert_ok().body;
            assert!(body == vec![body[0]; size], "{name} is torn");
            seen.insert(body[0]);
        }
    }
    seen
}

#[tokio::test(flavor = "multi_thread")]
async fn visitors_get_whole_files_through_a_hundred_switches() {
    // With no cache and no history, each activation removes content that a visitor may be reading.
    let setup = Setup::new().env("TSPAGES_MAX_DEPLOYMENTS", "1").env("TSPAGES_CACHE_MB", "0");
    let pages = setup.start().await;
    let me = pages.operator();
    me.deploy("docs", &version(0)).await.assert_ok();
    let done = Arc::new(AtomicBool::new(false));
    let visitors = [(); 4].map(|()| tokio::spawn(keep_visiting(me.clone(), done.clone())));

    for number in 1..=100 {
        me.deploy("docs", &version(number)).await.assert_ok();
        assert_eq!(me.visit("docs", "/small.bin").await.body[0], number);
    }
    done.store(true, Ordering::Relaxed);
    for visitor in visitors {
        assert!(visitor.await.unwrap().len() > 1, "no switch happened during the visits");
    }
}

#[tokio::test]
async fn what_was_acknowledged_survives_a_kill() {
    let mut pages = TestServer::start().await;
    let me = pages.operator();
    let first = me.deploy("docs", &version(1)).await.deployment_id();
    let second = me.deploy("docs", &version(2)).await.deployment_id();
    me.create_site("empty").await.assert_ok();
    me.activate("docs", &first).await.assert_ok();
    let history = me.deployments("docs").await;

    pages.restart(&[]).await;
    let me = pages.operator();
    assert_eq!(me.deployments("docs").await, history);
    me.get("/sites/empty/healthz").await.assert_ok();
    for (id, number) in [(first, 1), (second, 2)] {
        me.activate("docs", &id).await.assert_ok();
        for (name, content) in version(number) {
            assert!(me.visit("docs", &format!("/{name}")).await.body == content, "{name}");
        }
    }
}

#[tokio::test]
async fn content_is_stored_once_and_removed_with_its_last_user() {
    let pages = Setup::new().env("TSPAGES_CACHE_MB", "0").start().await;
    let me = pages.operator();
    let stored = || pages.data_dir().join("blobs").read_dir().unwrap().count();
    let (shared, own) = (noise(1, 100_000), noise(2, 100_000));
    me.deploy("one", &[("a.bin", &shared), ("b.bin", &own)]).await.assert_ok();
    me.deploy("two", &[("c.bin", &shared), ("d.bin", &shared)]).await.assert_ok();
    assert_eq!(stored(), 2);

    me.call("DELETE", "/deploy/one").await.assert_status(204);
    eventually("one file is left", async || stored() == 1).await;
    assert!(me.visit("two", "/c.bin").await.body == shared);
    me.call("DELETE", "/deploy/two").await.assert_status(204);
    eventually("none is left", async || stored() == 0).await;
}

#[tokio::test]
async fn a_download_finishes_though_its_site_is_deleted_and_the_server_told_to_stop() {
    // Larger than the socket buffers.
    let film = vec![7; 40 << 20];
    let mut pages = TestServer::start().await;
    let me = pages.operator();
    me.upload("docs/film.mp4", film.clone()).await.assert_ok();

    let download = me.visit("docs", "/film.mp4").begin().await;
    me.call("DELETE", "/deploy/docs").await.assert_status(204);
    let blobs = pages.data_dir().join("blobs");
    eventually("its content is removed", async || blobs.read_dir().unwrap().count() == 0).await;
    pages.terminate();

    assert!(download.into_body().collect().await.unwrap().to_bytes() == film);
    assert!(pages.exit_status().await.success());
}
