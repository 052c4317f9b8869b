//! Services mode, with one real `tailscaled` for each server on a test tailnet.

mod api;
mod external_daemon;
mod grants;
mod lifecycle;
mod oauth;
mod set_up;

use reqwest::Method;
use serde_json::Value;

use crate::support::eventually;
use crate::tailnet::{Device, Server, define_services};

/// The node `one`, with these sites defined and deployed. Each one's home page is its name.
async fn start_with_sites(sites: &[&str], environment: &[(&str, &str)]) -> Server {
    define_services(&[&["pages"], sites].concat());
    let server = Server::spawn_node("one", environment);
    server.until_ready().await;
    Device::named("admin").publish(sites).await;
    for site in sites {
        until_healthy(site).await;
    }
    server
}

async fn health_of(site: &str) -> Value {
    let reply = Device::named("admin").call(Method::GET, &format!("/sites/{site}/healthz")).await;
    reply.json().await.unwrap()
}

async fn until_healthy(site: &str) {
    eventually(&format!("{site} is healthy"), async || health_of(site).await["status"] == "ok")
        .await;
}

async fn until_problem(site: &str, words: &str) {
    eventually(&format!("the health of {site} says {words:?}"), async || {
        health_of(site).await["problem"].as_str().is_some_and(|problem| problem.contains(words))
    })
    .await;
}

async fn delete(site: &str) {
    let reply = Device::named("admin").call(Method::DELETE, &format!("/deploy/{site}")).await;
    assert_eq!(reply.status(), 204);
}
