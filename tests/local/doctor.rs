//! `tspages doctor` names each problem of a set-up with its remedy, and passes a good one.

use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::support::{Mock, Seen, Setup, Shell, TestServer, json_reply};

#[tokio::test]
async fn a_good_set_up_passes_before_the_first_start_and_beside_the_server() {
    let shell = Shell::new().env("TSPAGES_LISTEN", "127.0.0.1:0");
    let before = shell.run("doctor --local").await.assert_ok();
    assert!(before.stdout.contains("which the server will make"), "{before:?}");
    assert!(!shell.path("data").exists());
    let help = shell.run("doctor --help").await.assert_ok().stdout;
    assert!(help.contains("the set-up for local mode"), "{help}");

    let pages = TestServer::start().await;
    let beside = Shell::beside(&pages).env("TSPAGES_LISTEN", &format!("127.0.0.1:{}", pages.port));
    beside.doctor("--local").await.assert_ok().assert_finds("ok", "server", "it is running");
}

#[tokio::test]
async fn the_flag_for_local_mode_overrules_a_server_in_the_environment() {
    let pages = TestServer::start().await;
    let shell = Shell::of(&pages).env("TSPAGES_LISTEN", "127.0.0.1:0");
    shell.doctor("--local").await.assert_ok().assert_finds("ok", "settings", "local mode");
}

#[tokio::test]
async fn all_flaws_are_told_together() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let shell = Shell::new().env("TSPAGES_LISTEN", &address).env("TSPAGES_HEALTH_ADDR", &address);
    shell.write(
        "tspages.toml",
        "[server]\ngrants_file = 'grants'\nmax_site = 1\nmax_upload_mb = 4000000000",
    );
    shell.write("grants", "{\n\"grants\": [");
    shell.write("state", "a file");
    shell.write("data/tspages.db", "not a database, and long enough for SQLite to see that");
    shell
        .doctor("--local")
        .await
        .assert_code(1)
        .assert_finds("warning", "settings", "line 3: unknown key")
        .assert_finds("warning", "disk", "make room")
        .assert_finds("error", "state folder", "TSPAGES_STATE_DIR")
        .assert_finds("error", "database", "not a database")
        .assert_finds("error", "grants file", "line 2")
        .assert_finds("error", "port", "TSPAGES_LISTEN")
        .assert_finds("error", "health port", "server.health_addr");

    shell.write("tspages.toml", "server.mode = 'cloud'");
    shell.doctor("").await.assert_code(1).assert_finds("error", "settings", "line 1: server.mode");
}

/// Scripts stand in for versions of `tailscaled` that are not installed. `tests/e2e` asks the real one.
#[tokio::test]
async fn devices_mode_needs_a_recent_tailscaled_and_the_right_kind_of_key() {
    let shell = Shell::new().env("TSPAGES_TAILSCALED", "tailscaled");
    let install = |version: &str| {
        shell.write("tailscaled", format!("#!/bin/sh\necho '{version}'\n"));
        fs::set_permissions(shell.path("tailscaled"), fs::Permissions::from_mode(0o755)).unwrap();
    };
    shell.doctor("").await.assert_code(1).assert_finds("error", "tailscaled", "TSPAGES_TAILSCALED");
    install("1.90.9");
    shell.doctor("").await.assert_code(1).assert_finds("error", "tailscaled", "1.92 or later");
    install("usage: something else");
    shell.doctor("").await.assert_code(1).assert_finds("error", "tailscaled", "its version");
    install("1.92.0\n  go version: go1.25");
    shell.doctor("").await.assert_ok().assert_finds("warning", "auth key", "set TS_AUTHKEY");

    let report = shell.env("TS_AUTHKEY", "tskey-api-hush").doctor("").await.assert_code(1);
    assert!(!report.assert_finds("error", "auth key", "API access token").stdout.contains("hush"));
}

#[tokio::test]
async fn host_mode_needs_a_domain_and_the_machines_daemon() {
    let shell = Shell::new().env("TSPAGES_MODE", "host").env("TSPAGES_SOCKET", "no.sock");
    shell.doctor("").await.assert_code(1).assert_finds("error", "host mode", "TSPAGES_DOMAIN");
    let shell = shell.env("TSPAGES_DOMAIN", "sites.example.com");
    shell.doctor("").await.assert_code(1).assert_finds("error", "tailscaled", "no.sock");
}

#[tokio::test]
async fn a_client_learns_whether_the_server_answers_and_what_it_may_do() {
    let mut pages = Setup::new()
        .grant("ines@example.com", json!({"access": "deploy", "sites": ["docs"]}))
        .grant("omar@example.com", json!({"access": "view"}))
        .start()
        .await;
    let shell = Shell::of(&pages);
    let ines = shell.doctor("--as ines@example.com").await.assert_ok();
    assert!(!ines.assert_finds("ok", "grants", "deploy on docs").stdout.contains("warning"));
    let omar = shell.doctor("--as omar@example.com").await.assert_ok();
    omar.assert_finds("warning", "grants", "you may not deploy");
    let stranger = shell.doctor("--as stranger@example.com").await.assert_code(1);
    stranger.assert_finds("ok", "server", "answers").assert_finds(
        "error",
        "grants",
        "stranger@example.com",
    );

    pages.kill();
    shell.doctor("").await.assert_code(1).assert_finds("error", "server", "is it running");
    let lost = Shell::new().env("TSPAGES_SOCKET", "no.sock").doctor("--client").await;
    lost.assert_code(1).assert_finds("error", "server", "pass --server");
}

/// A mock stands in for Go tspages. `tests/e2e` has a node's own name, which also lacks `/whoami`.
#[tokio::test]
async fn a_healthy_server_of_another_kind_is_not_taken_for_a_node() {
    let status = |request: &Seen| if request.target == "/healthz" { 200 } else { 404 };
    let other = Mock::start(move |request| async move {
        json_reply(status(&request), &json!({"status": "ok"}))
    })
    .await;
    let report = Shell::new().env("TSPAGES_SERVER", &other.url).doctor("").await;
    report.assert_ok().assert_finds("warning", "server", "check the address");
}
