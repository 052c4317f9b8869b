//! The plain-HTTP listener for load balancers and container probes, which have no identity.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use anyhow::Context;
use hyper::Request;
use tokio::net::{TcpListener, TcpStream};
use tokio_util::sync::CancellationToken;

use super::http::{Entrance, Limits, Refusal, Server};
use super::{Handler, Host};
use crate::access::Caller;
use crate::network::caller_key::CALLER_KEY;

pub struct Health(TcpListener);

impl Health {
    pub async fn bind(address: &str) -> anyhow::Result<Self> {
        let listener = listen(address).await.with_context(|| {
            format!(
                "cannot listen on `{address}`; set server.health_addr to a free HOST:PORT or :PORT"
            )
        })?;
        Ok(Self(listener))
    }

    pub async fn run(&self, handler: Arc<dyn Handler>, stop: &CancellationToken) {
        // Whoever can reach this port must not be able to use up the sites' file descriptors.
        let limits = Limits { connections: 256, ..Limits::default() };
        Server::new(Anyone, handler, limits).run([&self.0], stop).await;
    }
}

/// `:PORT` means every interface: IPv4 and IPv6 in one socket, where the host has IPv6.
async fn listen(address: &str) -> io::Result<TcpListener> {
    let Some(Ok(port)) = address.strip_prefix(':').map(str::parse::<u16>) else {
        return TcpListener::bind(address).await;
    };
    match TcpListener::bind((Ipv6Addr::UNSPECIFIED, port)).await {
        Ok(listener) => Ok(listener),
        Err(_) => TcpListener::bind((Ipv4Addr::UNSPECIFIED, port)).await,
    }
}

struct Anyone;

impl Entrance for Anyone {
    type Stream = TcpStream;
    type Peer = ();

    async fn greet(&self, stream: TcpStream) -> io::Result<(TcpStream, ())> {
        Ok((stream, ()))
    }

    async fn identify(&self, (): (), _: &Request<()>) -> Result<(Host, Arc<Caller>), Refusal> {
        Ok((Host::Health, Arc::new(Caller::anonymous(CALLER_KEY))))
    }
}
