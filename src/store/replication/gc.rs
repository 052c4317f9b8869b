//! Removes unused objects from the bucket.
//!
//! S3 has no conditional delete, so a replaced primary could delete an object long after it lost its role.
//! The order of the steps makes that harmless:
//!
//! 1. List the keys.
//! 2. Commit, which proves that this is still the primary. So no listed key belongs to a later primary.
//! 3. Mark the keys that are neither used nor pinned. They can never be used again, because a new deployment
//!    refers only to objects that are in use, or that it uploads under new names.
//! 4. Delete them in the next round. The delay is the grace period for replicas that lag.

use std::sync::Arc;
use std::time::Instant;

use rusqlite::Connection;

use super::bucket::{PROBES, is_probe};
use super::head::LOG;
use super::objects::{OBJECTS, Object};
use super::{Committer, Remote};
use crate::store::StoreError;
use crate::store::database::Database;

pub struct BucketGc {
    remote: Arc<Remote>,
    database: Arc<Database>,
    committer: Arc<Committer>,
    marked: Vec<String>,
    next_round: Instant,
}

impl BucketGc {
    pub fn new(remote: Arc<Remote>, database: Arc<Database>, committer: Arc<Committer>) -> Self {
        Self { remote, database, committer, marked: Vec::new(), next_round: Instant::now() }
    }

    pub fn run_if_due(&mut self) -> Result<(), StoreError> {
        if Instant::now() < self.next_round {
            return Ok(());
        }
        let deleted = self.remote.bucket.delete(&std::mem::take(&mut self.marked));
        let marked = deleted.map_err(StoreError::from).and_then(|()| self.mark());
        self.next_round = Instant::now() + self.remote.settings.grace;
        self.marked = marked?;
        Ok(())
    }

    fn mark(&self) -> Result<Vec<String>, StoreError> {
        let mut candidates = Vec::new();
        for folder in [OBJECTS, LOG, PROBES] {
            for listed in self.remote.bucket.list(folder) {
                let (key, _) = listed?;
                if self.is_unused(&self.database.reader(), &key)? {
                    candidates.push(key);
                }
            }
        }
        // No primary needs old log entries or probes, so those take no proof.
        if candidates.iter().all(|key| Object::name_in(key).is_none()) {
            return Ok(candidates);
        }
        let mut writer = self.committer.lock_writer()?;
        self.committer.commit(writer.transaction()?)?;
        let mut marked = Vec::new();
        for key in candidates {
            if self.is_unused(&writer, &key)? {
                marked.push(key);
            }
        }
        Ok(marked)
    }

    /// A key that tspages did not create is never unused.
    fn is_unused(&self, database: &Connection, key: &str) -> rusqlite::Result<bool> {
        let head = &self.remote.head().head;
        let Some(name) = Object::name_in(key) else {
            return Ok(head.is_obsolete_log_entry(key) || is_probe(key));
        };
        let is_used = head.snapshot.as_ref().is_some_and(|snapshot| snapshot.object.name == name)
            || self.remote.pinned.contains(name)
            || database.prepare_cached("SELECT 1 FROM objects WHERE name = ?")?.exists([name])?;
        Ok(!is_used)
    }
}
