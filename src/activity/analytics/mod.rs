//! Who visited what. Requests are counted in a [`buffer`] of their own thread, and written to the
//! [`visits_db`] in batches. A report first flushes the buffers, so it includes every earlier request.

mod buffer;
mod import;
mod report;
#[cfg(test)]
mod tests;
mod visits_db;

use std::collections::HashMap;
use std::mem;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Context;
use jiff::Timestamp;
use parking_lot::Mutex;

use self::buffer::{Buffer, SiteCounts};
pub use self::import::{ImportedVisit, VisitImporter};
pub use self::report::{Report, Reports, Totals};
use self::visits_db::{Batch, PathList, Reader, VisitsDb};
pub use self::visits_db::{RankedPaths, Requests, StatusClass, Visitor};
use super::metrics::{DropReason, Metrics};
use super::per_thread::PerThread;
use crate::access::{AdminPermit, Identity};
use crate::config::ServerSettings;
use crate::names::SiteName;
use crate::routing::url;
use crate::store::{Store, StoreError, private_fs, run_blocking};

/// The pause after a flush is [`IDLE_RATIO`] times as long as the flush, within these bounds. So many busy
/// sites do not cost a whole core.
const MIN_FLUSH_INTERVAL: Duration = Duration::from_secs(1);
const MAX_FLUSH_INTERVAL: Duration = Duration::from_secs(10);
const IDLE_RATIO: u32 = 50;

const RETENTION_INTERVAL: Duration = Duration::from_hours(1);

pub struct Analytics {
    store: Arc<Store>,
    metrics: Arc<Metrics>,
    buffers: PerThread<Buffer>,
    visits: Mutex<VisitsDb>,
    path: PathBuf,
    visitor_days: u32,
    /// False on a replica, where nobody could read the reports.
    is_counting: bool,
}

impl Analytics {
    pub fn open(
        settings: &ServerSettings,
        store: Arc<Store>,
        metrics: Arc<Metrics>,
    ) -> anyhow::Result<Self> {
        let path = settings.data_dir.join(visits_db::FILE_NAME);
        let visits = VisitsDb::open(&path).with_context(|| {
            format!("cannot open {}; move it away to start without past visits", path.display())
        })?;
        let analytics = Self {
            store,
            metrics,
            buffers: PerThread::default(),
            visits: Mutex::new(visits),
            path,
            visitor_days: settings.visitor_days,
            is_counting: !settings.is_replica(),
        };
        // Done now, before a new site of the same name could inherit those visits.
        if let Err(error) = analytics.purge_deleted_sites() {
            tracing::error!(%error, "cannot remove the visits of deleted sites");
        }
        Ok(analytics)
    }

    /// For a backup, from one data folder to another.
    pub fn copy(from: &Path, to: &Path) -> anyhow::Result<()> {
        let [from, to] = [from, to].map(|folder| folder.join(visits_db::FILE_NAME));
        if from.exists() { private_fs::copy_database(&from, &to) } else { Ok(()) }
    }

    pub fn reports(self: &Arc<Self>) -> Reports {
        Reports::new(self.clone())
    }

    /// Never waits. `path` is spelled as in the request.
    pub fn count<B>(&self, site: &SiteName, who: &Identity, path: &str, reply: &http::Response<B>) {
        if self.is_counting {
            self.buffers.update(|buffer| buffer.count(site, who, path, reply));
        }
    }

    /// Runs for as long as the server does, which calls [`Self::flush`] a last time.
    pub async fn run_writer(self: Arc<Self>) {
        let mut next_retention = Instant::now();
        loop {
            if next_retention <= Instant::now() {
                next_retention += RETENTION_INTERVAL;
                if let Err(error) = self.run(Self::apply_retention).await {
                    tracing::error!(%error, "cannot remove old visits");
                }
            }
            let started = Instant::now();
            self.run(Self::flush).await;
            let pause = started.elapsed() * IDLE_RATIO;
            tokio::time::sleep(pause.clamp(MIN_FLUSH_INTERVAL, MAX_FLUSH_INTERVAL)).await;
        }
    }

    /// Writes what has been counted. Blocks on the disk.
    pub fn flush(&self) {
        // Taken first, so that a report also waits for a write that is under way.
        let mut visits = self.visits.lock();
        let sites = self.take_counts();
        if sites.is_empty() {
            return;
        }
        match write(&mut visits, &sites) {
            Ok(left_out) => self.metrics.count_dropped(DropReason::TooManyPaths, left_out),
            Err(error) => {
                let lost = sites.values().flatten().flat_map(|counts| counts.requests).sum();
                tracing::error!(%error, lost, "cannot write visits");
                self.metrics.count_dropped(DropReason::WriteFailed, lost);
            }
        }
    }

