//! Bringing the database and the live sites level with a head: from the log, or else from the snapshot.

use std::collections::HashSet;
use std::sync::Arc;

use rusqlite::{Connection, OptionalExtension, Transaction};

use super::head::Head;
use super::records::{DELETED_SITES, Record};
use super::shared::{Changed, SharedSettings};
use super::{Binding, BucketError, Link};
use crate::names::SiteName;
use crate::store::{LiveSite, Store, StoreError, webhooks};

const ENTRIES_AT_ONCE: u64 = 32;

impl Store {
    /// A replica's poll: one request, unless it has missed a revision.
    pub(super) fn follow(&self, link: &Link) -> Result<(), StoreError> {
        let known = link.tip();
        let Some(found) = link.bucket.head_unless(Some(&known.etag))? else { return Ok(()) };
        if found.head.lineage != known.head.lineage || found.head.revision < known.head.revision {
            let cause = "it has been filled anew, or set back; restart this replica";
            return Err(BucketError::Unavailable(cause.into()).into());
        }
        self.catch_up(link, &found.head)?;
        *link.tip.lock() = Arc::new(found);
        Ok(())
    }

    pub(super) fn catch_up(&self, link: &Link, head: &Head) -> Result<(), StoreError> {
        loop {
            let have = Binding::revision(&self.database.reader())?;
            if have >= head.revision {
                return Ok(());
            }
            let snapshot = head.snapshot.as_ref().filter(|snapshot| snapshot.revision > have);
            let outcome = match snapshot {
                Some(snapshot) if have == 0 => self.load_snapshot(link, snapshot),
                _ => self.replay(link, head, have),
            };
            match (outcome, snapshot) {
                (Err(StoreError::Bucket(BucketError::Missing(_))), Some(snapshot)) if have > 0 => {
                    self.load_snapshot(link, snapshot)?;
                }
                (outcome, _) => outcome?,
            }
        }
    }

    /// Applies the next few revisions after `have`.
    fn replay(&self, link: &Link, head: &Head, have: u64) -> Result<(), StoreError> {
        let last = head.revision.min(have + ENTRIES_AT_ONCE);
        let mut records = link.bucket.log(head, have + 1..head.revision.min(last + 1))?;
        if last == head.revision {
            records.extend_from_slice(&head.records);
        }
        self.apply(link, &mut self.database.writer(), last, false, records.into_iter().map(Ok))
    }

    /// One transaction and then the swaps, like any change. If the records are `whole`, all other sites go.
    pub(super) fn apply(
        &self,
        link: &Link,
        writer: &mut Connection,
        revision: u64,
        whole: bool,
        records: impl Iterator<Item = Result<Record, BucketError>>,
    ) -> Result<(), StoreError> {
        self.sweep_wanted.notify_one();
        let transaction = writer.transaction()?;
        transaction.pragma_update(None, "defer_foreign_keys", true)?;
        let (mut sites, mut deleted, mut changed) =
            (HashSet::new(), Vec::new(), Changed::default());
        if whole {
            transaction.execute("DELETE FROM sites", [])?;
        }
        for record in records {
            let record = record?;
            if !(link.is_replica() && record.table == "events") {
                let site = prepare_for(&transaction, &record)?;
                deleted.extend(site.clone().filter(|_| record.table == DELETED_SITES));
                sites.extend(site);
                changed.note(&record);
                record.write(&transaction)?;
            }
        }
        deleted.iter().try_for_each(|site| webhooks::drop_log(&transaction, site))?;
        Binding::set_revision(&transaction, revision)?;

        if link.is_replica() && changed.grants {
            self.adopt_grants(&transaction)?;
        }
        let is_renewed = link.is_replica() && changed.settings;
        if whole || is_renewed {
            sites.extend(self.live_sites());
        }
        let settings = is_renewed.then(|| SharedSettings::read(&transaction)).transpose()?;
        self.commit_and_swap(transaction, &sites, settings)?;

        let mut news = link.news.lock();
        news.sites.extend(sites);
        news.deleted.extend(deleted);
        news.certificates.extend(changed.certificates);
        link.has_news.notify_one();
        Ok(())
    }

    /// With new `settings`, nothing that was loaded under the old ones carries over.
    fn commit_and_swap(
        &self,
        transaction: Transaction,
        sites: &HashSet<SiteName>,
        settings: Option<SharedSettings>,
    ) -> Result<(), StoreError> {
        let defaults =
            settings.as_ref().map_or_else(|| self.defaults.load_full(), |new| new.defaults.clone());
        let load = |site: &SiteName| {
            let previous = self.live(site).filter(|_| settings.is_none());
            LiveSite::load(&transaction, site, &defaults, previous.as_deref())
        };
        let next = sites.iter().map(load).collect::<Result<Vec<_>, _>>()?;
        transaction.commit()?;
        let swap = || sites.iter().zip(next).for_each(|(site, next)| self.swap(site, next));
        match settings {
            Some(settings) => self.adopt_settings(settings, swap),
            None => swap(),
        }
        Ok(())
    }
}

/// Returns the site that the record bears on. A deployment that is new here is noted as lacking its files.
fn prepare_for(transaction: &Connection, record: &Record) -> rusqlite::Result<Option<SiteName>> {
    let site_in = |column| record.text(column).and_then(|name| name.parse().ok());
    match record.table.as_str() {
        "sites" | DELETED_SITES => Ok(site_in("name")),
        "deployments" => {
            let key = record.row.get("key");
            let before: Option<Option<SiteName>> = transaction
                .prepare_cached("SELECT site FROM deployments WHERE key = ?")?
                .query_row([key], |row| row.get(0))
                .optional()?;
            if before.is_none() && record.text("failed_reason").is_none() {
                let sql = "INSERT INTO lacking (deployment) VALUES (?)";
                transaction.prepare_cached(sql)?.execute([key])?;
            }
            Ok(site_in("site").or(before.flatten()))
        }
        _ => Ok(None),
    }
}
