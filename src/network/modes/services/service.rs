//! The life cycle of one Service. It listens while it is open, and then until its responses are
//! sent.

use std::convert::Infallible;
use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use hyper::Request;
use parking_lot::Mutex;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_util::sync::CancellationToken;

use super::state::{ServiceError, ServiceState};
use super::{REMOVAL_TIMEOUT, ServicesContext, certificate};
use crate::access::Caller;
use crate::names::SiteName;
use crate::network::http::{Acceptor, CLOSE_GRACE, HttpServer, Limits, Rejection, STOP_GRACE};
use crate::network::node::{self, NodeStream, SLOW_START};
use crate::network::tls::ServerCertificate;
use crate::network::watch_cell::WatchCell;
use crate::network::{Handler, Host};

/// The tailnet never sends a refusal, so a Service counts as refused if it is not approved in time.
const APPROVAL_TIMEOUT: Duration = Duration::from_secs(5);
/// The grace period for connections that arrived while the Service was being unadvertised.
const LATE_GRACE: Duration = Duration::from_secs(2);

pub struct HostedService {
    pub name: SiteName,
    pub state: WatchCell<ServiceState>,
    pub certificate: ArcSwapOption<ServerCertificate>,
    pub(super) context: Arc<ServicesContext>,
    host: Host,
    /// When its error last changed.
    error_since: Mutex<Instant>,
}

impl HostedService {
    pub(super) fn new(context: Arc<ServicesContext>, name: SiteName, host: Host) -> Arc<Self> {
        let (state, certificate) = Default::default();
        let error_since = Mutex::new(Instant::now());
        Arc::new(Self { name, state, certificate, context, host, error_since })
    }

    pub fn is_control_plane(&self) -> bool {
        self.host == Host::Control
    }

    pub fn open(&self, is_public: bool) {
        if self.update(|state| (state.is_open, state.is_public) = (true, is_public)) {
            self.context.definition_sync_needed.notify_one();
        }
    }

    pub fn close(&self) {
        self.update(|state| state.is_open = false);
    }

    /// Returns whether `change` changed anything.
    pub fn update(&self, change: impl FnOnce(&mut ServiceState)) -> bool {
        self.state.update(|state| {
            let before = state.error();
            change(state);
            if state.error() != before {
                *self.error_since.lock() = Instant::now();
            }
        })
    }

    /// Like [`Self::update`], and also wakes the `advertising` loop.
    pub fn update_and_sync(&self, change: impl FnOnce(&mut ServiceState)) {
        if self.update(change) {
            self.context.daemon_sync_needed.notify_one();
        }
    }

    /// Returns once waiting longer would change nothing.
    pub async fn wait_until_settled(&self) {
        while let Some(error) = self.error_while_open() {
            let refused = sleep_until(*self.error_since.lock() + APPROVAL_TIMEOUT);
            tokio::select! {
                biased;
                () = self.wait_until_cleared(&error) => {}
                () = refused, if error.needs_operator() => return,
            }
        }
    }

    /// Serves the Service whenever it is open, and renews its certificate. Returns only after `stop`.
    pub async fn run(self: Arc<Self>, handler: Arc<dyn Handler>, stop: CancellationToken) {
        let serve_whenever_open = async {
            let open = || self.state.wait_until(|state| state.is_open);
            while stop.run_until_cancelled(open()).await.is_some() && !self.is_withdrawn() {
                self.listen_and_serve(&handler, &stop).await;
            }
        };
        tokio::select! {
            () = serve_whenever_open => {}
            never = self.log_status() => match never {},
            never = certificate::keep_renewed(&self) => match never {},
        }
        if self.is_withdrawn() {
            stop.cancelled().await;
        }
    }

    async fn listen_and_serve(
        self: &Arc<Self>,
        handler: &Arc<dyn Handler>,
        stop: &CancellationToken,
    ) {
        match self.context.loopback.open() {
            Ok((listener, address)) => {
                self.update_and_sync(|state| state.target = Some(Ok(address)));
                self.serve_http(handler, &listener, stop).await;
            }
            Err(error) => {
                self.update(|state| state.target = Some(Err(error.to_string())));
                stop.run_until_cancelled(sleep(Duration::from_secs(5))).await;
            }
        }
        self.context.definition_sync_needed.notify_one();
    }

