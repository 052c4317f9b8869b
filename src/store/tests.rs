//! Cases that cannot be arranged from outside the process: a request that is half done, and a day passing.

use jiff::{SignedDuration, Timestamp};

use super::Notes;
use super::content::BlobFolder;
use super::testing::{TestStore, admin, large, read};

/// The numbers of small and of large blobs.
fn blob_counts(test: &TestStore) -> (usize, usize) {
    let local = &test.store.local;
    let sql = "SELECT count(*) FROM small_blobs";
    let small = local.database.reader().query_row(sql, [], |row| row.get(0)).unwrap();
    (small, BlobFolder::new(local.folder.blobs()).list().unwrap().len())
}

#[tokio::test]
async fn content_of_every_size_comes_back_as_it_went_in() {
    let test = TestStore::keeping(1);
    for size in [0, 1, 65_535, 65_536, 65_537, 131_074, 300_000] {
        let bytes: Vec<u8> = (0..=250).cycle().take(size).collect();
        test.deploy("docs", &[("a", &bytes), ("copy", &bytes)]);
        assert_eq!(read(&test.view("docs"), "copy").await, bytes, "{size} bytes");
    }
}

#[tokio::test]
async fn a_request_that_has_begun_outlasts_the_deletion_of_its_site() {
    let test = TestStore::keeping(1);
    test.deploy("docs", &[("small", b"first"), ("large", &large(1))]);
    let request = test.view("docs");
    test.delete_site("docs");

    assert_eq!(test.store.local.gc.collect().unwrap(), 1);
    assert_eq!(read(&request, "small").await, b"first");
    assert_eq!(read(&request, "large").await, large(1));

    drop(request);
    assert_eq!(test.store.local.gc.collect().unwrap(), 0);
    assert_eq!(blob_counts(&test), (0, 0));
}

#[tokio::test]
async fn shared_content_stays_until_its_last_user_goes() {
    let test = TestStore::keeping(1);
    test.deploy("docs", &[("a", b"shared"), ("b", &large(1)), ("c", b"own"), ("d", &large(2))]);
    test.deploy("demo", &[("a", b"shared"), ("b", &large(1))]);
    assert_eq!(blob_counts(&test), (2, 2));

    test.delete_site("docs");
    test.store.local.gc.collect().unwrap();
    assert_eq!(blob_counts(&test), (1, 1));
    assert_eq!(read(&test.view("demo"), "b").await, large(1));
}

#[tokio::test]
async fn a_replaced_deployment_is_served_for_a_day() {
    let test = TestStore::keeping(5);
    test.deploy("docs", &[("old.js", b"old")]);
    test.deploy("docs", &[("new.js", b"new")]);
    let view = test.view("docs");
    for (hours, expected) in [(23, true), (24, false)] {
        let later = Timestamp::now() + SignedDuration::from_hours(hours);
        let found = view.replaced_file("old.js", later).await.unwrap();
        assert_eq!(found.is_some(), expected, "after {hours} hours");
    }
}

#[test]
fn each_change_has_an_audit_entry_that_outlives_the_site() {
    let (test, permit) = (TestStore::keeping(5), admin("docs"));
    test.deploy("docs", &[("a", b"a")]);
    test.store.catalog.edit(&permit).add_failed_upload(Notes::default(), "damaged").unwrap();
    test.store.catalog.edit(&permit).delete_inactive().unwrap();
    test.delete_site("docs");

    assert_eq!(
        test.audit_trail(),
        "site.created deploy.success deploy.activated deploy.failed deploy.deleted site.deleted"
    );
}
