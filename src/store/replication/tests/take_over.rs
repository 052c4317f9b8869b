//! One server replacing another as the primary.

use tempfile::TempDir;

use super::faulty_store::Fault;
use super::{Cluster, Node};
use crate::config::ServerRole;
use crate::store::testing::{TestStore, admin, large};
use crate::store::{BucketError, SitePolicy, StoreError, offline};

fn open_empty_primary(cluster: &Cluster) -> Node {
    cluster.open(TempDir::new().unwrap(), ServerRole::Primary, SitePolicy::default())
}

#[test]
fn a_second_primary_is_refused_unless_it_takes_over() {
    let cluster = Cluster::default();
    let first = cluster.primary();
    let error = open_empty_primary(&cluster).replication().start(false).unwrap_err();
    assert!(format!("{error:#}").contains("it has a primary already"), "{error:#}");
    first.deploy("docs", "v1").unwrap();
}

#[test]
fn a_take_over_keeps_the_history_and_shuts_out_the_old_primary() {
    let cluster = Cluster::default();
    let old = cluster.primary();
    old.deploy("docs", "v1").unwrap();
    old.deploy("docs", "v2").unwrap();

    let new = open_empty_primary(&cluster);
    new.replication().start(true).unwrap();
    assert_eq!(new.page("docs").unwrap(), "v2");
    assert_eq!(new.0.audit_trail(), old.0.audit_trail());

    let refused = old.deploy("docs", "v3");
    assert!(matches!(refused, Err(StoreError::Bucket(BucketError::Replaced(_)))), "{refused:?}");
    assert!(old.replication().is_replaced());
    let restarted = cluster.reopen(old, SitePolicy::default()).replication().start(false);
    assert!(format!("{:#}", restarted.unwrap_err()).contains("no longer the primary"));

    new.0.store.catalog.edit(&admin("docs")).roll_back("").unwrap();
    assert_eq!(cluster.replica().page("docs").unwrap(), "v1");
}

#[test]
fn a_replica_takes_over_and_backfills_until_it_needs_no_bucket() {
    let cluster = Cluster::default();
    let old = cluster.primary();
    old.0.deploy("docs", &[("index.html", b"v1"), ("video", &large(1))]);
    old.deploy("docs", "v2").unwrap();

    let new = cluster.reopen(cluster.replica(), SitePolicy::default());
    new.replication().start(true).unwrap();
    assert_eq!(new.0.audit_trail(), old.0.audit_trail());
    assert_eq!(new.replication().backfill().unwrap(), 2);
    assert_eq!(new.replication().backfill().unwrap(), 0);

    cluster.bucket.set(Fault::Outage);
    assert_eq!(new.page("docs").unwrap(), "v2");
    let report = offline::verify(&offline::ReadOnlyFolder::open(new.0.folder.path()).unwrap());
    assert!(report.is_intact());
    assert_eq!(report.files, 3);
}

#[test]
fn a_folder_with_sites_fills_an_empty_bucket() {
    let alone = TestStore::keeping(5);
    alone.deploy("docs", &[("index.html", b"v1")]);
    let cluster = Cluster::default();
    cluster.reopen(Node(alone), SitePolicy::default()).started();
    assert_eq!(cluster.replica().page("docs").unwrap(), "v1");
}
