//! Local mode: plain HTTP on loopback. The `Host` header selects the site, and the `Tspages-As`
//! header sets the caller's identity.

use std::collections::HashSet;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;

use anyhow::{Context, ensure};
use async_trait::async_trait;
use hyper::header::HeaderName;
use hyper::{HeaderMap, Request};
use parking_lot::Mutex;
use quick_cache::sync::Cache;
use tokio::net::{TcpListener, TcpStream};

use super::{ModeSetup, NetworkMode, print_ready};
use crate::access::{Caller, CapMap, Checker, GrantsFile, Identity};
use crate::config::{Finding, Listen, Settings};
use crate::names::SiteName;
use crate::network::caller_key::CALLER_KEY;
use crate::network::host_header::{authority, normalize_host, subdomain_of};
use crate::network::http::{self, Acceptor, HttpServer, Limits, Rejection};
use crate::network::tasks::TaskMonitor;
use crate::network::{Address, Handler, Host};

const SUFFIX: &str = "localhost";
const ACT_AS: HeaderName = HeaderName::from_static("tspages-as");
const CALLER_CACHE_SIZE: usize = 256;
/// Clients resolve `localhost` and its subdomains to these addresses, in either order.
const LOOPBACKS: [IpAddr; 2] = [IpAddr::V4(Ipv4Addr::LOCALHOST), IpAddr::V6(Ipv6Addr::LOCALHOST)];

pub struct LocalSetup;

#[async_trait]
impl ModeSetup for LocalSetup {
    async fn create(
        &self,
        settings: &Settings,
        checker: Arc<Checker>,
    ) -> anyhow::Result<Box<dyn NetworkMode>> {
        Ok(Box::new(LocalMode::bind(settings, checker)?))
    }

    async fn check(
        &self,
        settings: &Settings,
        checker: Arc<Checker>,
        is_running: bool,
    ) -> Vec<Finding> {
        if is_running {
            return Vec::new();
        }
        let bound = LocalMode::bind(settings, checker);
        vec![Finding::of("port", bound.map(|mode| format!("{} is free", mode.root_url())))]
    }
}

struct LocalMode {
    listeners: Vec<TcpListener>,
    port: u16,
    acceptor: LocalAcceptor,
    sites: Mutex<HashSet<SiteName>>,
}

impl LocalMode {
    fn bind(settings: &Settings, checker: Arc<Checker>) -> anyhow::Result<Self> {
        let Listen { address, port } =
            settings.server.listen.unwrap_or(Listen { address: None, port: 8080 });
        let address = SocketAddr::new(address.unwrap_or(LOOPBACKS[0]), port);
        ensure!(
            LOOPBACKS.contains(&address.ip()),
            "local mode trusts every caller, so it listens on loopback only, not on {address}; \
             set server.listen (TSPAGES_LISTEN) to 127.0.0.1:{}",
            address.port()
        );
        let acceptor = LocalAcceptor {
            checker,
            operator: Arc::new(Caller::local_operator(CALLER_KEY)),
            default_actor: settings.server.act_as.clone(),
            callers: Arc::new(Cache::new(CALLER_CACHE_SIZE)),
        };
        let listeners = listen_on_both_loopbacks(address).with_context(|| {
            format!(
                "cannot listen on {address}; stop what is using that port, \
                 or choose another with server.listen (TSPAGES_LISTEN)"
            )
        })?;
        let port = listeners[0].local_addr()?.port();
        Ok(Self { listeners, port, acceptor, sites: Mutex::default() })
    }

    fn root_url(&self) -> String {
        format!("http://{SUFFIX}:{}/", self.port)
    }
}

#[async_trait]
impl NetworkMode for LocalMode {
    async fn run(&self, handler: Arc<dyn Handler>, tasks: &TaskMonitor) {
        let server = HttpServer::new(self.acceptor.clone(), handler, Limits::default());
        print_ready(&self.root_url());
        tasks.watch("local listener", server.run(&self.listeners, tasks.stop_token())).await;
    }

    fn open(&self, site: &SiteName, _public: bool) {
        self.sites.lock().insert(site.clone());
    }

    fn close(&self, site: &SiteName) {
        self.sites.lock().remove(site);
    }

