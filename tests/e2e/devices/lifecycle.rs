//! Daemons and the server die, stop and come back; sites are deleted and made again.

use std::fs;
use std::time::Duration;

use reqwest::{ClientBuilder, Method};
use rustix::process::Signal;
use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::support::eventually;
use crate::tailnet::{Device, Server, handshake, on_own_tailnet, wrapped_tailscaled};

/// What makes a site the same site to its visitors.
#[derive(Debug, PartialEq)]
struct Appearance {
    content: String,
    certificate: Vec<u8>,
    name: Value,
    addresses: Value,
}

async fn appearance(server: &Server, site: &str) -> Appearance {
    let admin = Device::named("admin");
    let content = admin.read(site).await;
    let certificate = admin.certificate(site).await.unwrap();
    let node = &server.daemon(site).unwrap().ask("status").await["Self"];
    let (name, addresses) = (node["DNSName"].clone(), node["TailscaleIPs"].clone());
    Appearance { content, certificate, name, addresses }
}

#[test]
fn a_killed_daemon_comes_back() {
    on_own_tailnet(async {
        let server = Server::start().await;
        Device::named("admin").publish(&["docs"]).await;
        let before = appearance(&server, "docs").await;

        server.daemon("docs").unwrap().signal(Signal::KILL);
        server.daemon("control").unwrap().signal(Signal::KILL);
        server.until_logged("tailscaled failed and will be started again").await;
        assert_eq!(appearance(&server, "docs").await, before);
        let admin = Device::named("admin");
        eventually("the site is healthy", async || {
            admin.call(Method::GET, "/sites/docs/healthz").await.status() == 200
        })
        .await;
        assert_eq!(server.daemons().len(), 2);
    });
}

#[test]
fn after_sigkill_no_daemon_is_left_and_a_restart_brings_back_the_same_sites() {
    on_own_tailnet(async {
        let longest_name = "a".repeat(63);
        let mut server = Server::start().await;
        Device::named("admin").publish(&["docs", &longest_name]).await;
        let before = [appearance(&server, "docs").await, appearance(&server, &longest_name).await];
        assert_eq!(server.daemons().len(), 3);

        server.signal(Signal::KILL);
        eventually("no daemon is left", async || server.daemons().is_empty()).await;
        server.restart(&[]).await;
        assert_eq!(
            [appearance(&server, "docs").await, appearance(&server, &longest_name).await],
            before
        );
        assert_eq!(server.daemons().len(), 3);
    });
}

#[test]
fn sigterm_lets_slow_downloads_finish_and_ends_every_daemon() {
    on_own_tailnet(async {
        let mut server = Server::start().await;
        let page = "0123456789".repeat(3_000_000);
        Device::named("admin").deploy("docs", &[("index.html", &page)]).await;
        let http2 = Device::named("member").visit("docs").await;
        let http1 = Device::with("member", ClientBuilder::http1_only).visit("docs").await;

        server.signal(Signal::TERM);
        eventually("the idle daemon ends", async || server.daemon("control").is_none()).await;
        // The shutdown is under way. A client that then reads nothing for a while is what this test is about.
        tokio::time::sleep(Duration::from_secs(2)).await;
        let (http1, http2) = tokio::join!(http1.text(), http2.text());
        assert!(http1.unwrap() == page && http2.unwrap() == page);
        assert!(server.exit_status().await.success());
        assert_eq!(server.daemons().len(), 0);
        assert!(!server.log().contains("WARN"));
    });
}

#[test]
fn an_idle_client_that_does_not_hang_up_does_not_hold_up_a_stop() {
    on_own_tailnet(async {
        let mut server = Server::start().await;
        let admin = Device::named("admin");
        admin.call(Method::GET, "/whoami").await;
        let mut idle = handshake(admin.connect_to_proxy().await, "pages").await.unwrap();
        idle.write_all(b"GET /whoami HTTP/1.1\r\nHost: pages.test.ts.net\r\n\r\n").await.unwrap();
        idle.read_u8().await.unwrap();

        server.signal(Signal::TERM);
        assert!(server.exit_status().await.success());
        assert!(!server.log().contains("still open"));
    });
}

