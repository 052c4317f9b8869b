//! Failing disks, floods of idle clients, and tailnet outages.

mod fsync;
mod full_disk;
mod idle_clients;
mod outages;
mod strace;

use std::process::Command;
use std::{env, thread};

/// Runs the calling test again in namespaces of its own, where it may mount and trace without being root.
fn with_privileges(test: impl Future<Output = ()>) {
    if env::var_os("IS_UNSHARED").is_some() {
        return tokio::runtime::Runtime::new().unwrap().block_on(test);
    }
    // The outer process removes this folder, because in its namespace nothing is mounted on it.
    let folder = tempfile::tempdir().unwrap();
    let output = Command::new("unshare")
        .args(["--map-root-user", "--mount"])
        .arg(env::current_exe().unwrap())
        .args(["--exact", thread::current().name().unwrap()])
        .env("IS_UNSHARED", "1")
        .env("TMPDIR", folder.path())
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success() && report.contains(" 1 passed"), "{report}");
}
