//! Names, listeners, TLS and identity in each mode. The only code that knows Tailscale.
//!
//! A mode turns a connection into the [`Host`] that it asks for and the [`Caller`] behind it.
//! Everything after that is the [`Handler`]'s, and is the same in every mode.

mod backoff;
mod caller_key;
mod devices;
mod forward;
mod gate;
mod health;
mod host;
mod host_name;
mod http;
mod local;
mod node;
mod previews;
mod services;
mod set_up;
mod sharing;
mod tailscale;
mod tls;
mod warnings;
mod watched;

use std::io::Write;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axum::extract::Request;
use axum::response::Response;
use futures_util::future::BoxFuture;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use self::devices::Devices;
use self::gate::Gate;
use self::health::Health;
use self::host::Machine;
use self::local::Local;
pub use self::previews::PICK_PATH;
use self::services::Services;
pub use self::set_up::{
    check_set_up, copy_state, devices_without_keys, keeps_keys, take_over_devices,
};
pub use self::tailscale::discover_suffix;
use crate::access::{Caller, Checker};
use crate::config::{Mode, Settings};
use crate::names::SiteName;

/// What a request is addressed to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Host {
    Control,
    /// In local and host modes this is any well-formed name, whether or not such a site exists.
    Site(SiteName),
    /// The plain-HTTP listener on `server.health_addr`. Its callers are anonymous.
    Health,
    /// One server's own `/metrics` and `/healthz`: the node's name in services mode, and on any
    /// other replica the control plane's.
    Node,
}

/// Answers requests. Those for [`Host::Control`] carry a `Host` header in HTTP/2 as well.
pub trait Handler: Send + Sync + 'static {
    fn handle(&self, host: Host, caller: Arc<Caller>, request: Request) -> BoxFuture<'_, Response>;
}

/// Where a site is, and whether it can be reached there.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    /// Ends in `/`. `None` only while the tailnet's suffix is unknown.
    pub url: Option<String>,
    /// Why the site is not being served, with the remedy.
    pub problem: Option<String>,
    /// Why a public site is served on the tailnet only, with the remedy.
    pub funnel_problem: Option<String>,
}

impl Address {
    fn not_open(url: Option<String>) -> Self {
        Self { url, problem: Some("the site is not being served".into()), funnel_problem: None }
    }
}

#[derive(Clone)]
pub struct Network(Arc<Listeners>);

struct Listeners {
    names: Names,
    health: Option<Health>,
    is_replica: bool,
    /// Why this server has withdrawn.
    withdrawal: OnceLock<String>,
}

enum Names {
    Local(Local),
    Devices(Devices),
    Host(Arc<Machine>),
    Services(Box<Services>),
}

impl Network {
    /// Binds the ports that it can, and checks what can be checked without joining a tailnet.
    pub async fn new(settings: &Settings, checker: Arc<Checker>) -> anyhow::Result<Self> {
        sharing::check_role(settings)?;
        let is_replica = settings.server.is_replica();
        http::raise_file_limit();
        let names = match settings.server.mode {
            Mode::Local => Names::Local(Local::bind(settings, checker)?),
            Mode::Devices => Names::Devices(Devices::new(settings, checker)?),
            Mode::Host => Names::Host(Machine::new(settings, checker).await?),
            Mode::Services => {
                Names::Services(Box::new(Services::new(settings, checker, is_replica)?))
            }
        };
        let health = match &settings.server.health_addr {
            Some(address) => Some(Health::bind(address).await?),
            None => None,
        };
        Ok(Self(Arc::new(Listeners { names, health, is_replica, withdrawal: OnceLock::new() })))
    }

    /// Serves until `stop`, lets requests finish for a while, and ends every child process.
    pub async fn run(
        &self,
        handler: Arc<dyn Handler>,
        stop: CancellationToken,
    ) -> anyhow::Result<()> {
        let handler: Arc<dyn Handler> = Arc::new(Gate { network: self.clone(), handler });
        let names = async {
            match &self.0.names {
                Names::Local(local) => local.run(handler.clone(), &stop).await,
                Names::Devices(devices) => devices.run(handler.clone(), &stop).await,
                Names::Services(services) => Box::pin(services.run(handler.clone(), &stop)).await,
                Names::Host(machine) => machine.run(handler.clone(), &stop).await?,
            }
            anyhow::Ok(())
        };
        let health = async {
            if let Some(health) = &self.0.health {
                health.run(handler.clone(), &stop).await;
            }
            Ok(())
        };
        tokio::try_join!(names, health).map(drop)
    }

    /// Starts to serve a site, or turns its Funnel on or off.
    ///
    /// Returns at once, and may be called from any thread, also before [`Self::run`].
    pub fn open(&self, site: &SiteName, public: bool) {
        if self.withdrawal().is_some() {
            return;
        }
        match &self.0.names {
            Names::Local(local) => local.open(site),
            Names::Devices(devices) => devices.open(site, public),
            Names::Services(services) => services.open(site, public),
            Names::Host(machine) => machine.open(site, public),
        }
    }

    /// Stops serving a site once its responses have finished. Returns at once.
    ///
    /// The site's device keeps its keys and certificate, in case the name comes back.
    pub fn close(&self, site: &SiteName) {
        match &self.0.names {
            Names::Local(local) => local.close(site),
            Names::Devices(devices) => devices.close(site),
            Names::Services(services) => services.close(site),
            Names::Host(machine) => machine.close(site),
        }
    }

    pub fn address(&self, site: &SiteName) -> Address {
        let address = match &self.0.names {
            Names::Local(local) => local.address(site),
            Names::Devices(devices) => devices.address(site),
            Names::Services(services) => services.address(site),
            Names::Host(machine) => machine.address(site),
        };
        Address { problem: self.withdrawal().map(str::to_owned).or(address.problem), ..address }
    }

    /// The site's address, once the last [`Self::open`] has taken effect or `limit` has passed.
    pub async fn wait_until_ready(&self, site: &SiteName, limit: Duration) -> Address {
        match &self.0.names {
            Names::Devices(devices) => _ = timeout(limit, devices.settled(site)).await,
            Names::Services(services) => _ = timeout(limit, services.settled(site)).await,
            Names::Local(_) | Names::Host(_) => {}
        }
        self.address(site)
    }

    /// Ends in `/`. `None` until the control plane has joined the tailnet.
    pub fn control_url(&self) -> Option<String> {
        match &self.0.names {
            Names::Local(local) => Some(local.control_url()),
            Names::Devices(devices) => devices.control_url(),
            Names::Services(services) => services.control_url(),
            Names::Host(machine) => Some(machine.control_url()),
        }
    }

    /// Who can reach a public site, in words that follow "anyone".
    pub fn audience(&self) -> &'static str {
        match &self.0.names {
            Names::Devices(_) => "on the internet",
            Names::Local(_) | Names::Services(_) | Names::Host(_) => "who can reach it",
        }
    }

    /// What follows a site's name in its host name, without a dot at either end.
    pub fn dns_suffix(&self) -> Option<String> {
        match &self.0.names {
            Names::Local(_) => Some(local::SUFFIX.into()),
            Names::Devices(devices) => devices.dns_suffix(),
            Names::Services(services) => services.dns_suffix(),
            Names::Host(machine) => Some(machine.domain().to_string()),
        }
    }
}

/// Not a log line: it shows at every log level, and scripts wait for it.
fn announce(control_url: &str) {
    _ = std::io::stderr().write_all(format!("tspages is ready at {control_url}\n").as_bytes());
}
