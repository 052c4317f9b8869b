//! The daemon and the server die, stop and come back; sites come and go; a second server steps in.

use std::fs;
use std::time::Duration;

use rustix::process::Signal;

use super::{delete, start_with_sites, until_healthy};
use crate::support::eventually;
use crate::tailnet::{Device, Server, advertised_in, on_own_tailnet, wrapped_tailscaled};

#[test]
fn sites_come_back_after_the_daemon_or_the_server_is_killed() {
    on_own_tailnet(async {
        let mut server = start_with_sites(&["docs", "demo"], &[]).await;
        server.daemon("node").unwrap().signal(Signal::KILL);
        server.until_logged("tailscaled failed and will be started again").await;
        assert_eq!(Device::named("member").read("docs").await, "docs");

        server.signal(Signal::KILL);
        eventually("no daemon is left", async || server.daemons().is_empty()).await;
        server.restart(&[]).await;
        assert_eq!(Device::named("member").read("demo").await, "demo");
        until_healthy("docs").await;
        assert_eq!(server.advertised().await, ["demo", "docs", "pages"]);
    });
}

#[test]
fn a_daemon_starts_with_nothing_advertised_before_it_is_told_anything() {
    on_own_tailnet(async {
        let mut server = start_with_sites(&["docs"], &[]).await;
        server.signal(Signal::KILL);
        eventually("no daemon is left", async || server.daemons().is_empty()).await;

        // The daemon listens where the server does not look, so it is left to itself.
        let socket = server.path("aside/socket");
        let line =
            format!(r#"set -- "$1" "$2" "$3" "$4" --socket '{}' "$7" "$8""#, socket.display());
        let wrapper = wrapped_tailscaled(&server.path(""), &line);
        fs::create_dir(server.path("aside")).unwrap();
        server.respawn(&[("TSPAGES_TAILSCALED", &wrapper), ("TSPAGES_CONFINE", "false")]).await;
        eventually("it listens", async || socket.exists()).await;

        let prefs = server.daemon("node").unwrap().ask("prefs").await;
        assert_eq!(prefs["Hostname"], "one", "it remembers its last run");
        assert_eq!(advertised_in(&prefs), [""; 0]);
    });
}

#[test]
fn a_deleted_site_is_given_up_once_its_download_has_finished_and_can_come_back() {
    on_own_tailnet(async {
        let server = start_with_sites(&["docs", "idle"], &[]).await;
        let (admin, page) = (Device::named("admin"), "0123456789".repeat(3_000_000));
        admin.deploy("docs", &[("index.html", &page)]).await;
        let download = Device::named("member").visit("docs").await;

        // `idle` is deleted later, so without the download `docs` would be given up first.
        delete("docs").await;
        delete("idle").await;
        eventually("only `idle` is given up", async || {
            server.advertised().await == ["docs", "pages"]
        })
        .await;
        assert!(download.text().await.unwrap() == page);
        eventually("it is given up", async || server.advertised().await == ["pages"]).await;

        admin.publish(&["docs"]).await;
        assert_eq!(admin.read("docs").await, "docs");
        delete("docs").await;
        admin.publish(&["docs"]).await;
        assert_eq!(Device::named("member").read("docs").await, "docs", "made again at once");
    });
}

#[test]
fn sigterm_lets_a_download_finish_and_takes_new_visitors_meanwhile() {
    on_own_tailnet(async {
        let mut server = start_with_sites(&["docs"], &[]).await;
        let page = "0123456789".repeat(3_000_000);
        Device::named("admin").deploy("docs", &[("index.html", "small"), ("large", &page)]).await;
        let download = Device::named("member").get("https://docs.test.ts.net/large").await;

        server.signal(Signal::TERM);
        eventually("the idle Service is given up", async || server.advertised().await == ["docs"])
            .await;
        // The shutdown is under way. The download must also survive a client that reads nothing for a while.
        tokio::time::sleep(Duration::from_secs(2)).await;
        assert!(Device::named("admin").reaches("docs").await);
        assert!(download.text().await.unwrap() == page);
        assert!(server.exit_status().await.success());
        assert_eq!(server.daemons().len(), 0);
        assert!(!server.log().contains("WARN"));
    });
}

#[test]
fn when_a_server_dies_another_that_advertises_its_services_takes_over() {
    on_own_tailnet(async {
        let first = start_with_sites(&[], &[]).await;
        let second = Server::spawn_node("two", &[]);
        second.until_ready().await;
        let sites = async || {
            let reply = Device::named("admin").call(reqwest::Method::GET, "/sites").await;
            reply.text().await.unwrap()
        };
        Device::named("admin").publish(&["only-on-the-first"]).await;
        assert!(sites().await.contains("only-on-the-first"));

        first.signal(Signal::KILL);
        eventually("its daemon is gone", async || first.daemons().is_empty()).await;
        assert!(!sites().await.contains("only-on-the-first"));
    });
}
