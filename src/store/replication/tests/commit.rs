//! The primary's commit, and its recovery when the bucket gives no clear answer.

use super::faulty_store::Fault;
use super::{Cluster, Node, block_on};
use crate::store::{BucketError, SitePolicy, StoreError};

fn cluster_with_v1() -> (Cluster, Node) {
    let cluster = Cluster::default();
    let primary = cluster.primary();
    primary.deploy("docs", "v1").unwrap();
    (cluster, primary)
}

fn assert_unconfirmed(result: &Result<(), StoreError>) {
    assert!(matches!(result, Err(StoreError::Bucket(BucketError::Unconfirmed(_)))), "{result:?}");
}

#[test]
fn an_acknowledged_change_is_already_in_the_bucket() {
    let (cluster, primary) = cluster_with_v1();
    drop(primary);
    assert_eq!(cluster.replica().page("docs").unwrap(), "v1");
}

#[test]
fn during_an_outage_a_change_is_refused_and_the_site_is_still_served() {
    let (cluster, primary) = cluster_with_v1();
    cluster.bucket.set(Fault::Outage);
    let refused = primary.deploy("docs", "v2");
    assert!(matches!(refused, Err(StoreError::Bucket(BucketError::Unavailable(_)))), "{refused:?}");
    primary.replication().sync();
    assert!(!primary.replication().status().is_in_sync);
    assert_eq!(primary.page("docs").unwrap(), "v1");

    cluster.bucket.set(Fault::None);
    assert_eq!(primary.synced().page("docs").unwrap(), "v1");
    primary.deploy("docs", "v3").unwrap();
    assert_eq!(cluster.replica().page("docs").unwrap(), "v3");
}

#[test]
fn a_commit_whose_reply_is_lost_is_confirmed_by_reading_the_head() {
    let (cluster, primary) = cluster_with_v1();
    cluster.bucket.set(Fault::LostReply);
    primary.deploy("docs", "v2").unwrap();
    assert_eq!(primary.page("docs").unwrap(), "v2");
    assert_eq!(cluster.replica().page("docs").unwrap(), "v2");
}

#[test]
fn a_commit_in_doubt_that_reached_the_bucket_takes_effect() {
    let (cluster, primary) = cluster_with_v1();
    cluster.bucket.set(Fault::LostReplyThenOutage);
    assert_unconfirmed(&primary.deploy("docs", "v2"));
    assert_eq!(primary.page("docs").unwrap(), "v1");

    cluster.bucket.set(Fault::None);
    assert_eq!(primary.synced().page("docs").unwrap(), "v2");
    assert!(primary.replication().take_changes().sites.contains(&"docs".parse().unwrap()));
    primary.deploy("blog", "first").unwrap();
    let replica = cluster.replica();
    assert_eq!([replica.page("docs").unwrap(), replica.page("blog").unwrap()], ["v2", "first"]);
}

#[test]
fn a_commit_in_doubt_that_did_not_reach_the_bucket_cannot_arrive_later() {
    let (cluster, primary) = cluster_with_v1();
    cluster.bucket.set(Fault::DelayedWrite);
    assert_unconfirmed(&primary.deploy("docs", "v2"));
    primary.synced();

    let late = block_on(cluster.bucket.deliver_delayed_write());
    assert!(matches!(late, Err(object_store::Error::Precondition { .. })), "{late:?}");
    assert_eq!(primary.synced().page("docs").unwrap(), "v1");
    assert_eq!(cluster.replica().page("docs").unwrap(), "v1");
}

#[test]
fn a_primary_that_crashed_between_the_bucket_and_the_database_catches_up() {
    let (cluster, primary) = cluster_with_v1();
    cluster.bucket.set(Fault::LostReplyThenOutage);
    assert_unconfirmed(&primary.deploy("docs", "v2"));
    cluster.bucket.set(Fault::None);

    let primary = cluster.reopen(primary, SitePolicy::default()).started();
    assert_eq!(primary.page("docs").unwrap(), "v2");
    assert_eq!(primary.0.audit_trail().matches("deploy.success").count(), 2);
}

#[test]
fn a_deletion_that_replicas_would_miss_is_refused() {
    let (_cluster, primary) = cluster_with_v1();
    for table in ["deployments", "config_files", "objects", "events", "shared"] {
        let deleted =
            primary.0.store.local.database.writer().execute(&format!("DELETE FROM {table}"), []);
        let error = deleted.unwrap_err().to_string();
        assert!(error.starts_with("replicas would not learn of this deletion"), "{table}: {error}");
    }
}

#[test]
fn clean_up_removes_a_deleted_sites_objects_one_round_later() {
    let (cluster, primary) = cluster_with_v1();
    let before = cluster.count_keys("objects");
    primary.deploy("blog", "first").unwrap();
    primary.0.delete_site("blog");
    primary.0.store.local.gc.collect().unwrap();

    primary.replication().clean_up().unwrap();
    assert!(cluster.count_keys("objects") > before);
    primary.replication().clean_up().unwrap();
    assert_eq!(cluster.count_keys("objects"), before);
    assert_eq!(cluster.replica().page("docs").unwrap(), "v1");
}
