//! The modes: the ways in which sites get host names and callers are identified.
//!
//! Each mode is one module, which implements [`NetworkMode`] and its factory, [`ModeSetup`].
//! [`select`] is the only place that chooses between them.

mod devices;
mod host;
mod local;
mod services;

use std::io::Write;
use std::sync::Arc;

use async_trait::async_trait;
use tokio::sync::mpsc::UnboundedSender;

use super::tasks::TaskMonitor;
use super::{Address, Handler};
use crate::access::Checker;
use crate::config::{Finding, Mode, Secret, Settings};
use crate::names::SiteName;

/// The subfolders of the state folder in which modes store keys and certificates.
pub const KEY_FOLDERS: [&str; 2] = [devices::FOLDER, services::FOLDER];

pub type CertificateSender = UnboundedSender<(SiteName, Secret)>;

pub fn select(settings: &Settings) -> &'static dyn ModeSetup {
    match settings.server.mode {
        Mode::Local => &local::LocalSetup,
        Mode::Devices => &devices::DevicesSetup,
        Mode::Services => &services::ServicesSetup,
        Mode::Host => &host::HostSetup,
    }
}

/// A mode's listeners and sites. [`Network`](super::Network) documents the methods that it forwards.
///
/// Accepting and identifying requests is not part of this trait. For that, each mode gives the HTTP
/// server an [`Acceptor`](super::http::Acceptor), which is called without dynamic dispatch.
#[async_trait]
pub trait NetworkMode: Send + Sync {
    /// Serves until the stop token of `tasks` is cancelled, then shuts down gracefully. Every
    /// long-lived task must run through `tasks`.
    async fn run(&self, handler: Arc<dyn Handler>, tasks: &TaskMonitor);

    fn open(&self, site: &SiteName, public: bool);

    fn close(&self, site: &SiteName);

    fn address(&self, site: &SiteName) -> Address;

    /// Waits until the site is served, is closed, or needs the operator.
    async fn wait_until_settled(&self, _site: &SiteName) {}

    fn control_url(&self) -> Option<String>;

    fn dns_suffix(&self) -> Option<String>;

    /// Who can reach a public site, as a phrase that follows "anyone".
    fn public_audience(&self) -> &'static str {
        "who can reach it"
    }

    /// True if each host name costs a certificate. A site's previews then share `preview--SITE`, and
    /// a link selects one. Otherwise each preview has its own name, `LABEL--SITE`.
    fn previews_share_a_name(&self) -> bool;

    /// Why the whole server cannot work until the operator acts.
    fn server_error(&self) -> Option<String> {
        None
    }

    /// Sends the certificates that replicas need to `sender`, now and whenever they change.
    fn export_certificates(&self, _sender: CertificateSender) {}

    fn import_certificate(&self, _name: &SiteName, _pem: &Secret) -> anyhow::Result<()> {
        Ok(())
    }

    /// Permanently takes this server's sites off the tailnet.
    fn withdraw(&self) {}

    /// Removes what an earlier run left in the config of an external daemon.
    async fn clear_stale_config(&self) {}
}

/// Creates a mode, and answers the questions about it that need only the settings.
#[async_trait]
pub trait ModeSetup: Sync {
    async fn create(
        &self,
        settings: &Settings,
        checker: Arc<Checker>,
    ) -> anyhow::Result<Box<dyn NetworkMode>>;

    /// The checks of `tspages doctor`. If `is_running`, the running server holds the ports.
    async fn check(
        &self,
        settings: &Settings,
        checker: Arc<Checker>,
        is_running: bool,
    ) -> Vec<Finding>;

    /// Fails if the mode does not support the server's role, which is primary or replica.
    fn check_role(&self, _settings: &Settings) -> anyhow::Result<()> {
        Ok(())
    }

    /// Whether the mode runs its own daemons, whose keys are in one of the [`KEY_FOLDERS`].
    fn stores_node_keys(&self, _settings: &Settings) -> bool {
        false
    }

    /// Imports the keys and certificates of Go tspages' devices.
    fn import_go_keys(&self, _settings: &Settings) -> anyhow::Result<()> {
        Ok(())
    }

    /// Warns about those of Go tspages' `sites` for which [`Self::import_go_keys`] finds no keys.
    fn check_go_keys(&self, _settings: &Settings, _sites: &[&SiteName]) -> Option<Finding> {
        None
    }
}

/// Bypasses the logger, because scripts wait for this line and it must appear at every log level.
fn print_ready(control_url: &str) {
    _ = std::io::stderr().write_all(format!("tspages is ready at {control_url}\n").as_bytes());
}
