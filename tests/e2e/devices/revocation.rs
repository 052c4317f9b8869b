//! A grant that is taken away stops working within a second, on connections that are open.

use std::fs;
use std::os::unix::net::UnixListener;

use hyper_util::client::legacy::connect::HttpInfo;
use reqwest::{ClientBuilder, Method, Response};
use serde_json::json;
use tokio::time::sleep;

use crate::support::{REVOCATION_BOUND, eventually};
use crate::tailnet::{CAPABILITY, Daemon, Device, Server, edit_policy, on_own_tailnet, revoke};

#[test]
fn a_grant_revoked_in_the_policy_stops_open_connections() {
    on_own_tailnet(async {
        let server = Server::start().await;
        Device::named("admin").publish(&["docs"]).await;
        let daemon = server.daemon("docs").unwrap();

        let clients = [Device::named("member"), Device::with("member", ClientBuilder::http1_only)];
        assert_cut_off(&clients, "docs", async {
            revoke("autogroup:member");
            until_it_has_no_grant(&daemon, "member").await;
        })
        .await;
    });
}

#[test]
fn leaving_a_group_stops_open_connections() {
    on_own_tailnet(async {
        revoke("autogroup:member");
        let server = Server::start().await;
        Device::named("admin").publish(&["security-reports"]).await;
        let daemon = server.daemon("security-reports").unwrap();

        assert_cut_off(&[Device::named("auditor")], "security-reports", async {
            edit_policy(|policy| policy["groups"]["group:security"] = json!([]));
            until_it_has_no_grant(&daemon, "auditor").await;
        })
        .await;
    });
}

#[test]
fn the_grants_file_admits_a_group_until_the_grant_is_removed() {
    on_own_tailnet(async {
        let file = tempfile::NamedTempFile::new().unwrap();
        let grant = json!({"src": ["group:security"], "app": {CAPABILITY: [{"access": "view", "sites": ["payroll"]}]}});
        fs::write(&file, json!({"grants": [grant]}).to_string()).unwrap();
        let _server =
            Server::start_with(&[("TSPAGES_GRANTS_FILE", file.path().to_str().unwrap())]).await;
        Device::named("admin").publish(&["payroll"]).await;

        assert_eq!(Device::named("member").visit("payroll").await.status(), 403);
        assert_cut_off(&[Device::named("auditor")], "payroll", async {
            fs::write(&file, r#"{"grants": []}"#).unwrap();
        })
        .await;
    });
}

#[test]
fn nobody_gets_in_while_the_daemon_cannot_be_asked() {
    on_own_tailnet(async {
        let server = Server::start().await;
        let admin = Device::named("admin");
        assert_eq!(admin.call(Method::GET, "/whoami").await.status(), 200);

        let socket = server.daemon("control").unwrap().socket;
        let _silent = UnixListener::bind(server.path("silent")).unwrap();
        fs::rename(server.path("silent"), socket).unwrap();
        sleep(REVOCATION_BOUND).await;
        let response = admin.call(Method::GET, "/whoami").await;
        assert_eq!(response.status(), 403);
        assert_eq!(response.text().await.unwrap(), "identity check failed\n");
    });
}

/// Each client is admitted at first, and is refused on the same connection a second after `revocation`.
async fn assert_cut_off(clients: &[Device], site: &str, revocation: impl Future<Output = ()>) {
    let connection =
        |response: &Response| response.extensions().get::<HttpInfo>().unwrap().local_addr();
    let mut connections = Vec::new();
    for client in clients {
        let response = client.visit(site).await;
        connections.push(connection(&response));
        assert_eq!(response.text().await.unwrap(), site);
    }
    revocation.await;
    // Requests during that second must not extend the life of a cached grant.
    for _ in 0..4 {
        let visits = clients.iter().map(async |client| client.visit(site).await.bytes().await);
        tokio::join!(futures_util::future::join_all(visits), sleep(REVOCATION_BOUND / 4));
    }
    for (client, before) in clients.iter().zip(connections) {
        let response = client.visit(site).await;
        assert_eq!((response.status().as_u16(), connection(&response)), (403, before));
    }
}

/// The second starts when the server's daemon has received the change.
async fn until_it_has_no_grant(daemon: &Daemon, device: &str) {
    let who_is = format!("whois?addr={}", daemon.peer_address(device).await);
    eventually("the daemon hears of it", async || {
        daemon.ask(&who_is).await["CapMap"][CAPABILITY].is_null()
    })
    .await;
}
