//! Devices keep their identity in a migration from Go tspages, and in a restore from a backup.

use std::fs;
use std::path::Path;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{GoData, Shell, imprint};
use crate::tailnet::{Device, Server, on_own_tailnet};

/// The id, keys, name and addresses of each device, and the certificate that visitors get from it.
async fn devices(server: &Server) -> Vec<Value> {
    let (admin, mut devices) = (Device::named("admin"), Vec::new());
    for (folder, name) in [("control", "pages"), ("docs", "docs"), ("demo", "demo")] {
        assert!(admin.visit(name).await.status().is_success());
        let node = &server.daemon(folder).unwrap().ask("status").await["Self"];
        let facts = ["ID", "PublicKey", "DNSName", "TailscaleIPs"].map(|fact| &node[fact]);
        assert!(facts.iter().all(|fact| !fact.is_null()));
        devices.push(json!([facts, hex::encode(admin.certificate(name).await.unwrap())]));
    }
    devices
}

async fn stop(server: &mut Server) {
    server.signal(Signal::TERM);
    server.exit_status().await;
}

/// The test tailnet would also let a new device in without a key, but under another id and address.
async fn start_without_a_key(parent: &Path) -> Server {
    let [data, state] = ["data", "state"].map(|name| parent.join(name).display().to_string());
    Server::start_with(&[
        ("TS_AUTHKEY", ""),
        ("TSPAGES_DATA_DIR", &data),
        ("TSPAGES_STATE_DIR", &state),
    ])
    .await
}

#[test]
fn the_devices_of_go_tspages_are_taken_over_without_an_auth_key() {
    on_own_tailnet(async {
        let mut old = Server::start().await;
        Device::named("admin").publish(&["docs", "demo"]).await;
        let before = devices(&old).await;
        stop(&mut old).await;

        // Go tspages has the control plane's state at the top, and each site's below `sites`.
        let shell = Shell::new();
        let go = GoData::recorded(&shell.path(""));
        let missing = shell.doctor("").await;
        missing.assert_finds("warning", "devices", "no keys for pages, demo, docs");
        fs::rename(old.path("state/devices/control"), shell.path("state")).unwrap();
        fs::rename(old.path("state/devices/sites"), shell.path("state/sites")).unwrap();
        let report =
            shell.doctor("").await.assert_ok().assert_finds("ok", "tailscaled", "version 1.");
        assert!(
            !report
                .assert_finds("warning", "auth key", "known devices go on")
                .stdout
                .contains("no keys")
        );
        let old_state = imprint(&shell.path("state"));

        let new = start_without_a_key(&shell.path("")).await;
        assert_eq!(devices(&new).await, before);
        let page = fs::read_to_string(go.path("docs/ab7e1e57", "content/index.html")).unwrap();
        assert_eq!(Device::named("member").read("docs").await, page);
        assert_eq!(Device::named("stranger").visit("docs").await.status(), 403);

        let mut state = imprint(&shell.path("state"));
        state.retain(|path, _| !path.starts_with("devices"));
        assert_eq!(state, old_state);
    });
}

#[test]
fn an_imported_site_with_the_previews_name_keeps_its_device() {
    on_own_tailnet(async {
        let shell = Shell::new();
        GoData::recorded(&shell.path("")).deploy("preview--docs/00000001", "2025-03-01T10:00:00Z");
        let data = shell.path("data").display().to_string();
        let _server = Server::start_with(&[("TSPAGES_DATA_DIR", &data)]).await;
        let admin = Device::named("admin");

        admin.publish(&["docs"]).await;
        assert_eq!(admin.upload("docs?preview=next", &[("index.html", "a")]).await.status(), 409);
        assert_eq!(admin.read("preview--docs").await, "preview--docs/00000001");
    });
}

#[test]
fn a_backup_brings_back_the_same_devices() {
    on_own_tailnet(async {
        let mut old = Server::start().await;
        Device::named("admin").publish(&["docs", "demo"]).await;
        let before = devices(&old).await;
        Shell::in_folder(&old.path("")).run("backup copy").await.assert_ok();
        stop(&mut old).await;

        let new = start_without_a_key(&old.path("copy")).await;
        assert_eq!(devices(&new).await, before);
        assert_eq!(Device::named("member").read("docs").await, "docs");
    });
}
