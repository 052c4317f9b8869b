//! The devices' keys and certificates on disk: ours, and those that Go tspages left.
//!
//! Go's library keeps them in the form that `tailscaled` does, so a copy is the same device.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::config::{Finding, TailscaleSettings};
use crate::names::SiteName;
use crate::network::node::{NODE_KEYS, lock};
use crate::store::private;

/// Within the state folder. Go tspages uses the top level and `sites/`, and both stay as they are.
pub const FOLDER: &str = "devices";

/// Where a device's state is, or would be.
pub struct Places {
    ours: PathBuf,
    gos: PathBuf,
}

impl Places {
    /// Without a site, those of the control plane.
    pub fn of(state_dir: &Path, site: Option<&SiteName>) -> Self {
        let gos = site.map_or(state_dir.into(), |site| state_dir.join("sites").join(site.as_str()));
        Self { ours: device_folder(&state_dir.join(FOLDER), site), gos }
    }

    pub fn has_keys(&self) -> bool {
        self.ours.join(NODE_KEYS).exists() || self.has_gos()
    }

    /// On doubt it has, so that copying says what is wrong.
    fn has_gos(&self) -> bool {
        self.gos.join(NODE_KEYS).try_exists().unwrap_or(true)
    }

    /// The folder appears whole or not at all. One that we have is never replaced.
    fn take_over(&self) -> Result<()> {
        if self.ours.exists() || !self.has_gos() {
            return Ok(());
        }
        let unfinished = self.ours.with_extension("unfinished");
        if unfinished.exists() {
            fs::remove_dir_all(&unfinished)?;
        }
        for name in [NODE_KEYS, "certs"] {
            private::copy(&self.gos.join(name), &unfinished.join(name), |_| true)?;
        }
        fs::rename(unfinished, &self.ours)?;
        Ok(self.ours.parent().map_or(Ok(()), private::sync)?)
    }
}

pub fn device_folder(folder: &Path, site: Option<&SiteName>) -> PathBuf {
    site.map_or(folder.join("control"), |site| folder.join("sites").join(site.as_str()))
}

/// Those of deleted sites too, so that a name comes back as the same device, as it would have.
pub fn take_over(state_dir: &Path) -> Result<()> {
    let _lock = lock(&state_dir.join(FOLDER))?;
    let take_over = || {
        Places::of(state_dir, None).take_over()?;
        let sites = state_dir.join("sites");
        for entry in sites.exists().then(|| sites.read_dir()).transpose()?.into_iter().flatten() {
            if let Ok(site) = entry?.file_name().to_string_lossy().parse() {
                Places::of(state_dir, Some(&site)).take_over()?;
            }
        }
        anyhow::Ok(())
    };
    take_over().with_context(|| {
        format!(
            "cannot take over the devices of Go tspages; all of {} must be open to this user",
            state_dir.display()
        )
    })
}

/// For the sites of Go tspages, which are meant to keep their devices.
pub fn without_keys<'a>(
    settings: &TailscaleSettings,
    sites: impl Iterator<Item = &'a SiteName>,
) -> Option<Finding> {
    let lacks_keys = |site: Option<&SiteName>| !Places::of(&settings.state_dir, site).has_keys();
    let lacking = [None].into_iter().chain(sites.map(Some)).filter(|site| lacks_keys(*site));
    let names: Vec<_> = lacking.map(|site| site.unwrap_or(&settings.hostname).as_str()).collect();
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
