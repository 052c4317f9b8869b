//! Replication, on an in-memory bucket. The tests call each step themselves, so nothing depends on timing.
//!
//! `tests/e2e/bucket` covers the same ground with the real binary and an S3 server.

mod commit;
mod faulty_store;
mod replica;
mod take_over;

use std::sync::Arc;
use std::time::Duration;

use tempfile::TempDir;

use self::faulty_store::FaultyStore;
use super::{Bucket, Replication};
use crate::config::{BucketSettings, BucketUrl, ServerRole};
use crate::store::testing::{self, TestStore, admin, system};
use crate::store::{NewDeployment, SitePolicy, Store, StoreError, StoreOptions};

#[derive(Default)]
struct Cluster {
    bucket: Arc<FaultyStore>,
}

/// One server of a cluster.
struct Node(TestStore);

impl Cluster {
    fn primary(&self) -> Node {
        self.open(TempDir::new().unwrap(), ServerRole::Primary, SitePolicy::default()).started()
    }

    fn replica(&self) -> Node {
        self.open(TempDir::new().unwrap(), ServerRole::Replica, SitePolicy::default()).started()
    }

    /// Stops `node` at once, as a crash would, and opens its folder as a primary. It is not started yet.
    fn reopen(&self, node: Node, policy: SitePolicy) -> Node {
        let TestStore { store, folder } = node.0;
        drop(store);
        self.open(folder, ServerRole::Primary, policy)
    }

    fn open(&self, folder: TempDir, role: ServerRole, policy: SitePolicy) -> Node {
        let url = BucketUrl { name: "pages".into(), prefix: String::new() };
        let bucket =
            Some(BucketSettings { url, role, grace: Duration::ZERO, replica_cache_bytes: 1 << 20 });
        let options = StoreOptions { policy, bucket, ..testing::options(folder.path(), 5) };
        let store = Store::open_with(options, |_| Ok(Bucket::new(self.bucket.clone()))).unwrap();
        Node(TestStore { store: Arc::new(store), folder })
    }

    fn count_keys(&self, folder: &str) -> usize {
        Bucket::new(self.bucket.clone()).list(folder).count()
    }
}

impl Node {
    fn started(self) -> Self {
        self.replication().start(false).unwrap();
        self
    }

    fn replication(&self) -> &Replication {
        self.0.store.replication(system()).unwrap()
    }

    fn synced(&self) -> &Self {
        self.replication().sync();
        assert!(self.replication().status().is_in_sync);
        self
    }

    /// Deploys a site whose only file is `index.html`.
    fn deploy(&self, site: &str, text: &str) -> Result<(), StoreError> {
        let files = [("index.html", text.as_bytes())];
        self.0.try_deploy(site, &files, NewDeployment::default()).map(drop)
    }

    /// The site's `index.html`, or `None` if there is no such site.
    fn page(&self, site: &str) -> Option<String> {
        let view = self.0.store.catalog.open(&admin(site))?;
        Some(String::from_utf8(block_on(testing::read(&view, "index.html"))).unwrap())
    }
}

/// The tests are not async, because calls to the bucket block on a runtime of their own.
fn block_on<T>(future: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(future)
}
