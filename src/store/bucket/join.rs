//! A server's start: filling an empty prefix, resuming as its primary, taking over, or becoming a replica.

use std::sync::Arc;
use std::thread;

use anyhow::{Context, Result};
use jiff::Timestamp;

use super::head::{FORMAT, Head, Primary, Tip};
use super::shared::SharedSettings;
use super::standing::{Folder, Start};
use super::{Binding, BucketError, Link, POLL, new_name, records};
use crate::names::SiteName;
use crate::store::{Content, Outside, Store, StoreError, live};

/// How often a take-over tries to get its write in between those of a busy primary.
const CLAIMS: usize = 50;

impl Store {
    /// Returns once this server may serve in its role.
    pub fn join_bucket(&self, take_over: bool) -> Result<()> {
        let Some(link) = &self.link else { return Ok(()) };
        let folder = Folder::read(&self.database.reader())?;
        let joined = if link.is_replica() {
            self.become_replica(link, &folder)
        } else {
            self.become_primary(link, &folder, take_over)
        };
        joined.with_context(|| format!("cannot use {} (server.bucket)", link.settings.url))?;
        Ok(self.announce_certificates(link)?)
    }

    fn become_replica(&self, link: &Link, folder: &Folder) -> Result<()> {
        folder.ensure_fit_for_a_replica()?;
        // All of it can be fetched again, so a commit need not wait for the disk.
        let pragmas = "PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 1000;";
        self.database.writer().execute_batch(pragmas)?;
        let tip = wait_for_sites(link)?;
        self.bind_as_copy(link, folder, &tip.head)?;
        self.catch_up(link, &tip.head)?;
        let database = self.database.reader();
        self.adopt_grants(&database)?;
        let settings = SharedSettings::read(&database)?;
        let sites = live::load_all(&database, &settings.defaults)?;
        self.adopt_settings(settings, || *self.sites.write() = sites);
        *link.tip.lock() = Arc::new(tip);
        Ok(())
    }

    fn become_primary(&self, link: &Link, folder: &Folder, take_over: bool) -> Result<()> {
        let start = folder.start_as_primary(&link.bucket, take_over)?;
        link.bucket.prove_conditional_writes()?;
        let tip = match start {
            Start::Fill => self.claim_empty_prefix(link)?,
            Start::Resume(tip) => self.resume(link, &tip)?,
            Start::TakeOver(tip) => self.take_over(link, folder, &tip.head)?,
        };
        let is_filled = tip.head.snapshot.is_some();
        *link.tip.lock() = Arc::new(tip);
        if !is_filled {
            self.upload_existing(link)
                .context("cannot finish the first upload; start again, and it resumes")?;
        }
        records::track_changes(&self.database.writer())?;
        if self.has_shared_grants()? && self.options.checker.file().written_grants().is_empty() {
            tracing::warn!(
                "this server has no grants in a file (server.grants_file), so the replicas lose theirs"
            );
        }
        self.share_settings();
        self.send_shared(link)?;
        if is_filled { Ok(()) } else { self.save_snapshot(link) }
    }

    /// The folder is bound first, so that it knows the head for its own whenever the process ends.
    fn claim_empty_prefix(&self, link: &Link) -> Result<Tip> {
        self.ensure_uploadable().context("it is empty, and cannot be filled")?;
        let (lineage, primary) = (new_name()?, this_run(new_name()?)?);
        let head = Head { format: FORMAT, lineage, primary, revision: 1, ..Head::default() };
        let mut writer = self.database.writer();
        let transaction = writer.transaction()?;
        Binding::remove(&transaction)?;
        binding(link, &head, Some(&head.primary), 1).save(&transaction)?;
        transaction.commit()?;
        Ok(link.bucket.advance(None, head)?)
    }

    /// Once the folder is bound, the server starts only with all of it uploaded, so damage could not be mended.
    fn ensure_uploadable(&self) -> Result<()> {
        let outside = Outside::open(&self.options.data_dir)?;
        outside.ensure_whole()?;
        let checked = outside.for_each_blob(|blob| self.open_checked(blob).map(drop));
        checked.context("start as before, and mend the data folder first")
    }

    /// The write shuts out any of an earlier run that is still on its way.
    fn resume(&self, link: &Link, tip: &Tip) -> Result<Tip> {
        self.catch_up(link, &tip.head)?;
        let primary = this_run(tip.head.primary.id.clone())?;
        let tip = link.bucket.advance(Some(tip), Head { primary, ..tip.head.next() })?;
        binding(link, &tip.head, Some(&tip.head.primary), tip.head.revision)
            .save(&self.database.writer())?;
        Ok(tip)
    }

