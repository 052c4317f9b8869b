//! A tailnet node that this server controls: one `tailscaled`, with its name and certificate.
//!
//! ```text
//! peer -> tailscaled (WireGuard) -> PROXY header + TLS, on loopback -> handshake -> HTTP
//! ```
//!
//! Devices mode has a node for each site, and services mode has one node for all. `supervisor`
//! keeps the `daemon` process running, and `controller` takes it through `login` to serving. Both
//! record their progress in `state`, from which the messages for the operator are derived.

mod certificate;
pub mod checks;
mod confinement;
mod controller;
mod daemon;
mod handshake;
mod key_folder;
mod login;
mod state;
mod supervisor;

use std::convert::Infallible;
use std::fs::File;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use tokio::time::timeout;

use self::certificate::AcmeAccount;
pub use self::certificate::{REFRESH_INTERVAL, retry_backoff};
pub use self::daemon::DaemonLauncher;
use self::daemon::DaemonSocket;
pub use self::handshake::{NodeStream, handshake};
pub use self::key_folder::{STATE_FILE, lock_key_folder};
pub use self::login::LoginCredential;
pub use self::state::{DesiredState, Forwarding, NodeError, NodeState, OAUTH_CLIENT_HINT};
pub use self::supervisor::supervise;
use super::forward::OwnerCheck;
use super::http::Rejection;
use super::tailscale::{IdentityCache, LocalApi};
use super::warnings::WarningLimiter;
use super::watch_cell::WatchCell;
use crate::access::{Caller, Checker};
use crate::config::TailscaleSettings;
use crate::names::SiteName;

/// A normal start-up step that takes longer than this is logged as a warning.
pub const SLOW_START: Duration = Duration::from_secs(20);

pub struct Node {
    /// The host name that the node requests. The tailnet may assign another.
    pub name: SiteName,
    pub state: WatchCell<NodeState>,
    pub api: LocalApi,
    identities: IdentityCache,
    tls: ArcSwapOption<rustls::ServerConfig>,
    context: Arc<NodeContext>,
    daemon: DaemonKind,
}

enum DaemonKind {
    Managed(ManagedDaemon),
    /// The socket of a daemon that the operator runs. We neither start it nor log it in.
    External(PathBuf),
}

struct ManagedDaemon {
    launcher: Arc<DaemonLauncher>,
    folder: PathBuf,
    socket: DaemonSocket,
}

/// State shared by all nodes of one server.
pub struct NodeContext {
    pub folder: PathBuf,
    pub credential: LoginCredential,
    _folder_lock: File,
    control_url: Option<String>,
    checker: Arc<Checker>,
    acme_account: AcmeAccount,
    owner_check: OwnerCheck,
    warnings: WarningLimiter,
}

impl NodeContext {
    /// `folder` is relative to the state folder.
    pub fn new(
        settings: &TailscaleSettings,
        folder: &str,
        checker: Arc<Checker>,
    ) -> anyhow::Result<Arc<Self>> {
        let folder = std::path::absolute(&settings.state_dir)?.join(folder);
        Ok(Arc::new(Self {
            credential: LoginCredential::new(settings)?,
            _folder_lock: lock_key_folder(&folder)?,
            control_url: settings.control_url.clone(),
            checker,
            acme_account: AcmeAccount::in_folder(&folder),
            owner_check: OwnerCheck::new(),
            warnings: WarningLimiter::default(),
            folder,
        }))
    }
}

impl Node {
    /// A node whose daemon is our child process, and keeps its state in `folder`.
    pub fn managed(
        context: Arc<NodeContext>,
        launcher: Arc<DaemonLauncher>,
        name: SiteName,
        folder: PathBuf,
    ) -> Self {
        let socket = launcher.new_socket();
        let api = LocalApi::new(socket.path());
        Self::new(
            context,
            name,
            api,
            DaemonKind::Managed(ManagedDaemon { launcher, folder, socket }),
        )
    }

    pub fn external(context: Arc<NodeContext>, name: SiteName, socket: &Path) -> Self {
        Self::new(context, name, LocalApi::new(socket.into()), DaemonKind::External(socket.into()))
    }

    fn new(context: Arc<NodeContext>, name: SiteName, api: LocalApi, daemon: DaemonKind) -> Self {
        let identities = IdentityCache::new(api.clone(), context.checker.clone());
        let (state, tls) = Default::default();
        Self { name, state, api, identities, tls, context, daemon }
    }

    pub fn is_managed(&self) -> bool {
        matches!(self.daemon, DaemonKind::Managed(_))
    }

    pub fn set_desired(&self, desired: DesiredState) {
        self.state.update(|state| state.desired = desired);
    }

    pub fn fail(&self, error: NodeError) {
        self.state.update(|state| state.failure = Some(error));
    }

    pub fn warn(&self, message: &str) {
        self.context.warnings.warn_for_device(&self.name, message);
    }

    /// The TLS config for the node's own name, once there is a certificate.
    pub fn tls_config(&self) -> Option<Arc<rustls::ServerConfig>> {
        self.tls.load_full()
    }

    /// The caller at `peer`, with its grants on the node and on the Service that it connected to.
    pub async fn caller(
        &self,
        peer: IpAddr,
        service: Option<&SiteName>,
    ) -> Result<Arc<Caller>, Rejection> {
        self.identities.caller(peer, service).await.map_err(|error| {
            self.warn(&format!("cannot identify {peer}: {error:#}"));
            Rejection::Unidentified
        })
    }

    /// Logs each change between serving and an error.
    pub async fn log_status(&self) -> Infallible {
        let errors = |state: &NodeState| {
            (state.desired != DesiredState::Closed).then(|| (state.error(), state.funnel_error()))
        };
        loop {
            let current = self.state.wait_for(errors).await;
            let changed =
                || self.state.wait_until(|state| errors(state).as_ref() != Some(&current));
            match &current {
                (Some(error), _)
                    if error.is_start_up_phase()
                        && timeout(SLOW_START, changed()).await.is_ok() => {}
                (Some(error), _) => self.warn(&error.to_string()),
                (None, Some(funnel_error)) => self.warn(funnel_error),
                (None, None) => tracing::info!(device = %self.name, "serving"),
            }
            changed().await;
        }
    }
}
