//! A node of the tailnet that we drive: one `tailscaled`, with its name and certificate.
//!
//! ```text
//! peer -> tailscaled (WireGuard) -> PROXY header + TLS, on loopback -> entrance -> HTTP
//! ```
//!
//! Devices mode has a node for each name, and services mode one for all. `supervision` keeps a
//! `daemon` running, which `steering` takes from its `login` to serving. What they learn goes into
//! `state`, which tells the operator.

mod certificate;
pub mod checks;
mod confinement;
mod daemon;
mod entrance;
mod folder;
mod login;
mod state;
mod steering;
mod supervision;

use std::convert::Infallible;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use tokio::time::timeout;

use self::certificate::AcmeAccount;
pub use self::certificate::{REFRESH_INTERVAL, retry_pauses};
pub use self::daemon::Launcher;
use self::daemon::Socket;
pub use self::entrance::Stream;
pub use self::folder::{NODE_KEYS, lock};
pub use self::login::Credential;
pub use self::state::{CHECK_CLIENT, Forwarding, Problem, State, Wanted};
use super::forward::OwnerCheck;
use super::tailscale::{Identities, LocalApi};
use super::warnings::Warnings;
use super::watched::Watched;
use crate::access::Checker;
use crate::config::TailscaleSettings;
use crate::names::SiteName;

/// How long a step of a normal start may take before the operator hears of it.
pub const SLOW_START: Duration = Duration::from_secs(20);

pub struct Node {
    /// The name that it asks for.
    pub name: SiteName,
    pub state: Watched<State>,
    pub api: LocalApi,
    identities: Identities,
    tls: ArcSwapOption<rustls::ServerConfig>,
    common: Arc<Common>,
    daemon: Whose,
}

enum Whose {
    Ours(OwnDaemon),
    /// It listens here. We neither start it nor log it in.
    Anothers(PathBuf),
}

struct OwnDaemon {
    launcher: Arc<Launcher>,
    folder: PathBuf,
    socket: Socket,
}

/// What all nodes of one server have in common.
pub struct Common {
    pub folder: PathBuf,
    pub credential: Credential,
    _folder_lock: File,
    control_url: Option<String>,
    checker: Arc<Checker>,
    acme_account: AcmeAccount,
    owner_check: OwnerCheck,
    warnings: Warnings,
}

impl Common {
    /// `folder` is within the state folder.
    pub fn new(
        settings: &TailscaleSettings,
        folder: &str,
        checker: Arc<Checker>,
    ) -> anyhow::Result<Arc<Self>> {
        let folder = std::path::absolute(&settings.state_dir)?.join(folder);
        Ok(Arc::new(Self {
            credential: Credential::new(settings)?,
            _folder_lock: lock(&folder)?,
            control_url: settings.control_url.clone(),
            checker,
            acme_account: AcmeAccount::in_folder(&folder),
            owner_check: OwnerCheck::new(),
            warnings: Warnings::default(),
            folder,
        }))
    }
}

impl Node {
    /// With a daemon of ours, which keeps its state in `folder`.
    pub fn own(
        common: Arc<Common>,
        launcher: Arc<Launcher>,
        name: SiteName,
        folder: PathBuf,
    ) -> Self {
        let socket = launcher.new_socket();
        let api = LocalApi::new(socket.path());
        Self::new(common, name, api, Whose::Ours(OwnDaemon { launcher, folder, socket }))
    }

    pub fn anothers(common: Arc<Common>, name: SiteName, socket: &Path) -> Self {
        Self::new(common, name, LocalApi::new(socket.into()), Whose::Anothers(socket.into()))
    }

    fn new(common: Arc<Common>, name: SiteName, api: LocalApi, daemon: Whose) -> Self {
        let identities = Identities::new(api.clone(), common.checker.clone());
        let (state, tls) = Default::default();
        Self { name, state, api, identities, tls, common, daemon }
    }

    pub fn is_ours(&self) -> bool {
        matches!(self.daemon, Whose::Ours(_))
    }

    pub fn want(&self, wanted: Wanted) {
        self.state.update(|state| state.wanted = wanted);
    }

    pub fn fail(&self, problem: Problem) {
        self.state.update(|state| state.failure = Some(problem));
    }

    pub fn warn(&self, message: &str) {
        self.common.warnings.warn_of_device(&self.name, message);
    }

    pub async fn report_problems(&self) -> Infallible {
        let problems = |state: &State| {
            (state.wanted != Wanted::Closed).then(|| (state.problem(), state.funnel_problem()))
        };
        loop {
            let current = self.state.wait_for(problems).await;
            let changed =
                || self.state.wait_until(|state| problems(state).as_ref() != Some(&current));
            match &current {
                (Some(problem), _)
                    if problem.is_normal_at_first()
                        && timeout(SLOW_START, changed()).await.is_ok() => {}
                (Some(problem), _) => self.warn(&problem.to_string()),
                (None, Some(funnel_problem)) => self.warn(funnel_problem),
                (None, None) => tracing::info!(device = %self.name, "serving"),
            }
            changed().await;
        }
    }
}
