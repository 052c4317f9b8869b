//! Host names, listeners, TLS and caller identity. The server's only code that talks to Tailscale.
//!
//! A mode turns each request into the [`Host`] that it is for and the [`Caller`](crate::access::Caller)
//! who sent it. The [`Handler`] does the rest, and is the same in every mode.
//!
//! - `modes`: the local, devices, services and host modes, behind the trait `NetworkMode`.
//! - `http`: the HTTP server that every mode uses.
//! - `node`, `forward`: running a `tailscaled`, and receiving the connections that it forwards.
//! - `tailscale`: clients for tailscaled's LocalAPI and for Tailscale's HTTP API.
//! - `tasks`: stops the server if a long-lived task dies.

mod backoff;
mod caller_key;
mod forward;
mod handler;
mod health;
mod host_header;
mod http;
mod modes;
mod node;
mod role_filter;
mod setup;
mod tailscale;
mod tasks;
#[cfg(test)]
mod tests;
mod tls;
mod warnings;
mod watch_cell;

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

pub use self::handler::{Handler, Host};
use self::health::HealthListener;
use self::modes::NetworkMode;
use self::role_filter::RoleFilter;
pub use self::setup::{
    check_go_keys, check_setup, copy_node_keys, import_go_keys, stores_node_keys,
};
use self::tasks::TaskMonitor;
use crate::access::Checker;
use crate::config::{Secret, Settings};
use crate::names::{SHARED_PREVIEW, SiteName};

/// Where a site's previews share one host name, this path followed by a label selects a preview.
pub const PREVIEW_LINK_PATH: &str = "/_tspages/preview/";

/// A site's URL, and whether the site can be reached there.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    /// Ends in `/`. `None` only while the tailnet's DNS suffix is unknown.
    pub url: Option<String>,
    /// Why the site is not being served, and how to fix that.
    pub problem: Option<String>,
    /// Why a public site is served on the tailnet only, and how to fix that.
    pub funnel_problem: Option<String>,
}

impl Address {
    fn not_open(url: Option<String>) -> Self {
        Self { url, problem: Some("the site is not being served".into()), funnel_problem: None }
    }
}

/// A handle to the configured mode and the health listener. Cheap to clone.
#[derive(Clone)]
pub struct Network(Arc<Inner>);

struct Inner {
    mode: Box<dyn NetworkMode>,
    health: Option<HealthListener>,
    is_replica: bool,
    /// Set by [`Network::withdraw`].
    withdrawal_reason: OnceLock<String>,
}

impl Network {
    /// Binds the ports and validates the settings, as far as that works without joining a tailnet.
    pub async fn new(settings: &Settings, checker: Arc<Checker>) -> anyhow::Result<Self> {
        let setup = modes::select(settings);
        setup.check_role(settings)?;
        http::raise_file_limit();
        let mode = setup.create(settings, checker).await?;
        let health = match &settings.server.health_addr {
            Some(address) => Some(HealthListener::bind(address).await?),
            None => None,
        };
        Ok(Self::with_mode(mode, health, settings.server.is_replica()))
    }

    fn with_mode(
        mode: Box<dyn NetworkMode>,
        health: Option<HealthListener>,
        is_replica: bool,
    ) -> Self {
        Self(Arc::new(Inner { mode, health, is_replica, withdrawal_reason: OnceLock::new() }))
    }

    /// Serves until `stop`, then drains the connections and terminates every child process.
    ///
    /// If a long-lived task panics or ends early, this shuts down in the same way and returns an
    /// error that names the task.
    pub async fn run(
        &self,
        handler: Arc<dyn Handler>,
        stop: CancellationToken,
    ) -> anyhow::Result<()> {
        let handler: Arc<dyn Handler> = Arc::new(RoleFilter::new(self.clone(), handler));
        let tasks = TaskMonitor::new(&stop);
        let mode = tasks.watch("main loop", self.0.mode.run(handler.clone(), &tasks));
        let health = async {
            if let Some(health) = &self.0.health {
                let serve = health.run(handler.clone(), tasks.stop_token());
                tasks.watch("health listener", serve).await;
            }
        };
        tokio::join!(mode, health);
        tasks.finish().await
    }

    /// Starts serving a site, or turns its Funnel on or off.
    ///
    /// Does not block, and may be called from any thread, even before [`Self::run`].
    pub fn open(&self, site: &SiteName, public: bool) {
        if self.withdrawal_reason().is_none() {
            self.0.mode.open(site, public);
        }
    }

