//! The life of one name: served while it is wanted, by a daemon that is replaced when it dies.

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

use super::Shared;
use super::keys::device_folder;
use crate::access::Caller;
use crate::names::{SHARED_PREVIEW, SiteName};
use crate::network::caller_key::CALLER_KEY;
use crate::network::forward::ForwardPort;
use crate::network::http::{CLOSE_GRACE, Entrance, Limits, Refusal, STOP_GRACE, Server};
use crate::network::node::{Node, Problem, State, Stream, Wanted};
use crate::network::tailscale::is_tailnet_address;
use crate::network::{Handler, Host};

/// How long a closed site keeps its daemon, in case it is being deleted and made again. Peers can
/// take ten seconds to find a daemon that was replaced.
const CLOSE_DELAY: Duration = Duration::from_secs(3);

pub struct Device {
    pub node: Node,
    host: Host,
    shared: Arc<Shared>,
}

impl Device {
    pub fn new(shared: Arc<Shared>, name: SiteName, host: Host) -> Arc<Self> {
        let folder = device_folder(&shared.nodes.folder, (host != Host::Control).then_some(&name));
        let node = Node::own(shared.nodes.clone(), shared.launcher.clone(), name, folder);
        Arc::new(Self { node, host, shared })
    }

    pub async fn run(self: Arc<Self>, handler: Arc<dyn Handler>, stop: CancellationToken) {
        let server = Server::new(self.clone(), handler, Limits::default());
        let serve_whenever_open = async {
            while stop.run_until_cancelled(self.until_open()).await.is_some() {
                if let Err(error) = self.serve(&server, &stop).await {
                    self.node.fail(Problem::DaemonFailed(format!("{error:#}")));
                    stop.run_until_cancelled(sleep(Duration::from_secs(5))).await;
                }
            }
        };
        tokio::select! {
            () = serve_whenever_open => {}
            never = self.node.report_problems() => match never {},
        }
    }

    /// Returns when the device is closed or stopped, its responses are out and its daemon is gone.
    async fn serve(
        &self,
        server: &Arc<Server<Arc<Self>>>,
        stop: &CancellationToken,
    ) -> anyhow::Result<()> {
        let _slot = tokio::select! {
            slot = self.take_slot() => slot,
            () = self.until_closed() => return Ok(()),
            () = stop.cancelled() => return Ok(()),
        };
        let port = ForwardPort::bind().context("cannot listen on loopback")?;
        let finished = CancellationToken::new();
        let answer = async {
            self.answer_until_closed(server, &port.listener, stop).await;
            finished.cancel();
        };
        let forward = || self.keep_forwarding(port.address);
        tokio::join!(answer, self.node.keep_running(port.address.port(), &finished, forward));
        Ok(())
    }

    async fn take_slot(&self) -> Option<tokio::sync::SemaphorePermit<'_>> {
        let is_for_previews =
            self.node.name.split_label().is_some_and(|(label, _)| label == SHARED_PREVIEW);
        if self.host == Host::Control || is_for_previews {
            return None;
        }
        let mut slot = std::pin::pin!(self.shared.site_slots.acquire());
        // A site that was deleted a moment ago may be about to give its slot back.
        if let Ok(slot) = timeout(CLOSE_DELAY * 2, &mut slot).await {
            return slot.ok();
        }
        self.node.fail(Problem::TooManySites);
        slot.await.ok()
    }

    async fn answer_until_closed(
        &self,
        server: &Arc<Server<Arc<Self>>>,
        listener: &TcpListener,
        stop: &CancellationToken,
    ) {
        loop {
            let closing = stop.child_token();
            tokio::select! {
                () = server.accept(listener, &closing) => {}
                () = self.until_closed_for(CLOSE_DELAY) => closing.cancel(),
            }
            tokio::select! {
                biased;
                () = stop.cancelled() => return server.finish(STOP_GRACE).await,
                () = self.until_open() => {} // Opened again in time to keep its daemon.
                () = server.finish(CLOSE_GRACE) => return,
            }
        }
    }

    /// A daemon remembers the port and the Funnel of its last run. The first round replaces both,
    /// as soon as the daemon allows it.
    async fn keep_forwarding(&self, target: SocketAddr) -> anyhow::Result<Infallible> {
        let Node { state, api, .. } = &self.node;
        loop {
            let forwarding = state.wait_for(State::forwarding_due).await;
            let funnel_name = forwarding.funnel_name.as_deref();
            api.forward(target, funnel_name).await.context("cannot forward port 443")?;
            state.update(|state| state.daemon.forwarding = Some(forwarding));
        }
    }

    async fn until_open(&self) {
        self.node.state.wait_until(|state| state.wanted != Wanted::Closed).await;
    }

    async fn until_closed(&self) {
        self.node.state.wait_until(|state| state.wanted == Wanted::Closed).await;
    }

    async fn until_closed_for(&self, time: Duration) {
        self.until_closed().await;
        while timeout(time, self.until_open()).await.is_ok() {
            self.until_closed().await;
        }
    }
}

impl Entrance for Arc<Device> {
    type Stream = Stream;
    type Peer = IpAddr;

    async fn greet(&self, stream: TcpStream) -> io::Result<(Stream, IpAddr)> {
        self.node.greet(stream).await
    }

    async fn identify(
        &self,
        peer: IpAddr,
        _: &Request<()>,
    ) -> Result<(Host, Arc<Caller>), Refusal> {
        if !is_tailnet_address(peer) {
            return Ok((self.host.clone(), Arc::new(Caller::anonymous(CALLER_KEY)))); // It came through Funnel.
        }
        Ok((self.host.clone(), self.node.caller(peer, None).await?))
    }
}
