//! Servers in services mode that share a bucket, on a test tailnet.

use std::time::Duration;

use reqwest::Method;

use super::fault_proxy::FaultProxy;
use super::s3::Bucket;
use crate::support::eventually;
use crate::tailnet::{Device, Server, site_url};

pub struct Node<'a> {
    pub name: &'a str,
    pub role: &'a str,
    pub proxy: Option<&'a FaultProxy>,
    pub socket: &'a str,
    pub arguments: &'a [&'a str],
    pub settings: &'a [(&'a str, &'a str)],
}

pub const PRIMARY: Node =
    Node { name: "one", role: "primary", proxy: None, socket: "", arguments: &[], settings: &[] };
pub const REPLICA: Node = Node { name: "two", role: "replica", ..PRIMARY };
pub const NEW_PRIMARY: Node = Node { name: "three", arguments: &["--take-over"], ..PRIMARY };

impl Node<'_> {
    pub async fn start(&self, bucket: &Bucket) -> Server {
        let variables = bucket.variables(self.role, self.proxy);
        let mut environment = vec![
            ("TSPAGES_MODE", "services"),
            ("TSPAGES_NODE_NAME", self.name),
            ("TSPAGES_SOCKET", self.socket),
        ];
        environment.extend(variables.iter().map(|(name, value)| (*name, value.as_str())));
        environment.extend(self.settings);
        let server = Server::spawn_with(self.arguments, &environment);
        server.until_logged("tspages is ready").await;
        server
    }
}

pub async fn publish(target: &str, page: &str) {
    Device::named("admin").deploy(target, &[("index.html", page)]).await;
}

/// Each attempt is a new connection, which the tailnet routes anew.
pub async fn until_shown(site: &str, page: &str) {
    eventually(&format!("{site} shows {page:?}"), async || {
        let member = Device::named("member");
        let request = member.request(Method::GET, &site_url(site));
        let reply = request.timeout(Duration::from_secs(2)).send().await;
        let Ok(reply) = reply else { return false };
        reply.text().await.is_ok_and(|text| text == page)
    })
    .await;
}

pub async fn until_advertising(server: &Server, names: &[&str]) {
    eventually(&format!("it advertises {names:?}"), async || server.advertised().await == names)
        .await;
}