    /// Whether the database answers a query. Blocks on the disk.
    pub fn is_healthy(&self) -> bool {
        Reader::open(&self.path).and_then(|reader| reader.total("")).is_ok()
    }

    /// Removes all that is known of a site's visits, and returns how many there were. Blocks on the disk.
    ///
    /// The audit entry is written first. So the trail may list a purge that failed, but never misses one.
    pub fn purge(&self, permit: &AdminPermit) -> Result<u64, StoreError> {
        self.store.catalog.administer(permit).record_analytics_purge()?;
        Ok(self.remove_visits(permit.site())?)
    }

    /// For a site that has been deleted. Blocks on the disk.
    pub fn remove_site(&self, site: &SiteName) {
        if let Err(error) = self.remove_visits(site) {
            tracing::error!(%error, "cannot remove a deleted site's visits yet");
        }
    }

    fn remove_visits(&self, site: &SiteName) -> rusqlite::Result<u64> {
        self.flush();
        self.visits.lock().purge(site.as_str())
    }

    fn take_counts(&self) -> HashMap<SiteName, Vec<SiteCounts>> {
        let mut buffers = Vec::new();
        self.buffers.for_each(|buffer| buffers.push(mem::take(buffer)));
        let mut sites = HashMap::<_, Vec<_>>::new();
        for buffer in buffers {
            self.metrics.count_dropped(DropReason::BufferFull, buffer.overflows);
            self.metrics.count_dropped(DropReason::PathTooLong, buffer.overlong_paths);
            for (site, counts) in buffer.sites {
                sites.entry(site).or_default().push(counts);
            }
        }
        // A request can outlast its site.
        sites.retain(|site, _| self.store.catalog.site(site).is_some());
        sites
    }

    /// A crash or a full disk can come between the deletion of a site and that of its visits.
    fn purge_deleted_sites(&self) -> rusqlite::Result<()> {
        let mut visits = self.visits.lock();
        for name in visits.sites()? {
            if name.parse().ok().and_then(|site| self.store.catalog.site(&site)).is_none() {
                visits.purge(&name)?;
            }
        }
        Ok(())
    }

    /// The lock is taken for one site at a time, so that reports are not held up.
    fn apply_retention(&self) -> rusqlite::Result<()> {
        self.purge_deleted_sites()?;
        let sites = self.visits.lock().sites()?;
        for site in sites {
            self.visits.lock().expire(&site, Timestamp::now(), self.visitor_days)?;
        }
        self.visits.lock().erase_unused_visitors()
    }

    async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> T {
        let this = self.clone();
        run_blocking(move || work(&this)).await
    }
}

/// Dates the counts with the time of writing, so that requests need not read the clock.
/// Returns how many were dropped because their site has too many paths.
fn write(
    visits: &mut VisitsDb,
    sites: &HashMap<SiteName, Vec<SiteCounts>>,
) -> rusqlite::Result<u64> {
    let now = Timestamp::now();
    let mut batch = visits.begin(now)?;
    for (site, of_threads) in sites {
        batch.add_to_site(site.as_str(), |batch| {
            of_threads.iter().try_for_each(|counts| add(batch, counts, now))
        })?;
    }
    batch.commit()
}

fn add(batch: &mut Batch, counts: &SiteCounts, at: Timestamp) -> rusqlite::Result<()> {
    for class in StatusClass::ALL {
        batch.add_requests(at, class, counts.requests[class as usize]);
    }
    for (identity, count) in &counts.visitors {
        batch.add_visitor(at, &visitor(identity), *count)?;
    }
    for list in PathList::ALL {
        for (path, count) in &counts.paths[list as usize] {
            batch.add_path(at, list, &url::decode(path), *count)?;
        }
    }
    Ok(())
}

/// A tagged device has no login. It is a visitor of its own, under its name and tags.
fn visitor(identity: &Identity) -> Visitor {
    let device = identity.device().cloned().unwrap_or_default();
    Visitor {
        login: identity.to_string(),
        name: identity.actor(),
        avatar_url: identity.user().and_then(|user| user.avatar_url.clone()),
        device: device.name,
        os: device.os,
    }
}
