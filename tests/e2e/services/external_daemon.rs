//! On the machine's own daemon, which has a real network interface and entries of its own.

use reqwest::Method;
use rustix::process::Signal;
use serde_json::{Value, json};
use std::path::Path;

use super::{delete, until_healthy, until_problem};
use crate::host::machine::Machine;
use crate::support::{Shell, eventually};
use crate::tailnet::{
    Device, LocalApiProxy, Server, advertised_in, define_services, on_own_tailnet, site_url,
};

fn spawn_on(socket: &Path) -> Server {
    Server::spawn_node("unused", &[("TSPAGES_SOCKET", socket.to_str().unwrap())])
}

async fn advertised(machine: &Machine) -> Vec<String> {
    advertised_in(&machine.ask("prefs").await)
}

/// As `tailscale serve` would.
async fn serve_own(machine: &Machine, port: &str) -> Value {
    let forward = json!({"TCPForward": "127.0.0.1:5432"});
    let config = json!({"TCP": {port: forward}, "Services": {"svc:db": {"TCP": {"443": forward}}}});
    machine.call(Method::POST, "serve-config", &config).await.unwrap();
    let prefs = json!({"AdvertiseServices": ["svc:db"], "AdvertiseServicesSet": true});
    machine.call(Method::PATCH, "prefs", &prefs).await.unwrap();
    config
}

#[test]
fn its_other_entries_are_kept_and_a_stop_leaves_it_as_it_was() {
    on_own_tailnet(async {
        define_services(&["pages", "docs", "db"]);
        let machine = Machine::on_the_tailnet().await;
        let before = serve_own(&machine, "5432").await;
        let mut server = spawn_on(&machine.path("socket"));
        server.until_ready().await;
        Device::named("admin").publish(&["docs", "db"]).await;

        let member = Device::named("member");
        assert_eq!(member.read("docs").await, "docs");
        assert_eq!(Device::named("stranger").visit("docs").await.status(), 403);
        assert_eq!(member.get(&(site_url("box") + "healthz")).await.status(), 200);
        until_problem("db", "already served by something else").await;
        delete("db").await;
        assert_eq!(advertised(&machine).await, ["db", "docs", "pages"]);
        assert_eq!(server.daemons().len(), 0);

        drop(member);
        server.signal(Signal::TERM);
        assert!(server.exit_status().await.success());
        assert_eq!(machine.ask("serve-config").await, before);
        assert_eq!(advertised(&machine).await, ["db"]);
    });
}

#[test]
fn what_a_killed_server_left_behind_is_cleared_and_a_taken_port_is_left_alone() {
    on_own_tailnet(async {
        define_services(&["pages", "docs"]);
        let machine = Machine::on_the_tailnet().await;
        let before = serve_own(&machine, "443").await;
        let mut killed = spawn_on(&machine.path("socket"));
        killed.until_logged("already serves something else on its port 443").await;
        Device::named("admin").publish(&["docs"]).await;
        until_healthy("docs").await;
        killed.signal(Signal::KILL);
        killed.exit_status().await;
        assert_eq!(advertised(&machine).await, ["db", "docs", "pages"]);

        let empty = spawn_on(&machine.path("socket"));
        empty.until_ready().await;
        assert_eq!(advertised(&machine).await, ["db", "pages"]);
        let config = machine.ask("serve-config").await;
        assert!(config["Services"]["svc:docs"].is_null() && config["TCP"] == before["TCP"]);
    });
}

#[test]
fn it_may_start_late_and_restart() {
    on_own_tailnet(async {
        define_services(&["pages", "docs"]);
        let mut machine = Machine::without_daemon();
        let socket = machine.path("socket");
        let shell = Shell::new()
            .env("TSPAGES_MODE", "services")
            .env("TSPAGES_SOCKET", socket.to_str().unwrap());
        let server = spawn_on(&socket);
        server.until_logged("cannot use the tailscaled on").await;
        shell.doctor("").await.assert_code(1).assert_finds("error", "tailscaled", "start it");

        machine.start_daemon("tailscale0").await;
        server.until_logged("run `tailscale up`").await;
        shell.doctor("").await.assert_code(1).assert_finds("error", "tailscaled", "tailscale up");

        machine.log_in().await;
        server.until_ready().await;
        shell.doctor("").await.assert_ok().assert_finds("ok", "tailscaled", "box.test.ts.net");
        Device::named("admin").publish(&["docs"]).await;

        machine.stop_daemon(Signal::TERM);
        machine.start_daemon("tailscale0").await;
        assert_eq!(Device::named("member").read("docs").await, "docs");
    });
}

#[test]
fn a_start_with_many_sites_takes_one_call_for_each_and_few_writes() {
    on_own_tailnet(async {
        let names: Vec<_> = (0..40).map(|number| format!("site-{number}")).collect();
        let sites: Vec<_> = names.iter().map(String::as_str).collect();
        define_services(&[&["pages"], &sites[..]].concat());
        let machine = Machine::on_the_tailnet().await;
        let proxy = LocalApiProxy::start(&machine.path("proxy"), &machine.path("socket"));
        let all_are_up = async || advertised(&machine).await.len() == sites.len() + 1;
        let mut server = spawn_on(&machine.path("proxy"));
        server.until_ready().await;
        Device::named("admin").publish(&sites).await;
        eventually("every site is advertised", all_are_up).await;
        server.signal(Signal::TERM);
        server.exit_status().await;
        // An approval that came and went would cause a second request for a certificate.
        eventually("the tailnet has taken its approvals back", async || {
            machine.ask("status").await["CertDomains"] == json!(["box.test.ts.net"])
        })
        .await;

        // All Services that become ready during one write go into the next write, however slowly the certificates come.
        proxy.calls.lock().clear();
        let slow_write = proxy.advertising.write().await;
        server.respawn(&[]).await;
        let certificates = || proxy.count("/cert/site-");
        eventually("every certificate is asked for", async || certificates() >= sites.len()).await;
        drop(slow_write);
        eventually("every site is advertised again", all_are_up).await;
        assert_eq!(certificates(), sites.len());
        let writes = proxy.count("POST ") + proxy.count("PATCH ");
        assert!(writes <= sites.len() / 4, "{:?}", proxy.calls.lock());
    });
}
