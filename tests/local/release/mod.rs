//! Compatibility with release 68650a2: its data still opens, and nothing that it offered has gone.
//! The README of `tests/fixtures/release-68650a2/` describes the recording.
//!
//! The recorded connector and the webhook of `docs` point at 127.0.0.1:5557, a port that these tests do not
//! own. So requests to the connector go to a proxy, and no test changes `docs`, which would send a webhook.

mod answers;
mod bucket;
mod folder;
mod surface;

use std::fs;
use std::path::Path;

use flate2::read::GzDecoder;
use serde_json::Value;

use crate::support::{Setup, TestServer};

fn fixture(name: &str) -> Vec<u8> {
    // Cargo runs tests in the package's root.
    fs::read(Path::new("tests/fixtures/release-68650a2").join(name)).unwrap()
}

fn json_fixture(name: &str) -> Value {
    serde_json::from_slice(&fixture(name)).unwrap()
}

fn unpack_folder(into: &Path) {
    tar::Archive::new(GzDecoder::new(&*fixture("folder.tar.gz"))).unpack(into).unwrap();
}

/// The settings of the recording, except `TSPAGES_WEBHOOK_ALLOW`: no webhook may go to loopback.
fn with_recorded_settings(setup: Setup) -> Setup {
    setup
        .env("TSPAGES_PREVIEW_DAYS", "0")
        .env("TSPAGES_VISITOR_DAYS", "0")
        .env("TSPAGES_PUBLIC_SITES", "blog")
}

/// Replaces the recorded deployment of `blog`.
async fn deploy_new_blog(pages: &TestServer) {
    pages.operator().deploy("blog", &[("index.html", "new")]).await.assert_ok();
    assert_eq!(pages.operator().visit("blog", "/").await.assert_ok().text(), "new");
}

async fn roll_back_blog(pages: &TestServer) {
    pages.operator().call("POST", "/sites/blog/rollback").await.assert_ok();
}