    /// Unadvertising a Service can cut its connections, so responses in progress are drained first.
    /// Meanwhile the tailnet still sends visitors here, so a second `HttpServer` accepts those.
    async fn serve_http(
        self: &Arc<Self>,
        handler: &Arc<dyn Handler>,
        listener: &TcpListener,
        stop: &CancellationToken,
    ) {
        let new_server = || HttpServer::new(self.clone(), handler.clone(), Limits::default());
        let mut server = new_server();
        let mut closing = CancellationToken::new();
        loop {
            tokio::select! {
                () = server.accept(listener, &closing) => {}
                () = self.wait_until_closing(stop) => closing.cancel(),
            }
            let draining = std::mem::replace(&mut server, new_server());
            closing = CancellationToken::new();
            tokio::select! {
                () = server.accept(listener, &closing) => {}
                reopened = self.drain_and_unadvertise(&draining, stop) => if !reopened { break },
            }
        }
        closing.cancel();
        server.drain(LATE_GRACE).await;
    }

    /// Drains `server`, then unadvertises the Service. Returns `true` instead if the Service is
    /// reopened before that.
    async fn drain_and_unadvertise(
        &self,
        server: &HttpServer<Arc<Self>>,
        stop: &CancellationToken,
    ) -> bool {
        tokio::select! {
            biased;
            () = self.context.withdrawn.cancelled() => {}
            () = stop.cancelled() => server.drain(STOP_GRACE).await,
            () = self.state.wait_until(|state| state.is_open) => return true,
            () = server.drain(CLOSE_GRACE) => {}
        }
        self.update_and_sync(|state| state.target = None);
        _ = timeout(REMOVAL_TIMEOUT, self.state.wait_until(|state| state.serve_status.is_none()))
            .await;
        false
    }

    async fn wait_until_closing(&self, stop: &CancellationToken) {
        tokio::select! {
            () = self.state.wait_until(|state| !state.is_open) => {}
            () = self.context.withdrawn.cancelled() => {}
            () = stop.cancelled() => {}
        }
    }

    async fn log_status(&self) -> Infallible {
        loop {
            let Some(error) =
                self.state.wait_for(|state| state.is_open.then(|| state.error())).await
            else {
                tracing::info!(service = %self.name, "serving");
                self.state.wait_until(|state| !state.is_open || state.error().is_some()).await;
                continue;
            };
            let delay = if error.needs_operator() { APPROVAL_TIMEOUT } else { SLOW_START };
            // `Starting` is not logged: while the node is down, the node logs the reason.
            let persists = timeout(delay, self.wait_until_cleared(&error)).await.is_err();
            if persists && error != ServiceError::Starting {
                tracing::warn!("{}", error.message_for(&self.name).replace(char::is_control, " "));
            }
            self.wait_until_cleared(&error).await;
        }
    }

    fn error_while_open(&self) -> Option<ServiceError> {
        let state = self.state.get();
        state.error().filter(|_| state.is_open)
    }

    async fn wait_until_cleared(&self, error: &ServiceError) {
        let is_cleared =
            |state: &ServiceState| !state.is_open || state.error().as_ref() != Some(error);
        self.state.wait_until(is_cleared).await;
    }

    pub fn is_withdrawn(&self) -> bool {
        self.context.withdrawn.is_cancelled()
    }
}

impl Acceptor for Arc<HostedService> {
    type Stream = NodeStream;
    type Peer = IpAddr;

    async fn handshake(&self, stream: TcpStream) -> io::Result<(NodeStream, IpAddr)> {
        let tls = self.certificate.load_full().map(|certificate| certificate.config.clone());
        node::handshake(&self.context.node, tls, stream).await
    }

    async fn identify(
        &self,
        peer: IpAddr,
        _: &Request<()>,
    ) -> Result<(Host, Arc<Caller>), Rejection> {
        Ok((self.host.clone(), self.context.node.caller(peer, Some(&self.name)).await?))
    }
}
