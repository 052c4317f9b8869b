//! Keeping the sites in an S3 bucket, for one primary and any number of replicas.
//!
//! One object, the [`head`], says who the primary is and holds the latest change. A change is committed by
//! replacing it on the condition that nobody else has. All else is written once, under a name that is never
//! used for other bytes, so neither a late write nor a late delete can do harm. `docs/scaling.md` has
//! the format.
//!
//! Whatever talks to the bucket blocks, like the rest of the store, and gives up after a bounded time.

mod binding;
mod cache;
mod clean;
mod client;
mod commit;
mod fetch;
mod follow;
mod head;
mod inspect;
mod join;
mod list;
mod objects;
mod pack;
mod records;
mod shared;
mod snapshot;
mod standing;

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::sync::{Notify, SetOnce};

pub(super) use self::binding::Binding;
use self::client::Bucket;
use self::head::Tip;
pub use self::inspect::check_bucket;
use super::{Store, StoreError};
use crate::config::{BucketSettings, Secret, ServerRole};
use crate::names::SiteName;

/// Between two looks at the head. It leaves a replica most of two seconds to catch up.
const POLL: Duration = Duration::from_millis(500);

/// A server's tie to its bucket.
pub(super) struct Link {
    bucket: Bucket,
    settings: BucketSettings,
    /// The head as this server last wrote or followed it. Changed only under the writer's lock.
    tip: Mutex<Arc<Tip>>,
    /// Whether a write of the head may have landed, or may yet, without being in the database.
    is_in_doubt: AtomicBool,
    /// Objects that uploads under way are about to name. A name is here once for each of them.
    pinned: Mutex<Vec<String>>,
    /// What is yet to be shared with the replicas, by name.
    unshared: Mutex<BTreeMap<String, String>>,
    fetches: fetch::Fetches,
    news: Mutex<News>,
    has_news: Notify,
    last_contact: Mutex<Instant>,
    is_out_of_contact: AtomicBool,
    /// When the primary that has replaced this one was started.
    replaced: SetOnce<Timestamp>,
}

/// What has changed through the bucket, and not through a call to this store.
#[derive(Default)]
pub struct News {
    pub sites: HashSet<SiteName>,
    /// Those among them that were deleted, even if the name is in use again.
    pub deleted: HashSet<SiteName>,
    /// Each name, with its chain and key.
    pub certificates: BTreeMap<SiteName, Secret>,
}

/// How a server stands with its bucket.
pub struct Contact {
    /// Whether the last attempt to get level with it succeeded.
    pub is_level: bool,
    pub since_level: Duration,
}

#[derive(Debug, thiserror::Error)]
pub enum BucketError {
    #[error("the bucket cannot be used: {0}")]
    Unavailable(String),
    #[error("the bucket did not confirm a change: {0}")]
    Unconfirmed(String),
    #[error("the bucket has no object {0}")]
    Missing(String),
    #[error("the bucket holds what this tspages cannot read: {0}")]
    Unreadable(String),
    /// Holds when the other was last started.
    #[error(
        "this server is no longer the primary: another has taken over the bucket, and was last started at \
         {0:.0}. To use this machine again, empty its data folder and start it as a replica"
    )]
    Replaced(Timestamp),
    #[error("this server is a replica; changes go to the primary")]
    ReadOnly,
}

impl Link {
    pub fn new(settings: BucketSettings) -> anyhow::Result<Self> {
        Ok(Self {
            bucket: Bucket::new(&settings.url)?,
            settings,
            tip: Mutex::default(),
            is_in_doubt: AtomicBool::new(false),
            pinned: Mutex::default(),
            unshared: Mutex::default(),
            fetches: fetch::Fetches::new(),
            news: Mutex::default(),
            has_news: Notify::new(),
            last_contact: Mutex::new(Instant::now()),
            is_out_of_contact: AtomicBool::new(false),
            replaced: SetOnce::new(),
        })
    }

    fn is_replica(&self) -> bool {
        self.settings.role == ServerRole::Replica
    }

    fn tip(&self) -> Arc<Tip> {
        self.tip.lock().clone()
    }

    /// During an outage, visitors are told at once, and do not queue for timeouts.
    fn ensure_in_contact(&self) -> Result<(), BucketError> {
        if self.is_out_of_contact.load(Ordering::Relaxed) {
            return Err(BucketError::Unavailable("the last look at its head failed".into()));
        }
        Ok(())
    }

    /// Logs an outage once, and its end.
    fn note_contact(&self, outcome: Result<(), StoreError>) {
        let was_out = self.is_out_of_contact.swap(outcome.is_err(), Ordering::Relaxed);
        if outcome.is_ok() {
            *self.last_contact.lock() = Instant::now();
        }
        match (outcome, was_out) {
            (Ok(()), true) => tracing::warn!("level with the bucket again"),
            (Err(error), false) if !self.replaced.initialized() => {
                tracing::error!(%error, "cannot keep level with the bucket; serving what is here");
            }
            _ => {}
        }
    }
}

impl Store {
    /// Starts the work that goes on for as long as the server has its role. Call [`Self::join_bucket`] first.
    pub fn keep_up_with_bucket(self: &Arc<Self>) {
        let Some(link) = &self.link else { return };
        if link.is_replica() {
            self.repeat(|store, link| link.note_contact(store.follow(link)));
            return;
        }
        self.repeat(|store, link| link.note_contact(store.stay_primary(link)));
        self.repeat(Self::fetch_what_is_lacking);
        let mut cleaner = clean::Cleaner::new();
        self.repeat(move |store, link| cleaner.work(store, link));
    }

    pub async fn news_arrived(&self) {
        let Some(link) = &self.link else { return std::future::pending().await };
        link.has_news.notified().await;
    }

    pub fn take_news(&self) -> News {
        self.link.as_ref().map(|link| std::mem::take(&mut *link.news.lock())).unwrap_or_default()
    }

    /// Waits until another server has taken over, and says so.
    pub async fn replaced(&self) -> BucketError {
        let Some(link) = &self.link else { return std::future::pending().await };
        BucketError::Replaced(*link.replaced.wait().await)
    }

    /// For a primary that has been replaced. If that was by a copy of its own disk, the two would otherwise
    /// oust each other at every restart.
    pub fn resign(&self) -> Result<(), StoreError> {
        self.database.writer().execute("UPDATE bucket SET primary_id = ?", [new_name()?])?;
        Ok(())
    }

    /// `None` without a bucket.
    pub fn contact(&self) -> Option<Contact> {
        self.link.as_ref().map(|link| Contact {
            is_level: !link.is_out_of_contact.load(Ordering::Relaxed),
            since_level: link.last_contact.lock().elapsed(),
        })
    }

    /// On a thread that the end of the process does not wait for: no step here needs to finish.
    fn repeat(self: &Arc<Self>, mut step: impl FnMut(&Self, &Link) + Send + 'static) {
        let store = self.clone();
        thread::spawn(move || {
            while let Some(link) = store.link.as_ref().filter(|link| !link.replaced.initialized()) {
                step(&store, link);
                thread::sleep(POLL);
            }
        });
    }
}

/// 128 random bits, in hex.
fn new_name() -> std::io::Result<String> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(std::io::Error::other)?;
    Ok(hex::encode(bytes))
}
