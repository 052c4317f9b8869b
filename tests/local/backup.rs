//! `tspages backup`, and a server that is started on what it wrote.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use serde_json::json;

use crate::support::{Setup, Shell, TestServer, eventually, noise};

/// As `docs/operations.md` shows it.
async fn restore(backup: &Path) -> TestServer {
    let setup = Setup::new();
    let mut copy = std::process::Command::new("cp");
    copy.arg("-a").args(["data", "state", "settings/grants.hujson"].map(|part| backup.join(part)));
    assert!(copy.arg(setup.folder()).status().unwrap().success());
    setup.start().await
}

#[tokio::test]
async fn a_backup_taken_during_deploys_restores_to_a_server_that_passes_verify() {
    // With no history kept, each deploy makes GC remove the previous deployment's content.
    let setup = Setup::new().env("TSPAGES_MAX_DEPLOYMENTS", "1");
    let pages = setup.grant("ines@example.com", json!({"access": "view"})).start().await;
    let (me, shell) = (pages.operator(), Shell::beside(&pages));
    me.deploy("quiet", &[("index.html", "quiet")]).await.assert_ok();
    me.visit("quiet", "/").await.assert_ok();
    me.get("/analytics.json").await.assert_ok();

    let mut backups = Vec::new();
    let take_a_backup = async || {
        let live_before = me.visit("busy", "/version.txt").await.text();
        let folder = format!("backups/{}", backups.len());
        shell.run(&format!("backup {folder}")).await.assert_ok();
        backups.push((shell.path(&folder), live_before));
    };
    me.while_deploying("busy", 5, take_a_backup).await;
    for (backup, live_before) in backups {
        let restored = restore(&backup).await;
        Shell::beside(&restored).run("verify").await.assert_ok();
        let ines = restored.person("ines@example.com");
        let version = ines.visit("busy", "/version.txt").await.assert_ok().text();
        assert!(version >= live_before);
        assert!(ines.visit("busy", "/19.bin").await.text().starts_with(&version));
        assert_eq!(restored.operator().get("/sites/quiet/analytics.json").await.json()["total"], 1);
        restored.operator().deploy("busy", &[("index.html", "next")]).await.assert_ok();
    }
    let blobs = pages.data_dir().join("blobs");
    eventually("the cleaning up has caught up", async || blobs.read_dir().unwrap().count() == 20)
        .await;
}

#[tokio::test]
async fn a_backup_has_the_keys_and_settings_and_only_its_owner_can_read_it() {
    let mut pages = Setup::new().file("tspages.toml", "server.max_sites = 7").start().await;
    pages.operator().deploy("docs", &[("large.bin", noise(1, 100_000))]).await.assert_ok();
    pages.kill();
    fs::create_dir(pages.folder().join("state")).unwrap();
    fs::write(pages.folder().join("state/connectors.key"), noise(2, 32)).unwrap();

    let shell = Shell::in_folder(pages.folder());
    shell.run("backup copy").await.assert_ok();
    let backup = pages.folder().join("copy");
    assert_eq!(fs::read(backup.join("state/connectors.key")).unwrap(), noise(2, 32));
    assert_eq!(fs::read(backup.join("settings/tspages.toml")).unwrap(), b"server.max_sites = 7");
    let entries: Vec<_> = walkdir::WalkDir::new(&backup).into_iter().flatten().collect();
    assert_eq!(entries.len(), 10, "{entries:?}");
    for entry in entries {
        assert_eq!(entry.path().metadata().unwrap().permissions().mode() & 0o077, 0, "{entry:?}");
    }
    shell.run("verify copy/data").await.assert_ok();
    shell.run("verify copy").await.assert_ok();
    shell.run("verify copy/state").await.assert_code(1).assert_says("neither a whole backup");
    shell.run("backup copy").await.assert_code(1).assert_says("is not empty");
}

#[tokio::test]
async fn damage_does_not_prevent_a_backup_but_fails_it() {
    let pages = TestServer::start().await;
    pages.operator().deploy("docs", &[("large.bin", noise(1, 100_000))]).await.assert_ok();
    let blob = pages.data_dir().join("blobs").read_dir().unwrap().next().unwrap().unwrap();
    fs::remove_file(blob.path()).unwrap();

    let shell = Shell::beside(&pages);
    let outcome = shell.run("backup copy").await.assert_code(1).assert_says("copy is written, but");
    assert!(outcome.stdout.contains("large.bin  missing"));
    assert!(shell.path("copy/data/tspages.db").exists());

    let elsewhere = Shell::new();
    elsewhere.run("backup copy").await.assert_code(1).assert_says("TSPAGES_DATA_DIR");
    assert!(!elsewhere.path("copy").exists());
}

#[tokio::test]
async fn a_backup_that_finds_no_keys_for_the_devices_says_so() {
    let pages = TestServer::start().await;
    let shell = Shell::beside(&pages).env("TSPAGES_STATE_DIR", "keys");
    shell.run("backup first").await.assert_ok().assert_says("keys has no devices' keys");

    shell.write("keys/devices/control/tailscaled.state", "{}");
    assert_eq!(shell.run("backup second").await.assert_ok().stderr, "");
    let without_devices = Shell::beside(&pages).env("TSPAGES_MODE", "host");
    assert_eq!(without_devices.run("backup third").await.assert_ok().stderr, "");
}
