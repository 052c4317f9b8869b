//! A peer's claims about its identity are ignored, and a daemon gives no access to the host.

use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;

use reqwest::{ClientBuilder, Method};
use rustix::process::Signal;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::tailnet::{
    CONTROL, Device, Server, connect_as_daemon, handshake, on_own_tailnet, site_url,
    wrapped_tailscaled,
};

#[test]
fn headers_that_claim_an_identity_gain_nothing() {
    on_own_tailnet(async {
        let _server = Server::start().await;
        Device::named("admin").publish(&["docs"]).await;

        let stranger = Device::named("stranger");
        for url in [site_url("docs"), format!("{CONTROL}/sites")] {
            let request = stranger
                .request(Method::GET, &url)
                .header("Tspages-As", "admin@example.com, group:engineering")
                .header("Tailscale-User-Login", "admin@example.com")
                .header(
                    "Tailscale-App-Capabilities",
                    r#"{"tspages.mazetti.me/cap/pages":[{"access":"admin"}]}"#,
                )
                .header("X-Forwarded-For", "100.64.0.1")
                .header("Forwarded", "for=100.64.0.1");
            let response = stranger.send(request).await;
            assert_eq!(response.status(), 403);
            assert!(response.text().await.unwrap().contains("tag:printer"));
        }
    });
}

#[test]
fn the_device_decides_which_site_is_meant_not_the_host_header() {
    on_own_tailnet(async {
        let _server = Server::start().await;
        Device::named("admin").publish(&["docs", "payroll"]).await;

        let member = Device::with("member", ClientBuilder::http1_only);
        let visit = |site, host| {
            member.send(member.request(Method::GET, &site_url(site)).header("Host", host))
        };
        for host in ["payroll.test.ts.net", "pages.test.ts.net", "payroll.localhost"] {
            assert_eq!(visit("docs", host).await.text().await.unwrap(), "docs");
        }
        assert_eq!(visit("payroll", "docs.test.ts.net").await.status(), 403);
    });
}

#[test]
fn a_peer_cannot_reach_the_hosts_loopback() {
    on_own_tailnet(async {
        let private = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = private.local_addr().unwrap().port();

        let mut server = Server::start().await;
        assert!(!server.log().contains("cannot confine"), "this takes Linux 6.7 with Landlock");
        assert!(connects("stranger", 443).await);
        assert!(!connects("stranger", port).await);
        assert!(!connects("stranger", forward_port(&server).await).await);

        // It is the confinement that closes the first port. The second is closed without it.
        server.signal(Signal::TERM);
        server.restart(&[("TSPAGES_CONFINE", "false")]).await;
        assert!(connects("stranger", port).await);
        assert!(!connects("stranger", forward_port(&server).await).await);
    });
}

#[test]
fn a_forward_port_takes_only_connections_for_its_own_device() {
    on_own_tailnet(async {
        let server = Server::start().await;
        let daemon = server.daemon("control").unwrap();
        let (forward, own) = (daemon.forward_address().await, daemon.own_address().await);

        // The second is what another daemon sends if it remembers this port from an earlier run.
        for (destination, is_taken) in [(own, true), ([100, 64, 9, 9].into(), false)] {
            let stream = connect_as_daemon(forward, [203, 0, 113, 7].into(), destination).await;
            assert_eq!(handshake(stream, "pages").await.is_ok(), is_taken, "{destination}");
        }
    });
}

#[test]
fn a_daemon_writes_only_to_its_own_folders() {
    on_own_tailnet(async {
        let outside = tempfile::tempdir().unwrap();
        let write = format!("true > {}/written", outside.path().display());
        let tailscaled = wrapped_tailscaled(outside.path(), &write);

        let mut server = Server::start_with(&[("TSPAGES_TAILSCALED", &tailscaled)]).await;
        assert!(!outside.path().join("written").exists());

        server.signal(Signal::TERM);
        server.restart(&[("TSPAGES_CONFINE", "false")]).await;
        assert!(outside.path().join("written").exists());
    });
}

#[test]
fn a_daemon_gets_its_own_settings_and_no_secrets() {
    on_own_tailnet(async {
        let secrets = [
            ("AWS_SECRET_ACCESS_KEY", "hunter2"),
            ("GOTIFY_TOKEN", "hunter2"),
            ("TS_AUTHKEY", "hunter2"),
        ];
        let mut server = Server::start_with(&secrets).await;

        let daemon = server.daemon("control").unwrap();
        let environment = daemon.environment();
        assert!(!environment.contains("hunter2"), "{environment}");
        for setting in ["GOMEMLIMIT=128MiB", "TS_PORTLIST=false"] {
            assert!(environment.contains(setting), "{environment}");
        }
        assert!(daemon.state.join("tailscaled.log.conf").exists());

        server.signal(Signal::TERM);
        server.restart(&[("GOMEMLIMIT", "200MiB")]).await;
        assert!(server.daemon("control").unwrap().environment().contains("GOMEMLIMIT=200MiB"));
    });
}

#[test]
fn sockets_and_keys_are_in_private_folders_even_if_tmpdir_is_too_long_for_a_socket() {
    on_own_tailnet(async {
        let long = tempfile::TempDir::with_prefix("a".repeat(110)).unwrap();
        let mut server = Server::start_with(&[("TMPDIR", long.path().to_str().unwrap())]).await;

        let daemon = server.daemon("control").unwrap();
        let sockets = daemon.socket.ancestors().nth(2).unwrap();
        for folder in [sockets, &server.path("state/devices")] {
            assert_eq!(fs::metadata(folder).unwrap().permissions().mode() & 0o777, 0o700);
        }
        server.signal(Signal::INT);
        assert!(server.exit_status().await.success() && !sockets.exists());
    });
}

async fn forward_port(server: &Server) -> u16 {
    server.daemon("control").unwrap().forward_address().await.port()
}

/// Whether `device` can open a TCP connection to a port of the control plane's node.
async fn connects(device: &str, port: u16) -> bool {
    let device = Device::named(device);
    device.visit("pages").await; // A refusal must not come from a route that is not up yet.
    let mut proxy = device.connect_to_proxy().await;
    proxy
        .write_all(format!("CONNECT pages.test.ts.net:{port} HTTP/1.1\r\n\r\n").as_bytes())
        .await
        .unwrap();
    let mut status = [0; 12];
    proxy.read_exact(&mut status).await.unwrap();
    &status == b"HTTP/1.1 200"
}
