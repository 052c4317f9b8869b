//! Operations that need no running network: setup checks, and importing and backing up keys.

use std::path::Path;
use std::sync::Arc;

use super::health::HealthListener;
use super::modes;
use crate::access::Checker;
use crate::config::{Finding, Settings};
use crate::names::SiteName;
use crate::store::private_fs;

/// Checks what the mode needs. Skips the ports if `is_running`, because the running server holds them.
pub async fn check_setup(settings: &Settings, is_running: bool) -> Vec<Finding> {
    let setup = modes::select(settings);
    let checker = Arc::new(Checker::new(&settings.tailscale.capability));
    let mut findings = setup.check(settings, checker, is_running).await;
    findings.extend(setup.check_role(settings).err().map(|error| Finding::error("role", error)));
    if let Some(address) = settings.server.health_addr.as_ref().filter(|_| !is_running) {
        let outcome = HealthListener::bind(address).await.map(|_| format!("{address} is free"));
        findings.push(Finding::of("health port", outcome));
    }
    findings
}

/// Imports the keys and certificates of Go tspages' devices, if the mode can use them.
pub fn import_go_keys(settings: &Settings) -> anyhow::Result<()> {
    modes::select(settings).import_go_keys(settings)
}

/// Warns about those of Go tspages' `sites` for which [`import_go_keys`] finds no keys.
pub fn check_go_keys<'a>(
    settings: &Settings,
    sites: impl Iterator<Item = &'a SiteName>,
) -> Option<Finding> {
    modes::select(settings).check_go_keys(settings, &sites.collect::<Vec<_>>())
}

/// Whether the server runs its own daemons, whose keys are in the state folder.
pub fn stores_node_keys(settings: &Settings) -> bool {
    modes::select(settings).stores_node_keys(settings)
}

/// Copies the keys and certificates of every mode. This is safe while daemons run, because a daemon
/// replaces its files atomically.
pub fn copy_node_keys(state_dir: &Path, target: &Path) -> anyhow::Result<()> {
    let is_needed = |name: &str| name != "lock" && !name.starts_with("tailscaled.log");
    modes::KEY_FOLDERS.into_iter().try_for_each(|folder| {
        private_fs::copy(&state_dir.join(folder), &target.join(folder), is_needed)
    })
}
