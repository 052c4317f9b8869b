//! Who visited what. Requests are counted in a [`buffer`] of their own thread, and written to the
//! [`archive`] in batches. A report first writes what is waiting, so it holds every request answered before it.

mod archive;
mod buffer;
mod past;
mod report;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::mem;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Context;
use jiff::Timestamp;
use parking_lot::Mutex;

use self::archive::{Archive, Batch, PathList, Reader};
pub use self::archive::{Class, RankedPaths, Requests, Visitor};
use self::buffer::{Buffer, SiteCounts};
pub use self::past::{PastVisit, PastVisits};
pub use self::report::{Report, Totals};
use super::metrics::{Loss, Metrics};
use super::per_thread::PerThread;
use crate::access::{AdminPermit, Identity};
use crate::config::ServerSettings;
use crate::names::SiteName;
use crate::routing::url;
use crate::store::{Store, StoreError, private};

/// Writes grow rarer as they take longer, so that many busy sites do not cost a core.
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
const PAUSE_PER_WRITING_TIME: u32 = 50;

const TIDY_EVERY: Duration = Duration::from_hours(1);

pub struct Analytics {
    store: Arc<Store>,
    metrics: Arc<Metrics>,
    buffers: PerThread<Buffer>,
    archive: Mutex<Archive>,
    path: PathBuf,
    visitor_days: u32,
    /// Not on a replica, where nobody could read them.
    is_counting: bool,
}

impl Analytics {
    pub fn open(
        settings: &ServerSettings,
        store: Arc<Store>,
        metrics: Arc<Metrics>,
    ) -> anyhow::Result<Self> {
        let path = settings.data_dir.join(archive::FILE_NAME);
        let archive = Archive::open(&path).with_context(|| {
            format!("cannot open {}; move it away to start without past visits", path.display())
        })?;
        let analytics = Self {
            store,
            metrics,
            buffers: PerThread::default(),
            archive: Mutex::new(archive),
            path,
            visitor_days: settings.visitor_days,
            is_counting: !settings.is_replica(),
        };
        // Before anyone can create a site of the same name, which would inherit them.
        if let Err(error) = analytics.purge_deleted_sites() {
            tracing::error!(%error, "cannot remove the visits of deleted sites");
        }
        Ok(analytics)
    }

    /// For a backup, from one data folder to another.
    pub fn copy(from: &Path, to: &Path) -> anyhow::Result<()> {
        let [from, to] = [from, to].map(|folder| folder.join(archive::FILE_NAME));
        if from.exists() { private::copy_database(&from, &to) } else { Ok(()) }
    }

    /// Never waits. `path` is spelled as in the request.
    pub fn count<B>(&self, site: &SiteName, who: &Identity, path: &str, reply: &http::Response<B>) {
        if self.is_counting {
            self.buffers.update(|buffer| buffer.count(site, who, path, reply));
        }
    }

    /// Runs for as long as the server does, which calls [`Self::flush`] a last time.
    pub async fn keep_writing(self: Arc<Self>) {
        let mut next_tidy = Instant::now();
        loop {
            if next_tidy <= Instant::now() {
                next_tidy += TIDY_EVERY;
                if let Err(error) = self.run(Self::tidy).await {
                    tracing::error!(%error, "cannot tidy old visits");
                }
            }
            let started = Instant::now();
            self.run(Self::flush).await;
            let pause = started.elapsed() * PAUSE_PER_WRITING_TIME;
            tokio::time::sleep(pause.clamp(SHORTEST_PAUSE, LONGEST_PAUSE)).await;
        }
    }

    /// Writes what has been counted. Blocks on the disk.
    pub fn flush(&self) {
        // Taken first, so that a report also waits for a write that is under way.
        let mut archive = self.archive.lock();
        let sites = self.take_counts();
        if sites.is_empty() {
            return;
        }
        match write(&mut archive, &sites) {
            Ok(left_out) => self.metrics.count_loss(Loss::TooManyPaths, left_out),
            Err(error) => {
                let lost = sites.values().flatten().flat_map(|counts| counts.requests).sum();
                tracing::error!(%error, lost, "cannot write visits");
                self.metrics.count_loss(Loss::WriteFailed, lost);
            }
        }
    }

    /// Whether the archive answers as it would for a report. Any question will do. Blocks on the disk.
    pub fn is_healthy(&self) -> bool {
        Reader::open(&self.path).and_then(|reader| reader.total("")).is_ok()
    }

    /// Removes all that is known of a site's visits, and returns how many there were. Blocks on the disk.
    ///
    /// The audit trail comes first: it may then name a purge that failed, but never miss one.
    pub fn purge(&self, permit: &AdminPermit) -> Result<u64, StoreError> {
        self.store.record_purge(permit)?;
        Ok(self.remove_visits(permit.site())?)
    }

    /// For a site that has been deleted. Blocks on the disk.
    pub fn forget(&self, site: &SiteName) {
        if let Err(error) = self.remove_visits(site) {
            tracing::error!(%error, "cannot remove a deleted site's visits yet");
        }
    }

    fn remove_visits(&self, site: &SiteName) -> rusqlite::Result<u64> {
        self.flush();
        self.archive.lock().purge(site.as_str())
    }

    fn take_counts(&self) -> HashMap<SiteName, Vec<SiteCounts>> {
        let mut buffers = Vec::new();
        self.buffers.for_each(|buffer| buffers.push(mem::take(buffer)));
        let mut sites = HashMap::<_, Vec<_>>::new();
        for buffer in buffers {
            self.metrics.count_loss(Loss::BufferFull, buffer.overflows);
            self.metrics.count_loss(Loss::PathTooLong, buffer.overlong_paths);
            for (site, counts) in buffer.sites {
                sites.entry(site).or_default().push(counts);
            }
        }
        // A request can outlast its site.
        sites.retain(|site, _| self.store.live(site).is_some());
        sites
    }

    /// A crash or a full disk can come between the deletion of a site and that of its visits.
    fn purge_deleted_sites(&self) -> rusqlite::Result<()> {
        let mut archive = self.archive.lock();
        for name in archive.sites()? {
            if name.parse().ok().and_then(|site| self.store.live(&site)).is_none() {
                archive.purge(&name)?;
            }
        }
        Ok(())
    }

    /// The lock is taken for one site at a time, so that reports get their turn.
    fn tidy(&self) -> rusqlite::Result<()> {
        self.purge_deleted_sites()?;
        let sites = self.archive.lock().sites()?;
        for site in sites {
            self.archive.lock().age(&site, Timestamp::now(), self.visitor_days)?;
        }
        self.archive.lock().erase_unused_visitors()
    }

    async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> T {
        let this = self.clone();
        self.store.run(move |_| work(&this)).await
    }
}

/// Dates the counts with the time of writing, which spares requests a look at the clock.
/// Returns how many were for paths that their site has no room for.
fn write(
    archive: &mut Archive,
    sites: &HashMap<SiteName, Vec<SiteCounts>>,
) -> rusqlite::Result<u64> {
    let now = Timestamp::now();
    let mut batch = archive.begin(now)?;
    for (site, of_threads) in sites {
        batch.add_to_site(site.as_str(), |batch| {
            of_threads.iter().try_for_each(|counts| add(batch, counts, now))
        })?;
    }
    batch.commit()
}

fn add(batch: &mut Batch, counts: &SiteCounts, at: Timestamp) -> rusqlite::Result<()> {
    for class in Class::ALL {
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
