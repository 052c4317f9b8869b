//! The devices' keys and certificates on disk, and their import from Go tspages.
//!
//! Go tspages stores them in the same format as `tailscaled`, so a copy keeps the device's
//! identity.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::config::{Finding, TailscaleSettings};
use crate::names::SiteName;
use crate::network::node::{STATE_FILE, lock_key_folder};
use crate::store::private_fs;

/// A subfolder of the state folder. Go tspages uses the top level and `sites/`, which are never
/// modified.
pub const FOLDER: &str = "devices";

/// A device's state folders under this program and under Go tspages. Neither has to exist.
pub struct DeviceFolders {
    current: PathBuf,
    go_tspages: PathBuf,
}

impl DeviceFolders {
    /// `None` stands for the control plane.
    pub fn of(state_dir: &Path, site: Option<&SiteName>) -> Self {
        let go_tspages =
            site.map_or(state_dir.into(), |site| state_dir.join("sites").join(site.as_str()));
        Self { current: device_folder(&state_dir.join(FOLDER), site), go_tspages }
    }

    pub fn has_keys(&self) -> bool {
        self.current.join(STATE_FILE).exists() || self.has_go_keys()
    }

    /// An I/O error counts as `true`, so that the import goes ahead and reports the error.
    fn has_go_keys(&self) -> bool {
        self.go_tspages.join(STATE_FILE).try_exists().unwrap_or(true)
    }

    /// Creates the device's folder atomically. Never replaces an existing one.
    fn import(&self) -> Result<()> {
        if self.current.exists() || !self.has_go_keys() {
            return Ok(());
        }
        let staging = self.current.with_extension("unfinished");
        if staging.exists() {
            fs::remove_dir_all(&staging)?;
        }
        for name in [STATE_FILE, "certs"] {
            private_fs::copy(&self.go_tspages.join(name), &staging.join(name), |_| true)?;
        }
        fs::rename(staging, &self.current)?;
        Ok(self.current.parent().map_or(Ok(()), private_fs::sync)?)
    }
}

pub fn device_folder(folder: &Path, site: Option<&SiteName>) -> PathBuf {
    site.map_or(folder.join("control"), |site| folder.join("sites").join(site.as_str()))
}

/// Imports the keys of all Go tspages' devices. Deleted sites are included, so that a recreated
/// site gets its old device back, as in Go tspages.
pub fn import(state_dir: &Path) -> Result<()> {
    let _lock = lock_key_folder(&state_dir.join(FOLDER))?;
    let import = || {
        DeviceFolders::of(state_dir, None).import()?;
        let sites = state_dir.join("sites");
        for entry in sites.exists().then(|| sites.read_dir()).transpose()?.into_iter().flatten() {
            if let Ok(site) = entry?.file_name().to_string_lossy().parse() {
                DeviceFolders::of(state_dir, Some(&site)).import()?;
            }
        }
        anyhow::Ok(())
    };
    import().with_context(|| {
        format!(
            "cannot take over the devices of Go tspages; all of {} must be accessible to this user",
            state_dir.display()
        )
    })
}

/// Warns about the sites of Go tspages that have no keys, and so cannot keep their devices.
pub fn check_importable<'a>(
    settings: &TailscaleSettings,
    sites: impl Iterator<Item = &'a SiteName>,
) -> Option<Finding> {
    let has_no_keys =
        |site: Option<&SiteName>| !DeviceFolders::of(&settings.state_dir, site).has_keys();
    let missing = [None].into_iter().chain(sites.map(Some)).filter(|site| has_no_keys(*site));
    let names: Vec<_> = missing.map(|site| site.unwrap_or(&settings.hostname).as_str()).collect();
    (!names.is_empty()).then(|| {
        let message = format!(
            "{} has no keys for {}, so each joins as a new device; if it had one, set \
             tailscale.state_dir (TSPAGES_STATE_DIR) to the state folder of Go tspages",
            settings.state_dir.display(),
            names.join(", ")
        );
        Finding::warning("devices", message)
    })
}
