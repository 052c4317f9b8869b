//! Keeps the checker up to date with the grants file.
//!
//! It compares the file's bytes on a timer. That works however the file is replaced (in place, by
//! renaming, by a swapped link) and on every file system, which change notifications do not.

use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use crate::store::{SavedGrants, Store};

/// With the half second for which the network remembers a caller, a change holds within a second.
const INTERVAL: Duration = Duration::from_millis(200);

pub fn load_and_watch(path: &Path, store: &Arc<Store>) -> anyhow::Result<Arc<SavedGrants>> {
    let grants = Arc::new(SavedGrants::load(path, store.clone())?);
    let watched = grants.clone();
    thread::spawn(move || {
        loop {
            thread::sleep(INTERVAL);
            watched.refresh();
        }
    });
    Ok(grants)
}