    /// The old primary is left in place until this one has read everything, and so is known to be able to.
    fn take_over(&self, link: &Link, folder: &Folder, head: &Head) -> Result<Tip> {
        self.bind_as_copy(link, folder, head)?;
        // From the snapshot, since a replica has kept no audit trail.
        Binding::set_revision(&self.database.writer(), 0)?;
        self.catch_up(link, head)?;
        let tip = claim(link, &head.lineage)?;
        self.catch_up(link, &tip.head)?;

        let mut writer = self.database.writer();
        let transaction = writer.transaction()?;
        transaction.execute_batch(
            "DELETE FROM cached; DELETE FROM sqlite_sequence WHERE name = 'deployments'",
        )?;
        transaction.execute(
            "INSERT INTO sqlite_sequence VALUES ('deployments', ?)",
            [tip.head.last_key],
        )?;
        binding(link, &tip.head, Some(&tip.head.primary), tip.head.revision).save(&transaction)?;
        transaction.commit()?;
        eprintln!(
            "tspages has taken over {} sites from {}",
            self.sites.read().len(),
            link.settings.url
        );
        Ok(tip)
    }

    /// Keeps what the folder has of this very history, and drops anything else.
    fn bind_as_copy(&self, link: &Link, folder: &Folder, head: &Head) -> Result<()> {
        let is_of_it = |it: &&Binding| it.lineage == head.lineage && it.revision <= head.revision;
        let revision = folder.binding.as_ref().filter(is_of_it).map(|it| it.revision);
        let mut writer = self.database.writer();
        let transaction = writer.transaction()?;
        if revision.is_none() {
            for table in
                ["sites", "files", "deployments", "events", "shared", "small_blobs", "cached"]
            {
                transaction.execute(&format!("DELETE FROM {table}"), [])?;
            }
            self.sites.write().clear();
        }
        binding(link, head, None, revision.unwrap_or(0)).save(&transaction)?;
        Ok(transaction.commit()?)
    }

    /// Each deployment is noted once it is there, which is what lets this resume.
    fn upload_existing(&self, link: &Link) -> Result<()> {
        let sql =
            "SELECT key, site, id FROM deployments WHERE site NOT NULL AND failed_reason IS NULL
                   AND key NOT IN (SELECT deployment FROM objects) ORDER BY key";
        let waiting: Vec<(i64, SiteName, String)> = (self.database.reader().prepare(sql)?)
            .query_map([], |row| row.try_into())?
            .collect::<Result<_, _>>()?;
        if !waiting.is_empty() {
            eprintln!(
                "tspages is uploading {} deployments to {}",
                waiting.len(),
                link.settings.url
            );
        }
        for (key, site, id) in waiting {
            self.upload_stored(link, key, &site)
                .with_context(|| format!("deployment {id} of {site}"))?;
        }
        Ok(())
    }

    fn upload_stored(&self, link: &Link, key: i64, site: &SiteName) -> Result<(), StoreError> {
        let (files, config) = self.stored_files(key)?;
        let open = |blob| self.open_checked(blob).map(Content::into_reader);
        let packed = self.pack(link, site, &files, &config, open)?;
        let mut writer = self.database.writer();
        let transaction = writer.transaction()?;
        packed.record(&transaction, key)?;
        Ok(transaction.commit()?)
    }
}

/// A replica may be started before its primary.
fn wait_for_sites(link: &Link) -> Result<Tip, BucketError> {
    let mut has_said_so = false;
    loop {
        if let Some(tip) = link.bucket.head()?.filter(|tip| tip.head.snapshot.is_some()) {
            return Ok(tip);
        }
        if !std::mem::replace(&mut has_said_so, true) {
            tracing::warn!("waiting for a primary to fill {}", link.settings.url);
        }
        thread::sleep(POLL);
    }
}

fn claim(link: &Link, lineage: &str) -> Result<Tip> {
    let primary = this_run(new_name()?)?;
    for _ in 0..CLAIMS {
        let tip = link.bucket.head()?.filter(|tip| tip.head.lineage == lineage);
        let tip = tip.context("it was emptied meanwhile")?;
        match link.bucket.advance(Some(&tip), Head { primary: primary.clone(), ..tip.head.next() })
        {
            Err(BucketError::Unconfirmed(_)) => {}
            outcome => return Ok(outcome?),
        }
    }
    anyhow::bail!("its head cannot be replaced; stop the old primary, and try again")
}

fn this_run(id: String) -> Result<Primary> {
    Ok(Primary { id, run: new_name()?, started: Timestamp::now() })
}

fn binding(link: &Link, head: &Head, primary: Option<&Primary>, revision: u64) -> Binding {
    let (url, lineage) = (link.settings.url.to_string(), head.lineage.clone());
    Binding { url, lineage, primary: primary.map(|primary| primary.id.clone()), revision }
}
