//! The folder that holds the nodes' keys.

use std::fs::{File, TryLockError};
use std::path::Path;

use anyhow::{Context, bail};

use crate::store::private_fs;

/// The file that holds a daemon's identity.
pub const STATE_FILE: &str = "tailscaled.state";

/// Locks the folder against other servers. Two daemons with the same node key would keep
/// disconnecting each other from the tailnet.
pub fn lock_key_folder(folder: &Path) -> anyhow::Result<File> {
    const HINT: &str = "set tailscale.state_dir (TSPAGES_STATE_DIR) to";
    let file = private_fs::create_folder(folder)
        .and_then(|()| File::create(folder.join("lock")))
        .with_context(|| {
        format!("cannot write to {}; {HINT} a writable folder", folder.display())
    })?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => {
            bail!(
                "another tspages is using {}; stop it, or {HINT} another folder",
                folder.display()
            )
        }
        Err(TryLockError::Error(error)) => {
            Err(error).with_context(|| format!("cannot lock {}", folder.display()))
        }
    }
}
