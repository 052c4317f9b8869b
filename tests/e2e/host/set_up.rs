//! Whatever state the machine's daemon is in, the operator is told, and fixing it is enough.

use std::net::TcpListener;

use rustix::process::Signal;
use serde_json::json;

use super::curl::Curl;
use super::machine::Machine;
use super::{http, open_every_port};
use crate::support::eventually;
use crate::tailnet::{Server, edit_policy, on_own_tailnet};

async fn until_ready(server: &Server, times: usize) {
    eventually("the server is ready", async || server.log().matches("is ready").count() == times)
        .await;
}

#[test]
fn wrong_settings_stop_the_start() {
    on_own_tailnet(async {
        let machine = Machine::without_daemon();
        for (setting, value, complaint) in [
            ("TSPAGES_DOMAIN", "", "host mode needs a domain"),
            ("TSPAGES_DOMAIN", "https://example.com", "with no scheme or port"),
            ("TSPAGES_LISTEN", "127.0.0.1:8080", "a fixed port on a tailnet address"),
            ("TSPAGES_LISTEN", ":0", "a fixed port on a tailnet address"),
        ] {
            let refusal = machine.refusal(&[(setting, value)]).await;
            assert!(refusal.contains(complaint) && refusal.contains(setting), "{refusal}");
        }
    });
}

#[test]
fn a_port_that_is_taken_stops_the_start_and_another_shows_in_urls() {
    on_own_tailnet(async {
        open_every_port();
        let machine = Machine::on_the_tailnet().await;
        let _other_program = TcpListener::bind("0.0.0.0:80").unwrap();
        let refusal = machine.refusal(&[("TSPAGES_HEALTH_ADDR", "127.0.0.1:0")]).await;
        assert!(refusal.contains(":80: ") && refusal.contains("stop what is using"), "{refusal}");

        machine.doctor(&[]).await.assert_code(1).assert_finds(
            "error",
            "port",
            "stop what is using",
        );
        let report = machine.doctor(&[("TSPAGES_LISTEN", ":8080")]).await.assert_ok();
        report.assert_finds("ok", "port", ":8080 is free");

        let _server = machine.serve(&[("TSPAGES_LISTEN", ":8080")]).await;
        let reply = Curl::of("admin").publish("http://pages.box.test.ts.net:8080/", "docs").await;
        assert_eq!(reply["url"], "http://docs.box.test.ts.net:8080/");
        assert_eq!(Curl::of("member").read(reply["url"].as_str().unwrap()).await, "docs");
    });
}

#[test]
fn the_daemon_may_start_later_and_restart() {
    on_own_tailnet(async {
        open_every_port();
        let mut machine = Machine::without_daemon();
        let mut server = machine.spawn(&[]);
        assert!(server.until_logged("waiting for tailscaled").await.contains("TSPAGES_SOCKET"));
        machine.start_daemon("tailscale0").await;
        assert!(server.until_logged("not logged in").await.contains("tailscale up"));
        machine.log_in().await;
        until_ready(&server, 1).await;
        Curl::of("admin").publish(&http("pages"), "docs").await;

        machine.stop_daemon(Signal::TERM);
        let waits = || server.log().lines().last().unwrap().contains("waiting for tailscaled");
        eventually("the server misses the daemon", async || waits()).await;
        machine.start_daemon("tailscale0").await;
        until_ready(&server, 2).await;
        assert_eq!(Curl::of("member").read(&http("docs")).await, "docs");
        assert_eq!(Curl::of("stranger").get(&http("docs")).await.status, 403);

        server.signal(Signal::TERM);
        assert!(server.exit_status().await.success());
    });
}

#[test]
fn it_follows_the_machine_down_and_up_and_to_new_addresses() {
    on_own_tailnet(async {
        let machine = Machine::on_the_tailnet().await;
        let server = machine.serve(&[]).await;
        machine.turn(false).await;
        server.until_logged("Tailscale is turned off").await;
        machine.turn(true).await;
        until_ready(&server, 2).await;

        let [old, _] = machine.addresses().await;
        machine.log_out().await;
        machine.log_in().await;
        let [new, _] = machine.addresses().await;
        assert_ne!(old, new);
        let answer = Curl::on_the_machine(&new, &new).get(&http("pages")).await;
        assert!(answer.status == 403 && answer.body.contains("tag:pages"), "{answer:?}");
    });
}

#[test]
fn a_userspace_daemon_is_not_used() {
    on_own_tailnet(async {
        let mut machine = Machine::without_daemon();
        machine.start_daemon("userspace-networking").await;
        machine.log_in().await;
        let server = machine.spawn(&[("TSPAGES_LISTEN", "0.0.0.0:80")]);
        assert!(server.until_logged("userspace networking").await.contains("devices mode"));
        assert!(!server.log().contains("is ready"));
    });
}

#[test]
fn an_address_that_is_not_the_machines_is_reported() {
    on_own_tailnet(async {
        let machine = Machine::on_the_tailnet().await;
        let server = machine.spawn(&[("TSPAGES_LISTEN", "100.127.0.9:80")]);
        assert!(server.until_logged("100.127.0.9:80").await.contains("TSPAGES_LISTEN"));
    });
}

#[test]
fn a_machine_that_awaits_approval_is_reported() {
    on_own_tailnet(async {
        edit_policy(|policy| policy["requireApproval"] = json!(true));
        let mut machine = Machine::without_daemon();
        machine.start_daemon("tailscale0").await;
        let server = machine.spawn(&[]);
        server.until_logged("not logged in").await;
        machine.ask_to_join().await;
        server.until_logged("waiting for approval").await;
    });
}
