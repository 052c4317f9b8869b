//! Local mode: plain HTTP on loopback, where the `Host` header names the site and the caller
//! says who they are.

use std::collections::HashSet;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;

use anyhow::{Context, ensure};
use hyper::header::HeaderName;
use hyper::{HeaderMap, Request};
use parking_lot::Mutex;
use quick_cache::sync::Cache;
use tokio::net::{TcpListener, TcpStream};
use tokio_util::sync::CancellationToken;

use super::host_name::{authority, label_before, name_in};
use super::http::{self, Entrance, Limits, Refusal, Server};
use super::{Address, Handler, Host, announce};
use crate::access::{Caller, CapMap, Checker, GrantsFile, Identity};
use crate::config::{Listen, Settings};
use crate::names::SiteName;
use crate::network::caller_key::CALLER_KEY;

pub const SUFFIX: &str = "localhost";
const ACT_AS: HeaderName = HeaderName::from_static("tspages-as");
const KNOWN_CALLERS: usize = 256;
/// What clients resolve `localhost` and its subdomains to, in either order.
const LOOPBACKS: [IpAddr; 2] = [IpAddr::V4(Ipv4Addr::LOCALHOST), IpAddr::V6(Ipv6Addr::LOCALHOST)];

pub struct Local {
    listeners: Vec<TcpListener>,
    port: u16,
    entrance: Loopback,
    sites: Mutex<HashSet<SiteName>>,
}

impl Local {
    pub fn bind(settings: &Settings, checker: Arc<Checker>) -> anyhow::Result<Self> {
        let Listen { address, port } =
            settings.server.listen.unwrap_or(Listen { address: None, port: 8080 });
        let address = SocketAddr::new(address.unwrap_or(LOOPBACKS[0]), port);
        ensure!(
            LOOPBACKS.contains(&address.ip()),
            "local mode trusts every caller, so it listens on loopback only, not on {address}; \
             set server.listen (TSPAGES_LISTEN) to 127.0.0.1:{}",
            address.port()
        );
        let entrance = Loopback {
            checker,
            operator: Arc::new(Caller::local_operator(CALLER_KEY)),
            default_actor: settings.server.act_as.clone(),
            known: Arc::new(Cache::new(KNOWN_CALLERS)),
        };
        let listeners = listen_on_both_loopbacks(address).with_context(|| {
            format!(
                "cannot listen on {address}; stop what is using that port, \
                 or choose another with server.listen (TSPAGES_LISTEN)"
            )
        })?;
        let port = listeners[0].local_addr()?.port();
        Ok(Self { listeners, port, entrance, sites: Mutex::default() })
    }

    pub async fn run(&self, handler: Arc<dyn Handler>, stop: &CancellationToken) {
        let server = Server::new(self.entrance.clone(), handler, Limits::default());
        announce(&self.control_url());
        server.run(&self.listeners, stop).await;
    }

    pub fn open(&self, site: &SiteName) {
        self.sites.lock().insert(site.clone());
    }

    pub fn close(&self, site: &SiteName) {
        self.sites.lock().remove(site);
    }

    pub fn address(&self, site: &SiteName) -> Address {
        let url = Some(format!("http://{site}.{SUFFIX}:{}/", self.port));
        if self.sites.lock().contains(site) {
            Address { url, problem: None, funnel_problem: None }
        } else {
            Address::not_open(url)
        }
    }

    pub fn control_url(&self) -> String {
        format!("http://{SUFFIX}:{}/", self.port)
    }
}

/// Takes the same port on the other loopback address too, if the host has that address.
/// Otherwise some clients would reach whichever program holds it there.
fn listen_on_both_loopbacks(address: SocketAddr) -> io::Result<Vec<TcpListener>> {
    let other = LOOPBACKS[usize::from(address.is_ipv4())];
    loop {
        let first = http::listen(address)?;
        match http::listen(SocketAddr::new(other, first.local_addr()?.port())) {
            Ok(second) => return Ok(vec![first, second]),
            Err(error) if error.kind() != io::ErrorKind::AddrInUse => return Ok(vec![first]),
            Err(error) if address.port() != 0 => return Err(error),
            Err(_) => {} // Any port will do, so draw another.
        }
    }
}

/// As on a tailnet, a caller is worked out once for many requests. It holds for this version of the file.
type Known = (Arc<GrantsFile>, Arc<Caller>);

#[derive(Clone)]
struct Loopback {
    checker: Arc<Checker>,
    operator: Arc<Caller>,
    default_actor: Option<String>,
    known: Arc<Cache<String, Known>>,
}

impl Entrance for Loopback {
    type Stream = TcpStream;
    type Peer = ();

    async fn greet(&self, stream: TcpStream) -> io::Result<(TcpStream, ())> {
        Ok((stream, ()))
    }

    async fn identify(
        &self,
        (): (),
        request: &Request<()>,
    ) -> Result<(Host, Arc<Caller>), Refusal> {
        let host = authority(request)
            .and_then(host_named)
            .ok_or_else(|| Refusal::ForeignHost(format!("{SUFFIX} and SITE.{SUFFIX}")))?;
        Ok((host, self.caller(request.headers())?))
    }
}

impl Loopback {
    fn caller(&self, headers: &HeaderMap) -> Result<Arc<Caller>, Refusal> {
        // HTTP lets a list be spread over several header lines.
        let lines = headers.get_all(ACT_AS).into_iter();
        let lines = lines.map(|line| String::from_utf8_lossy(line.as_bytes()));
        let named = lines.reduce(|all, line| format!("{all},{line}").into());
        match named.as_deref().or(self.default_actor.as_deref()) {
            Some(actor) => self.acting_as(actor),
            None => Ok(self.operator.clone()),
        }
    }

    fn acting_as(&self, actor: &str) -> Result<Arc<Caller>, Refusal> {
        let file = self.checker.file();
        if let Some((_, caller)) = self.known.get(actor).filter(|(of, _)| Arc::ptr_eq(of, &file)) {
            return Ok(caller);
        }
        let identity =
            Identity::acting_as(actor).map_err(|error| Refusal::BadActAs(error.to_string()))?;
        let caller = Arc::new(self.checker.peer(CALLER_KEY, identity, &CapMap::default()));
        self.known.insert(actor.to_owned(), (file, caller.clone()));
        Ok(caller)
    }
}

fn host_named(authority: &str) -> Option<Host> {
    match &*name_in(authority) {
        SUFFIX | "127.0.0.1" | "[::1]" => Some(Host::Control),
        name => label_before(SUFFIX, name).map(Host::Site),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loopback_names_are_the_control_plane() {
        for name in
            ["localhost", "LocalHost:8080", "localhost.:1", "127.0.0.1:80", "[::1]", "[::1]:80"]
        {
            assert_eq!(host_named(name), Some(Host::Control), "{name}");
        }
    }

    #[test]
    fn one_label_before_localhost_is_a_site() {
        for name in ["docs.localhost", "Docs.LOCALHOST:8080", "docs.localhost.:8080"] {
            assert_eq!(host_named(name), Some(Host::Site("docs".parse().unwrap())), "{name}");
        }
    }

    #[test]
    fn no_other_name_is_ours() {
        let names = [
            "",
            "example.com",
            "localhost.example.com",
            "docslocalhost",
            ".localhost",
            "a.docs.localhost",
            "-a.localhost",
            "localhost:80@example.com",
            "localhost:http",
            "127.0.0.2",
            "0.0.0.0:8080",
        ];
        for name in names {
            assert_eq!(host_named(name), None, "{name}");
        }
    }
}