    fn address(&self, site: &SiteName) -> Address {
        let url = Some(format!("http://{site}.{SUFFIX}:{}/", self.port));
        if self.sites.lock().contains(site) {
            Address { url, problem: None, funnel_problem: None }
        } else {
            Address::not_open(url)
        }
    }

    fn control_url(&self) -> Option<String> {
        Some(self.root_url())
    }

    fn dns_suffix(&self) -> Option<String> {
        Some(SUFFIX.into())
    }

    fn previews_share_a_name(&self) -> bool {
        false
    }
}

/// Also binds the same port on the other loopback address, if the host has one. Otherwise some
/// clients would reach whichever program listens there.
fn listen_on_both_loopbacks(address: SocketAddr) -> io::Result<Vec<TcpListener>> {
    let other = LOOPBACKS[usize::from(address.is_ipv4())];
    loop {
        let first = http::listen(address)?;
        match http::listen(SocketAddr::new(other, first.local_addr()?.port())) {
            Ok(second) => return Ok(vec![first, second]),
            Err(error) if error.kind() != io::ErrorKind::AddrInUse => return Ok(vec![first]),
            Err(error) if address.port() != 0 => return Err(error),
            // Port 0 means any port, so try another.
            Err(_) => {}
        }
    }
}

/// As on a tailnet, one caller is reused for many requests. It is valid only for the version of the
/// grants file that it was computed from.
type CachedCaller = (Arc<GrantsFile>, Arc<Caller>);

#[derive(Clone)]
struct LocalAcceptor {
    checker: Arc<Checker>,
    operator: Arc<Caller>,
    default_actor: Option<String>,
    callers: Arc<Cache<String, CachedCaller>>,
}

impl Acceptor for LocalAcceptor {
    type Stream = TcpStream;
    type Peer = ();

    async fn handshake(&self, stream: TcpStream) -> io::Result<(TcpStream, ())> {
        Ok((stream, ()))
    }

    async fn identify(
        &self,
        (): (),
        request: &Request<()>,
    ) -> Result<(Host, Arc<Caller>), Rejection> {
        let host = authority(request)
            .and_then(parse_host)
            .ok_or_else(|| Rejection::UnknownHost(format!("{SUFFIX} and SITE.{SUFFIX}")))?;
        Ok((host, self.caller(request.headers())?))
    }
}

impl LocalAcceptor {
    fn caller(&self, headers: &HeaderMap) -> Result<Arc<Caller>, Rejection> {
        // HTTP allows a list to be split over several header lines.
        let lines = headers.get_all(ACT_AS).into_iter();
        let lines = lines.map(|line| String::from_utf8_lossy(line.as_bytes()));
        let named = lines.reduce(|all, line| format!("{all},{line}").into());
        match named.as_deref().or(self.default_actor.as_deref()) {
            Some(actor) => self.acting_as(actor),
            None => Ok(self.operator.clone()),
        }
    }

    fn acting_as(&self, actor: &str) -> Result<Arc<Caller>, Rejection> {
        let file = self.checker.file();
        if let Some((_, caller)) =
            self.callers.get(actor).filter(|(cached_for, _)| Arc::ptr_eq(cached_for, &file))
        {
            return Ok(caller);
        }
        let identity = Identity::acting_as(actor)
            .map_err(|error| Rejection::InvalidActAs(error.to_string()))?;
        let caller = Arc::new(self.checker.peer(CALLER_KEY, identity, &CapMap::default()));
        self.callers.insert(actor.to_owned(), (file, caller.clone()));
        Ok(caller)
    }
}

fn parse_host(authority: &str) -> Option<Host> {
    match &*normalize_host(authority) {
        SUFFIX | "127.0.0.1" | "[::1]" => Some(Host::Control),
        name => subdomain_of(SUFFIX, name).map(Host::Site),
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
            assert_eq!(parse_host(name), Some(Host::Control), "{name}");
        }
    }

    #[test]
    fn one_label_before_localhost_is_a_site() {
        for name in ["docs.localhost", "Docs.LOCALHOST:8080", "docs.localhost.:8080"] {
            assert_eq!(parse_host(name), Some(Host::Site("docs".parse().unwrap())), "{name}");
        }
    }

    #[test]
    fn other_host_names_are_rejected() {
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
            assert_eq!(parse_host(name), None, "{name}");
        }
    }
}
