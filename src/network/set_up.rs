//! What is asked of the network while it is not running: checks of its set-up, and its devices' keys.

use std::path::Path;
use std::sync::Arc;

use super::health::Health;
use super::local::Local;
use super::{devices, host, node, services, sharing};
use crate::access::Checker;
use crate::config::{Finding, Mode, Settings};
use crate::names::SiteName;
use crate::store::private;

/// Checks what the mode needs. While `is_running`, the ports are the server's own, and are not tried.
pub async fn check_set_up(settings: &Settings, is_running: bool) -> Vec<Finding> {
    let checker = Arc::new(Checker::new(&settings.tailscale.capability, Vec::new()));
    let mut findings = match settings.server.mode {
        Mode::Local if is_running => Vec::new(),
        Mode::Local => {
            let free = |local: Local| format!("{} is free", local.control_url());
            vec![Finding::of("port", Local::bind(settings, checker).map(free))]
        }
        Mode::Devices => {
            let control = devices::keys::Places::of(&settings.tailscale.state_dir, None);
            node::checks::check(&settings.tailscale, control.has_keys()).await
        }
        Mode::Services => services::checks::check(&settings.tailscale).await,
        Mode::Host => host::checks::check(settings, checker, is_running).await,
    };
    findings.extend(sharing::check_role(settings).err().map(|error| Finding::error("role", error)));
    if let Some(address) = settings.server.health_addr.as_ref().filter(|_| !is_running) {
        let outcome = Health::bind(address).await.map(|_| format!("{address} is free"));
        findings.push(Finding::of("health port", outcome));
    }
    findings
}

/// Copies the keys and certificates of Go tspages' devices, in the mode that has a use for them.
pub fn take_over_devices(settings: &Settings) -> anyhow::Result<()> {
    match settings.server.mode {
        Mode::Devices => devices::keys::take_over(&settings.tailscale.state_dir),
        Mode::Local | Mode::Host | Mode::Services => Ok(()),
    }
}

/// Names those of Go tspages' `sites` for which [`take_over_devices`] finds nothing.
pub fn devices_without_keys<'a>(
    settings: &Settings,
    sites: impl Iterator<Item = &'a SiteName>,
) -> Option<Finding> {
    match settings.server.mode {
        Mode::Devices => devices::keys::without_keys(&settings.tailscale, sites),
        Mode::Local | Mode::Host | Mode::Services => None,
    }
}

/// Whether the server runs daemons of its own, whose keys are in the state folder.
pub fn keeps_keys(settings: &Settings) -> bool {
    match settings.server.mode {
        Mode::Devices => true,
        Mode::Services => settings.tailscale.socket.is_none(),
        Mode::Local | Mode::Host => false,
    }
}

/// A daemon replaces its files by renaming, so each is whole at any moment.
pub fn copy_state(state_dir: &Path, target: &Path) -> anyhow::Result<()> {
    let is_needed = |name: &str| name != "lock" && !name.starts_with("tailscaled.log");
    [devices::keys::FOLDER, services::FOLDER].into_iter().try_for_each(|folder| {
        private::copy(&state_dir.join(folder), &target.join(folder), is_needed)
    })
}
