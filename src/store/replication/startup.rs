//! Starts a server with a bucket: it fills an empty prefix, resumes as the primary, takes over, or becomes
//! a replica.

use std::thread;

use anyhow::{Context, Result, bail};
use jiff::Timestamp;
use rusqlite::Connection;

use super::head::{FORMAT, Head, Primary, StoredHead, read_head, replace_head};
use super::start_plan::{FolderState, StartPlan};
use super::{Binding, Remote, Replication, first_upload, random_name, rows, shared, snapshot};
use crate::store::{BucketError, LocalStorage};

/// How many times a take-over tries to write the head between the commits of a busy primary.
const TAKE_OVER_ATTEMPTS: usize = 50;

pub struct Startup<'a> {
    replication: &'a Replication,
    remote: &'a Remote,
    local: &'a LocalStorage,
}

impl<'a> Startup<'a> {
    pub fn new(replication: &'a Replication) -> Self {
        Self { replication, remote: &replication.remote, local: &replication.local }
    }

    pub fn run(&self, take_over: bool) -> Result<()> {
        let folder = FolderState::read(&self.local.database.reader())?;
        let started = if self.remote.is_replica() {
            self.start_replica(&folder)
        } else {
            self.start_primary(&folder, take_over)
        };
        let url = &self.remote.settings.url;
        started.with_context(|| format!("cannot use {url} (server.bucket)"))?;
        Ok(self.replication.follower.report_certificates()?)
    }

    fn start_replica(&self, folder: &FolderState) -> Result<()> {
        folder.ensure_usable_by_replica()?;
        // Everything can be fetched again, so a commit need not wait for the disk.
        let pragmas = "PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 1000;";
        self.local.database.writer().execute_batch(pragmas)?;
        let stored = self.wait_for_first_upload()?;
        self.bind_as_cache(folder, &stored.head)?;
        self.replication.follower.catch_up(&stored.head)?;
        self.replication.follower.install_shared()?;
        self.remote.set_head(stored);
        Ok(())
    }

    fn start_primary(&self, folder: &FolderState, take_over: bool) -> Result<()> {
        let plan = folder.plan_primary(&self.remote.bucket, take_over)?;
        self.remote.bucket.test_conditional_writes()?;
        let stored = match plan {
            StartPlan::Fill => self.claim_empty_prefix()?,
            StartPlan::Resume(stored) => self.resume(&stored)?,
            StartPlan::TakeOver(stored) => self.take_over(folder, &stored.head)?,
        };
        let is_filled = stored.head.snapshot.is_some();
        self.remote.set_head(stored);
        if !is_filled {
            first_upload::run(self.local, &self.replication.uploader, &self.remote.settings.url)
                .context("cannot finish the first upload; start again, and it resumes")?;
        }
        rows::track_changes(&self.local.database.writer())?;
        self.share_settings()?;
        if !is_filled {
            snapshot::save(self.remote, &self.local.folder, &self.replication.committer)?;
        }
        Ok(())
    }

    /// The folder is bound first. If the process ends between the two steps, it still recognises the head.
    fn claim_empty_prefix(&self) -> Result<StoredHead> {
        first_upload::verify_folder(self.local).context("it is empty, and cannot be filled")?;
        let (lineage, primary) = (random_name()?, this_process(random_name()?)?);
        let head = Head { format: FORMAT, lineage, primary, revision: 1, ..Head::default() };
        let mut writer = self.local.database.writer();
        let transaction = writer.transaction()?;
        Binding::remove(&transaction)?;
        self.bind_as_primary(&transaction, &head)?;
        transaction.commit()?;
        Ok(replace_head(&self.remote.bucket, None, head)?)
    }

    /// Writes a new head, so that a delayed write by the previous process can no longer succeed.
    fn resume(&self, stored: &StoredHead) -> Result<StoredHead> {
        self.replication.follower.catch_up(&stored.head)?;
        let primary = this_process(stored.head.primary.id.clone())?;
        let next = Head { primary, ..stored.head.next() };
        let stored = replace_head(&self.remote.bucket, Some(stored), next)?;
        self.bind_as_primary(&self.local.database.writer(), &stored.head)?;
        Ok(stored)
    }