    /// Stops serving a site once its responses have finished. Does not block.
    ///
    /// The site's device keeps its keys and certificate, in case the site is recreated.
    pub fn close(&self, site: &SiteName) {
        self.0.mode.close(site);
    }

    pub fn address(&self, site: &SiteName) -> Address {
        let address = self.0.mode.address(site);
        let problem = self.withdrawal_reason().map(str::to_owned).or(address.problem);
        Address { problem, ..address }
    }

    /// The site's address, once the last [`Self::open`] has taken effect or `limit` has passed.
    pub async fn wait_until_ready(&self, site: &SiteName, limit: Duration) -> Address {
        _ = timeout(limit, self.0.mode.wait_until_settled(site)).await;
        self.address(site)
    }

    /// Ends in `/`. `None` until the control plane has joined the tailnet.
    pub fn control_url(&self) -> Option<String> {
        self.0.mode.control_url()
    }

    /// Who can reach a public site, as a phrase that follows "anyone".
    pub fn public_audience(&self) -> &'static str {
        self.0.mode.public_audience()
    }

    /// The part of a site's host name after the site's name, without a dot at either end.
    pub fn dns_suffix(&self) -> Option<String> {
        self.0.mode.dns_suffix()
    }

    /// Why the whole server cannot work until the operator acts.
    pub fn problem(&self) -> Option<String> {
        self.withdrawal_reason().map(str::to_owned).or_else(|| self.0.mode.server_error())
    }

    /// Opens or closes the host name that the site's previews share, if any. Does not block.
    pub fn set_previews_open(&self, site: &SiteName, is_open: bool) {
        match self.shared_preview_name(site) {
            Some(name) if is_open => self.open(&name, false),
            Some(name) => self.close(&name),
            None => {}
        }
    }

    /// `label` is a preview's name or a deployment's id.
    pub fn preview_address(&self, site: &SiteName, label: &str) -> Address {
        let Some(name) = self.shared_preview_name(site) else {
            let url = site.with_label(label).and_then(|name| self.address(&name).url);
            return Address { url, funnel_problem: None, ..self.address(site) };
        };
        let address = self.address(&name);
        let link =
            |root: String| format!("{}{PREVIEW_LINK_PATH}{label}/", root.trim_end_matches('/'));
        Address { url: address.url.map(link), ..address }
    }

    /// Like [`Self::wait_until_ready`], for a preview.
    pub async fn wait_for_preview(&self, site: &SiteName, label: &str, limit: Duration) -> Address {
        self.wait_until_ready(self.shared_preview_name(site).as_ref().unwrap_or(site), limit).await;
        self.preview_address(site, label)
    }

    /// Subscribes to the certificates that replicas need, each a key and chain in one PEM text.
    ///
    /// The receiver gets the existing certificates first, then each new one. It replaces any earlier
    /// receiver. In a mode that has no certificates to share, it is closed from the start.
    pub fn export_certificates(&self) -> UnboundedReceiver<(SiteName, Secret)> {
        let (sender, receiver) = unbounded_channel();
        self.0.mode.export_certificates(sender);
        receiver
    }

    /// Imports one of another server's [`Self::export_certificates`]. The site need not be open.
    pub fn import_certificate(&self, name: &SiteName, pem: &Secret) -> anyhow::Result<()> {
        self.0.mode.import_certificate(name, pem)
    }

    /// Permanently stops serving sites, and leaves every Service to other servers. `/healthz` and
    /// `/metrics` keep working. May be called from any thread, even before [`Self::run`].
    pub fn withdraw(&self, reason: &str) {
        if self.0.withdrawal_reason.set(reason.to_owned()).is_ok() {
            tracing::error!("{reason}");
            self.0.mode.withdraw();
        }
    }

    /// Call this instead of [`Self::run`] if the server must not start. It removes an earlier run's
    /// entries from an external daemon, which would otherwise keep sending visitors to a closed port.
    pub async fn clear_stale_config(&self) {
        self.0.mode.clear_stale_config().await;
    }

    fn shared_preview_name(&self, site: &SiteName) -> Option<SiteName> {
        self.0.mode.previews_share_a_name().then(|| site.with_label(SHARED_PREVIEW))?
    }

    fn withdrawal_reason(&self) -> Option<&str> {
        self.0.withdrawal_reason.get().map(String::as_str)
    }
}
