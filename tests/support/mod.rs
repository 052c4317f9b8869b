//! Shared test support: the real binary as a server in local mode, people who call it, and archives.

#![allow(dead_code, reason = "each test target uses a part of this")]

mod archives;
mod go_data;
mod json_diff;
mod mock;
mod pages;
mod person;
mod port;
mod relay;
mod release;
mod reply;
mod s3_stub;
mod server;
mod shell;

use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant};

#[allow(unused_imports, reason = "each test target uses a part of this")]
pub use self::{
    archives::{noise, tar_gz_of, tar_of, zip_of},
    go_data::{GoData, imprint},
    json_diff::{Difference, json_diff},
    mock::{Mock, Seen, json_reply},
    person::{Call, Person},
    port::ReservedPort,
    relay::Relay,
    release::Release,
    reply::Reply,
    s3_stub::S3Stub,
    server::{APERTURE, CAPABILITY, Setup, TestServer},
    shell::{Output, Shell},
};

/// The manual promises that a revoked grant stops working within this time. Tests of that promise sleep for
/// it, because waiting for the refusal would also pass if it came late.
pub const REVOCATION_BOUND: Duration = Duration::from_secs(1);

/// The binary that cargo built for the tests, unless `TSPAGES_BINARY` names another, as `make e2e` does.
pub fn binary() -> PathBuf {
    std::env::var_os("TSPAGES_BINARY").unwrap_or(env!("CARGO_BIN_EXE_tspages").into()).into()
}

/// The binary, with none of the settings that the developer's shell may hold.
pub fn tspages() -> Command {
    let mut command = Command::new(binary());
    command.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
    command
}

/// Waits for something that happens in the background, and fails if it never does.
pub async fn eventually(what: &str, has_happened: impl AsyncFnMut() -> bool) {
    eventually_within(Duration::from_secs(30), what, has_happened).await;
}

/// For something that takes longer than [`eventually`] waits.
pub async fn eventually_within(
    timeout: Duration,
    what: &str,
    mut has_happened: impl AsyncFnMut() -> bool,
) {
    let deadline = Instant::now() + timeout;
    while !has_happened().await {
        assert!(Instant::now() < deadline, "this never happened: {what}");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}