    /// The old primary keeps its role until this server has shown that it can read the bucket.
    fn take_over(&self, folder: &FolderState, head: &Head) -> Result<StoredHead> {
        self.bind_as_cache(folder, head)?;
        // Starts again from the snapshot, because a replica's cache has no audit trail.
        Binding::set_revision(&self.local.database.writer(), 0)?;
        self.replication.follower.catch_up(head)?;
        let stored = self.claim_head(&head.lineage)?;
        self.replication.follower.catch_up(&stored.head)?;

        let mut writer = self.local.database.writer();
        let transaction = writer.transaction()?;
        transaction.execute_batch(
            "DELETE FROM cached; DELETE FROM sqlite_sequence WHERE name = 'deployments'",
        )?;
        let sql = "INSERT INTO sqlite_sequence VALUES ('deployments', ?)";
        transaction.execute(sql, [stored.head.last_key])?;
        self.bind_as_primary(&transaction, &stored.head)?;
        transaction.commit()?;
        let (sites, url) = (self.local.live.count(), &self.remote.settings.url);
        eprintln!("tspages has taken over {sites} sites from {url}");
        Ok(stored)
    }

    fn claim_head(&self, lineage: &str) -> Result<StoredHead> {
        let (bucket, primary) = (&self.remote.bucket, this_process(random_name()?)?);
        for _ in 0..TAKE_OVER_ATTEMPTS {
            let current = read_head(bucket)?.filter(|stored| stored.head.lineage == lineage);
            let current = current.context("it was emptied meanwhile")?;
            let next = Head { primary: primary.clone(), ..current.head.next() };
            match replace_head(bucket, Some(&current), next) {
                Err(BucketError::Unconfirmed(_)) => {}
                result => return Ok(result?),
            }
        }
        bail!("its head cannot be replaced; stop the old primary, and try again")
    }

    fn share_settings(&self) -> Result<()> {
        let outbox = &self.replication.outbox;
        if shared::has_grants(&self.local.database.reader())? && outbox.has_no_grants() {
            tracing::warn!(
                "this server has no grants in a file (server.grants_file), so the replicas lose theirs"
            );
        }
        outbox.queue_grants();
        outbox.queue_policy(&self.local.live.policy());
        Ok(outbox.flush()?)
    }

    /// A replica may be started before its primary.
    fn wait_for_first_upload(&self) -> Result<StoredHead, BucketError> {
        let mut has_warned = false;
        loop {
            let stored = read_head(&self.remote.bucket)?;
            if let Some(stored) = stored.filter(|stored| stored.head.snapshot.is_some()) {
                return Ok(stored);
            }
            if !std::mem::replace(&mut has_warned, true) {
                tracing::warn!("waiting for a primary to fill {}", self.remote.settings.url);
            }
            thread::sleep(Replication::POLL_INTERVAL);
        }
    }

    /// Keeps the folder's data if it is an earlier state of `head`, and otherwise empties it.
    fn bind_as_cache(&self, folder: &FolderState, head: &Head) -> Result<()> {
        let precedes = |it: &&Binding| it.lineage == head.lineage && it.revision <= head.revision;
        let revision = folder.binding.as_ref().filter(precedes).map(|binding| binding.revision);
        let mut writer = self.local.database.writer();
        let transaction = writer.transaction()?;
        if revision.is_none() {
            for table in
                ["sites", "files", "deployments", "events", "shared", "small_blobs", "cached"]
            {
                transaction.execute(&format!("DELETE FROM {table}"), [])?;
            }
        }
        let revision = revision.unwrap_or(0);
        Binding { primary: None, revision, ..self.binding_for(head) }.save(&transaction)?;
        let next = self.local.live.prepare_all(&transaction, None)?;
        transaction.commit()?;
        self.local.live.swap(next);
        Ok(())
    }

    fn bind_as_primary(&self, database: &Connection, head: &Head) -> rusqlite::Result<()> {
        self.binding_for(head).save(database)
    }

    fn binding_for(&self, head: &Head) -> Binding {
        Binding {
            url: self.remote.settings.url.to_string(),
            lineage: head.lineage.clone(),
            primary: Some(head.primary.id.clone()),
            revision: head.revision,
        }
    }
}

fn this_process(folder_id: String) -> Result<Primary> {
    Ok(Primary { id: folder_id, run: random_name()?, started: Timestamp::now() })
}
