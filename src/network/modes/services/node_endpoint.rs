//! The listener for the node's own name, which serves this server's `/metrics` and `/healthz`.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{io, slice};

use hyper::Request;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::loopback::LoopbackAllocator;
use super::{REMOVAL_TIMEOUT, ServicesContext};
use crate::access::Caller;
use crate::network::http::{Acceptor, HttpServer, Limits, Rejection};
use crate::network::node::{self, Node, NodeStream};
use crate::network::{Handler, Host};

pub struct NodeEndpoint {
    node: Arc<Node>,
    listener: TcpListener,
    address: SocketAddr,
    is_removing: AtomicBool,
    /// Cancelled once the endpoint has been removed from the daemon's serve config.
    pub removed: CancellationToken,
}

impl NodeEndpoint {
    pub fn new(node: Arc<Node>, loopback: &LoopbackAllocator) -> io::Result<Self> {
        let (listener, address) = loopback.open()?;
        let (is_removing, removed) = Default::default();
        Ok(Self { node, listener, address, is_removing, removed })
    }

    /// Where the daemon should forward the node's port 443.
    pub fn target(&self) -> Option<SocketAddr> {
        (!self.is_removing.load(Ordering::Relaxed)).then_some(self.address)
    }

    pub async fn run(&self, handler: &Arc<dyn Handler>, stop: &CancellationToken) {
        let server =
            HttpServer::new(NodeAcceptor(self.node.clone()), handler.clone(), Limits::default());
        server.run(slice::from_ref(&self.listener), stop).await;
    }

    /// An external daemon outlives this process, so wait until `advertising` has removed our
    /// entries.
    pub async fn remove_from_daemon(&self, context: &ServicesContext) {
        if self.node.is_managed() {
            return;
        }
        self.is_removing.store(true, Ordering::Relaxed);
        context.daemon_sync_needed.notify_one();
        let unreachable = self.node.state.wait_until(|state| state.failure.is_some());
        _ = timeout(REMOVAL_TIMEOUT, self.removed.run_until_cancelled(unreachable)).await;
    }
}

struct NodeAcceptor(Arc<Node>);

impl Acceptor for NodeAcceptor {
    type Stream = NodeStream;
    type Peer = IpAddr;

    async fn handshake(&self, stream: TcpStream) -> io::Result<(NodeStream, IpAddr)> {
        node::handshake(&self.0, self.0.tls_config(), stream).await
    }

    async fn identify(
        &self,
        peer: IpAddr,
        _: &Request<()>,
    ) -> Result<(Host, Arc<Caller>), Rejection> {
        Ok((Host::Node, self.0.caller(peer, None).await?))
    }
}
