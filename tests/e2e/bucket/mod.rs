//! Servers that share a bucket. The S3 API is moto's, which honours conditional writes but checks no signature.

mod deletions;
mod failover;
mod fault_proxy;
mod gc;
mod host_mode;
mod moto;
mod nodes;
mod outages;
mod replica_visitors;
mod replicas;
mod s3;
mod start_up;
mod take_over;

use crate::support::{Person, TestServer, eventually};

async fn publish(server: &TestServer, target: &str, page: &str) -> String {
    server.operator().deploy(target, &[("index.html", page)]).await.deployment_id()
}

async fn home(server: &TestServer, site: &str) -> String {
    server.operator().visit(site, "/").await.assert_ok().text()
}

async fn until_shown(server: &TestServer, site: &str, page: &str) {
    let what = format!("{site} shows {page:?}");
    eventually(&what, async || server.operator().visit(site, "/").await.text() == page).await;
}

async fn until_status(visitor: &Person, site: &str, status: u16) {
    let what = format!("{site} answers {status}");
    eventually(&what, async || visitor.visit(site, "/").await.status == status).await;
}

async fn until_logged(server: &TestServer, words: &str) {
    eventually(&format!("the log says {words:?}"), async || server.log().contains(words)).await;
}

/// The deployments of `sites`, and the audit trail.
async fn history(server: &TestServer, sites: &[&str]) -> Vec<serde_json::Value> {
    let mut all = vec![server.operator().get("/audit.json").await.assert_ok().json()];
    for site in sites {
        all.extend(server.operator().deployments(site).await);
    }
    all
}
