//! The life of one Service: listened for while it is open, and until its responses are out.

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

use super::state::{Problem, State};
use super::{LEAVE_LIMIT, Shared};
use crate::access::Caller;
use crate::names::SiteName;
use crate::network::http::{CLOSE_GRACE, Entrance, Limits, Refusal, STOP_GRACE, Server};
use crate::network::node::{SLOW_START, Stream};
use crate::network::tls::Certificate;
use crate::network::watched::Watched;
use crate::network::{Handler, Host};

/// The tailnet never says no, so a Service counts as refused after this long without a yes.
const ANSWER_TIME: Duration = Duration::from_secs(5);
/// For connections that came while the Service was being given up.
const LATE_GRACE: Duration = Duration::from_secs(2);

pub struct Service {
    pub name: SiteName,
    pub state: Watched<State>,
    pub certificate: ArcSwapOption<Certificate>,
    pub(super) shared: Arc<Shared>,
    host: Host,
    /// When its problem last changed.
    since: Mutex<Instant>,
}

impl Service {
    pub(super) fn new(shared: Arc<Shared>, name: SiteName, host: Host) -> Arc<Self> {
        let (state, certificate) = Default::default();
        let since = Mutex::new(Instant::now());
        Arc::new(Self { name, state, certificate, shared, host, since })
    }

    pub fn is_control_plane(&self) -> bool {
        self.host == Host::Control
    }

    pub fn open(&self, is_public: bool) {
        if self.update(|state| (state.is_open, state.is_public) = (true, is_public)) {
            self.shared.tailnet_is_behind.notify_one();
        }
    }

    pub fn close(&self) {
        self.update(|state| state.is_open = false);
    }

    /// Returns whether `change` changed anything.
    pub fn update(&self, change: impl FnOnce(&mut State)) -> bool {
        self.state.update(|state| {
            let before = state.problem();
            change(state);
            if state.problem() != before {
                *self.since.lock() = Instant::now();
            }
        })
    }

    /// For a change that the daemon must hear of.
    pub fn update_daemon(&self, change: impl FnOnce(&mut State)) {
        if self.update(change) {
            self.shared.daemon_is_behind.notify_one();
        }
    }

    /// Returns once waiting longer would change nothing.
    pub async fn settled(&self) {
        while let Some(problem) = self.problem_while_open() {
            let refused = sleep_until(*self.since.lock() + ANSWER_TIME);
            tokio::select! {
                biased;
                () = self.until_past(&problem) => {}
                () = refused, if problem.needs_a_person() => return,
            }
        }
    }

    pub async fn run(self: &Arc<Self>, handler: Arc<dyn Handler>, stop: CancellationToken) {
        let serve_whenever_open = async {
            let open = || self.state.wait_until(|state| state.is_open);
            while stop.run_until_cancelled(open()).await.is_some() && !self.is_withdrawn() {
                self.serve(&handler, &stop).await;
            }
        };
        tokio::select! {
            () = serve_whenever_open => {}
            never = self.report_problems() => match never {},
        }
    }

    async fn serve(self: &Arc<Self>, handler: &Arc<dyn Handler>, stop: &CancellationToken) {
        match self.shared.listeners.open() {
            Ok((listener, address)) => {
                self.update_daemon(|state| state.target = Some(Ok(address)));
                self.answer(handler, &listener, stop).await;
            }
            Err(error) => {
                self.update(|state| state.target = Some(Err(error.to_string())));
                stop.run_until_cancelled(sleep(Duration::from_secs(5))).await;
            }
        }
        self.shared.tailnet_is_behind.notify_one();
    }

    /// Giving a Service up can cut its connections, so that waits for the responses under way.
    /// Until it is given up the tailnet sends new visitors here, so those are served too.
    async fn answer(
        self: &Arc<Self>,
        handler: &Arc<dyn Handler>,
        listener: &TcpListener,
        stop: &CancellationToken,
    ) {
        let new_server = || Server::new(self.clone(), handler.clone(), Limits::default());
        let mut server = new_server();
        let mut closing = CancellationToken::new();
        loop {
            tokio::select! {
                () = server.accept(listener, &closing) => {}
                () = self.until_unwanted(stop) => closing.cancel(),
            }
            let earlier = std::mem::replace(&mut server, new_server());
            closing = CancellationToken::new();
            tokio::select! {
                () = server.accept(listener, &closing) => {}
                stays = self.leave_after(&earlier, stop) => if !stays { break },
            }
        }
        closing.cancel();
        server.finish(LATE_GRACE).await;
    }

    /// Returns whether the Service stays after all, having been opened again in time.
    async fn leave_after(&self, server: &Server<Arc<Self>>, stop: &CancellationToken) -> bool {
        tokio::select! {
            biased;
            () = self.shared.withdrawn.cancelled() => {}
            () = stop.cancelled() => server.finish(STOP_GRACE).await,
            () = self.state.wait_until(|state| state.is_open) => return true,
            () = server.finish(CLOSE_GRACE) => {}
        }
        self.update_daemon(|state| state.target = None);
        _ = timeout(LEAVE_LIMIT, self.state.wait_until(|state| state.standing.is_none())).await;
        false
    }

    async fn until_unwanted(&self, stop: &CancellationToken) {
        tokio::select! {
            () = self.state.wait_until(|state| !state.is_open) => {}
            () = self.shared.withdrawn.cancelled() => {}
            () = stop.cancelled() => {}
        }
    }

    async fn report_problems(&self) -> Infallible {
        loop {
            let Some(problem) =
                self.state.wait_for(|state| state.is_open.then(|| state.problem())).await
            else {
                tracing::info!(service = %self.name, "serving");
                self.state.wait_until(|state| !state.is_open || state.problem().is_some()).await;
                continue;
            };
            let patience = if problem.needs_a_person() { ANSWER_TIME } else { SLOW_START };
            // While the node is not up, it is the node that says why.
            let lasts = timeout(patience, self.until_past(&problem)).await.is_err();
            if lasts && problem != Problem::Starting {
                tracing::warn!("{}", problem.of(&self.name).replace(char::is_control, " "));
            }
            self.until_past(&problem).await;
        }
    }

    fn problem_while_open(&self) -> Option<Problem> {
        let state = self.state.get();
        state.problem().filter(|_| state.is_open)
    }

    async fn until_past(&self, problem: &Problem) {
        let is_past = |state: &State| !state.is_open || state.problem().as_ref() != Some(problem);
        self.state.wait_until(is_past).await;
    }

    pub fn is_withdrawn(&self) -> bool {
        self.shared.withdrawn.is_cancelled()
    }
}

impl Entrance for Arc<Service> {
    type Stream = Stream;
    type Peer = IpAddr;

    async fn greet(&self, stream: TcpStream) -> io::Result<(Stream, IpAddr)> {
        let tls = self.certificate.load_full().map(|certificate| certificate.config.clone());
        self.shared.node.greet_with(tls, stream).await
    }

    async fn identify(
        &self,
        peer: IpAddr,
        _: &Request<()>,
    ) -> Result<(Host, Arc<Caller>), Refusal> {
        Ok((self.host.clone(), self.shared.node.caller(peer, Some(&self.name)).await?))
    }
}
