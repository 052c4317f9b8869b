//! The life cycle of one device. While it is open it has a daemon, which is restarted if it dies.

use std::convert::Infallible;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use hyper::Request;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::DevicesContext;
use super::keys::device_folder;
use crate::access::Caller;
use crate::names::{SHARED_PREVIEW, SiteName};
use crate::network::caller_key::CALLER_KEY;
use crate::network::forward::ForwardPort;
use crate::network::http::{Acceptor, CLOSE_GRACE, HttpServer, Limits, Rejection, STOP_GRACE};
use crate::network::node::{self, DesiredState, Node, NodeError, NodeState, NodeStream};
use crate::network::tailscale::is_tailnet_address;
use crate::network::{Handler, Host};

/// How long a closed site keeps its daemon, in case the site is being deleted and recreated. Peers
/// can take ten seconds to find a restarted daemon.
const CLOSE_DELAY: Duration = Duration::from_secs(3);

pub struct HostedDevice {
    pub node: Node,
    host: Host,
    context: Arc<DevicesContext>,
}

impl HostedDevice {
    pub fn new(context: Arc<DevicesContext>, name: SiteName, host: Host) -> Arc<Self> {
        let folder = device_folder(&context.nodes.folder, (host != Host::Control).then_some(&name));
        let node = Node::managed(context.nodes.clone(), context.launcher.clone(), name, folder);
        Arc::new(Self { node, host, context })
    }

    pub async fn run(self: Arc<Self>, handler: Arc<dyn Handler>, stop: CancellationToken) {
        let server = HttpServer::new(self.clone(), handler, Limits::default());
        let serve_whenever_open = async {
            while stop.run_until_cancelled(self.wait_until_open()).await.is_some() {
                if let Err(error) = self.serve(&server, &stop).await {
                    self.node.fail(NodeError::DaemonFailed(format!("{error:#}")));
                    stop.run_until_cancelled(sleep(Duration::from_secs(5))).await;
                }
            }
        };
        tokio::select! {
            () = serve_whenever_open => {}
            never = self.node.log_status() => match never {},
        }
    }

    /// Returns once the device is closed or stopped, its responses are sent and its daemon has
    /// exited.
    async fn serve(
        &self,
        server: &Arc<HttpServer<Arc<Self>>>,
        stop: &CancellationToken,
    ) -> anyhow::Result<()> {
        let _slot = tokio::select! {
            slot = self.acquire_slot() => slot,
            () = self.wait_until_closed() => return Ok(()),
            () = stop.cancelled() => return Ok(()),
        };
        let port = ForwardPort::bind().context("cannot listen on loopback")?;
        let finished = CancellationToken::new();
        let serve_http = async {
            self.serve_until_closed(server, &port.listener, stop).await;
            finished.cancel();
        };
        let forward = || self.keep_forwarding(port.address);
        tokio::join!(
            serve_http,
            node::supervise(&self.node, port.address.port(), &finished, forward)
        );
        Ok(())
    }

    async fn acquire_slot(&self) -> Option<tokio::sync::SemaphorePermit<'_>> {
        let is_for_previews =
            self.node.name.split_label().is_some_and(|(label, _)| label == SHARED_PREVIEW);
        if self.host == Host::Control || is_for_previews {
            return None;
        }
        let mut slot = std::pin::pin!(self.context.site_slots.acquire());
        // A site that was just deleted may be about to release its slot, so wait before reporting
        // an error.
        if let Ok(slot) = timeout(CLOSE_DELAY * 2, &mut slot).await {
            return slot.ok();
        }
        self.node.fail(NodeError::TooManySites);
        slot.await.ok()
    }

    async fn serve_until_closed(
        &self,
        server: &Arc<HttpServer<Arc<Self>>>,
        listener: &TcpListener,
        stop: &CancellationToken,
    ) {
        loop {
            let closing = stop.child_token();
            tokio::select! {
                () = server.accept(listener, &closing) => {}
                () = self.wait_until_closed_for(CLOSE_DELAY) => closing.cancel(),
            }
            tokio::select! {
                biased;
                () = stop.cancelled() => return server.drain(STOP_GRACE).await,
                () = self.wait_until_open() => {} // Opened again in time to keep its daemon.
                () = server.drain(CLOSE_GRACE) => return,
            }
        }
    }

    /// Keeps the daemon's forwarding up to date. A daemon restores the port and Funnel setting of
    /// its last run, and the first iteration replaces both as soon as the daemon accepts changes.
    async fn keep_forwarding(&self, target: SocketAddr) -> anyhow::Result<Infallible> {
        let Node { state, api, .. } = &self.node;
        loop {
            let forwarding = state.wait_for(NodeState::pending_forwarding).await;
            let funnel_name = forwarding.funnel_name.as_deref();
            api.forward(target, funnel_name).await.context("cannot forward port 443")?;
            state.update(|state| state.daemon.forwarding = Some(forwarding));
        }
    }

    async fn wait_until_open(&self) {
        self.node.state.wait_until(|state| state.desired != DesiredState::Closed).await;
    }

    async fn wait_until_closed(&self) {
        self.node.state.wait_until(|state| state.desired == DesiredState::Closed).await;
    }

    async fn wait_until_closed_for(&self, time: Duration) {
        self.wait_until_closed().await;
        while timeout(time, self.wait_until_open()).await.is_ok() {
            self.wait_until_closed().await;
        }
    }
}

impl Acceptor for Arc<HostedDevice> {
    type Stream = NodeStream;
    type Peer = IpAddr;

    async fn handshake(&self, stream: TcpStream) -> io::Result<(NodeStream, IpAddr)> {
        node::handshake(&self.node, self.node.tls_config(), stream).await
    }

    async fn identify(
        &self,
        peer: IpAddr,
        _: &Request<()>,
    ) -> Result<(Host, Arc<Caller>), Rejection> {
        if !is_tailnet_address(peer) {
            // The connection came from the internet, through Funnel.
            return Ok((self.host.clone(), Arc::new(Caller::anonymous(CALLER_KEY))));
        }
        Ok((self.host.clone(), self.node.caller(peer, None).await?))
    }
}
