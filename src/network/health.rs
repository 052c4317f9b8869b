//! The plain-HTTP listener for load balancers and container probes. Its callers are anonymous.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::sync::Arc;
use std::{io, slice};

use anyhow::Context;
use hyper::Request;
use tokio::net::{TcpListener, TcpStream};
use tokio_util::sync::CancellationToken;

use super::http::{Acceptor, HttpServer, Limits, Rejection};
use super::{Handler, Host};
use crate::access::Caller;
use crate::network::caller_key::CALLER_KEY;

pub struct HealthListener(TcpListener);

impl HealthListener {
    pub async fn bind(address: &str) -> anyhow::Result<Self> {
        let listener = listen(address).await.with_context(|| {
            format!(
                "cannot listen on `{address}`; set server.health_addr to a free HOST:PORT or :PORT"
            )
        })?;
        Ok(Self(listener))
    }

    pub async fn run(&self, handler: Arc<dyn Handler>, stop: &CancellationToken) {
        // A low limit, so that clients of this port cannot use up the sites' file descriptors.
        let limits = Limits { connections: 256, ..Limits::default() };
        HttpServer::new(AnonymousAcceptor, handler, limits)
            .run(slice::from_ref(&self.0), stop)
            .await;
    }
}

/// `:PORT` means every interface: one dual-stack socket, or IPv4 only if the host has no IPv6.
async fn listen(address: &str) -> io::Result<TcpListener> {
    let Some(Ok(port)) = address.strip_prefix(':').map(str::parse::<u16>) else {
        return TcpListener::bind(address).await;
    };
    match TcpListener::bind((Ipv6Addr::UNSPECIFIED, port)).await {
        Ok(listener) => Ok(listener),
        Err(_) => TcpListener::bind((Ipv4Addr::UNSPECIFIED, port)).await,
    }
}

struct AnonymousAcceptor;

impl Acceptor for AnonymousAcceptor {
    type Stream = TcpStream;
    type Peer = ();

    async fn handshake(&self, stream: TcpStream) -> io::Result<(TcpStream, ())> {
        Ok((stream, ()))
    }

    async fn identify(&self, (): (), _: &Request<()>) -> Result<(Host, Arc<Caller>), Rejection> {
        Ok((Host::Health, Arc::new(Caller::anonymous(CALLER_KEY))))
    }
}