#[test]
fn a_stuck_control_plane_holds_up_no_site() {
    on_own_tailnet(async {
        let mut server = Server::start().await;
        Device::named("admin").publish(&["docs"]).await;
        server.signal(Signal::TERM);

        let hang = r#"case "$*" in */control\ *) exec cat "/dev/fd/$TS_PARENT_DEATH_FD";; esac"#;
        server
            .respawn(&[("TSPAGES_TAILSCALED", &wrapped_tailscaled(&server.path(""), hang))])
            .await;
        assert_eq!(Device::named("member").read("docs").await, "docs");
        assert!(!server.log().contains("is ready") && !server.log().contains("failed"));
    });
}

#[test]
fn a_deleted_site_loses_its_daemon_and_comes_back_as_the_same_device() {
    on_own_tailnet(async {
        let server = Server::start().await;
        let admin = Device::named("admin");
        admin.publish(&["docs"]).await;
        let before = appearance(&server, "docs").await;

        assert_eq!(admin.call(Method::DELETE, "/deploy/docs").await.status(), 204);
        admin.publish(&["docs"]).await;
        assert_eq!(appearance(&server, "docs").await, before, "made again at once");

        assert_eq!(admin.call(Method::DELETE, "/deploy/docs").await.status(), 204);
        eventually("the daemon is gone", async || server.daemon("docs").is_none()).await;
        assert!(!Device::named("member").reaches("docs").await);
        admin.publish(&["docs"]).await;
        assert_eq!(appearance(&server, "docs").await, before, "made again later");
    });
}

#[test]
fn a_download_outlives_the_deletion_of_its_site() {
    on_own_tailnet(async {
        let server = Server::start().await;
        let (admin, page) = (Device::named("admin"), "0123456789".repeat(3_000_000));
        admin.deploy("docs", &[("index.html", &page)]).await;
        admin.publish(&["idle"]).await;
        let download = Device::named("member").visit("docs").await;

        // `idle` is deleted later, so without the download the daemon of `docs` would end first.
        for site in ["docs", "idle"] {
            assert_eq!(admin.call(Method::DELETE, &format!("/deploy/{site}")).await.status(), 204);
        }
        eventually("the idle daemon is gone", async || server.daemon("idle").is_none()).await;
        assert!(server.daemon("docs").is_some());
        assert!(download.text().await.unwrap() == page);
        eventually("the daemon is gone", async || server.daemon("docs").is_none()).await;
    });
}

#[test]
fn all_devices_share_one_account_and_serve_the_certificate_that_their_daemon_has() {
    on_own_tailnet(async {
        let server = Server::start().await;
        Device::named("admin").publish(&["docs"]).await;
        let before = appearance(&server, "docs").await.certificate;
        let (control, docs) = (server.daemon("control").unwrap(), server.daemon("docs").unwrap());
        let account =
            |state: &std::path::Path| fs::read(state.join("certs/acme-account.key.pem")).unwrap();
        assert_eq!(account(&docs.state), account(&control.state));

        fs::remove_file(docs.state.join("certs/docs.test.ts.net.crt")).unwrap();
        docs.signal(Signal::KILL);
        let member = Device::named("member");
        eventually("a new certificate is served", async || {
            member.certificate("docs").await.is_some_and(|served| served != before)
        })
        .await;
    });
}

#[test]
fn no_more_daemons_run_than_max_sites_allows() {
    on_own_tailnet(async {
        let mut server = Server::start().await;
        Device::named("admin").publish(&["docs", "demo"]).await;
        server.signal(Signal::TERM);
        server.restart(&[("TSPAGES_MAX_SITES", "1")]).await;
        server.until_logged("more sites than server.max_sites").await;
        assert_eq!(server.daemons().len(), 2);

        let (running, waiting) =
            if server.daemon("docs").is_some() { ("docs", "demo") } else { ("demo", "docs") };
        let admin = Device::named("admin");
        admin.call(Method::DELETE, &format!("/deploy/{running}")).await;
        assert_eq!(admin.read(waiting).await, waiting);
    });
}
