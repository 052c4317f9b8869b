//! A replica following its primary.

use serde_json::json;

use super::{Cluster, Node};
use crate::access::{Caller, Key, PublicSites};
use crate::store::testing::admin;
use crate::store::{BucketError, SitePolicy, StoreError};

#[test]
fn a_replica_follows_deploys_rollbacks_and_deletions_and_takes_no_changes() {
    let cluster = Cluster::default();
    let (primary, replica) = (cluster.primary(), cluster.replica());
    primary.deploy("docs", "v1").unwrap();
    primary.deploy("docs", "v2").unwrap();
    assert_eq!(replica.page("docs"), None);
    assert_eq!(replica.synced().page("docs").unwrap(), "v2");

    primary.0.store.catalog.edit(&admin("docs")).roll_back("").unwrap();
    assert_eq!(replica.synced().page("docs").unwrap(), "v1");

    let refused = replica.deploy("docs", "v3");
    assert!(matches!(refused, Err(StoreError::Bucket(BucketError::ReadOnly))), "{refused:?}");

    primary.0.delete_site("docs");
    assert_eq!(replica.synced().page("docs"), None);
    assert!(replica.replication().take_changes().deleted.contains(&"docs".parse().unwrap()));
}

#[test]
fn a_replica_that_is_behind_the_log_loads_the_snapshot() {
    let cluster = Cluster::default();
    let primary = cluster.primary();
    primary.deploy("old", "v1").unwrap();
    let replica = cluster.replica();
    primary.0.delete_site("old");
    primary.deploy("docs", "v1").unwrap();
    // Each of these is a revision, and 200 revisions make a snapshot due.
    for _ in 0..200 {
        primary.0.delete_site("missing");
    }
    primary.replication().clean_up().unwrap();
    primary.replication().clean_up().unwrap();
    assert!(cluster.count_keys("log") < 3);

    assert_eq!(replica.synced().page("docs").unwrap(), "v1");
    assert_eq!(replica.page("old"), None);
}

/// Under the first policy the site asks to be public, and under the second it is allowed to be. Only a mix
/// of the two would make it public.
#[test]
fn a_request_sees_one_version_of_the_defaults_and_the_public_sites() {
    let policy = |public: bool, allowed: &[&str]| SitePolicy {
        defaults: serde_json::from_value(json!({ "public": public })).unwrap(),
        public_sites: PublicSites::new(allowed.iter().map(|it| it.parse().unwrap()).collect()),
    };
    let snapshot = |node: &Node| node.0.store.catalog.site(&"docs".parse().unwrap()).unwrap();
    let anonymous = Caller::anonymous(Key::<Caller>::default());

    let cluster = Cluster::default();
    let primary = cluster.reopen(cluster.primary(), policy(true, &[])).started();
    primary.deploy("docs", "private").unwrap();
    let replica = cluster.replica();
    let admits = |site| replica.0.store.catalog.visit(&anonymous, site).is_ok();

    let read_before_the_change = snapshot(&replica);
    let primary = cluster.reopen(primary, policy(false, &["docs"])).started();
    replica.synced();
    assert!(!admits(read_before_the_change));
    assert!(!admits(snapshot(&replica)));

    cluster.reopen(primary, policy(true, &["docs"])).started();
    assert!(admits(snapshot(replica.synced())));
}
