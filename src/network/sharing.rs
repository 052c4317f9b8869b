//! What it takes for several servers to share the same names: replicas, certificates that go from
//! one to another, and a server that steps back.
//!
//! A replica has no control plane. It defines no Service, and advertises one only with a certificate
//! from [`Network::use_certificate`].

use anyhow::ensure;
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

use super::{Names, Network};
use crate::config::{Mode, Secret, Settings};
use crate::names::SiteName;

pub fn check_role(settings: &Settings) -> anyhow::Result<()> {
    ensure!(
        !(settings.server.is_replica() && settings.server.mode == Mode::Devices),
        "a replica cannot run in devices mode, where a name belongs to one machine; \
         set server.mode (TSPAGES_MODE) to \"services\""
    );
    Ok(())
}

impl Network {
    /// The key and chain of each Service, as one PEM text, whenever our daemon gives new ones.
    /// It begins with those given so far, and ends any earlier receiver.
    pub fn certificates(&self) -> UnboundedReceiver<(SiteName, Secret)> {
        let (sender, receiver) = unbounded_channel();
        if let Names::Services(services) = &self.0.names {
            services.send_certificates_to(sender);
        }
        receiver
    }

    /// Takes one of another server's [`Self::certificates`], whether or not the name is open.
    pub fn use_certificate(&self, name: &SiteName, pem: &Secret) -> anyhow::Result<()> {
        match &self.0.names {
            Names::Services(services) => services.use_certificate(name, pem),
            _ => Ok(()),
        }
    }

    /// Stops serving sites, for good, and leaves every Service to others. The server still
    /// answers for itself. May be called from any thread, also before [`Self::run`].
    pub fn withdraw(&self, reason: &str) {
        if self.0.withdrawal.set(reason.to_owned()).is_err() {
            return;
        }
        tracing::error!("{reason}");
        match &self.0.names {
            Names::Services(services) => services.withdraw(),
            Names::Devices(devices) => devices.close_all(),
            Names::Local(_) | Names::Host(_) => {}
        }
    }

    /// In place of [`Self::run`], for a server that may not start. A daemon that has outlived an earlier
    /// run would go on drawing visitors to nothing.
    pub async fn clear_leftovers(&self) {
        if let Names::Services(services) = &self.0.names {
            Box::pin(services.clear_leftovers()).await;
        }
    }

    /// What keeps the server as a whole from its work until somebody acts.
    pub fn problem(&self) -> Option<String> {
        match (self.withdrawal(), &self.0.names) {
            (None, Names::Services(services)) => services.control_problem(),
            (reason, _) => reason.map(str::to_owned),
        }
    }

    pub(super) fn withdrawal(&self) -> Option<&str> {
        self.0.withdrawal.get().map(String::as_str)
    }
}
