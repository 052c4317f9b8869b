//! What cannot be arranged from outside the process: a request caught mid-way, and the passing of a day.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use tempfile::TempDir;

use super::*;
use crate::access::{AdminPermit, Caller, Key, VisitPermit};

struct Fixture {
    store: Arc<Store>,
    _folder: TempDir,
}

fn admin(site: &str) -> AdminPermit {
    Caller::local_operator(Key::<Caller>::default()).may_administer(&site.parse().unwrap()).unwrap()
}

fn large(byte: u8) -> Vec<u8> {
    vec![byte; 100_000]
}

impl Fixture {
    fn keeping(max_deployments: u32) -> Self {
        let folder = TempDir::new().unwrap();
        let store = Store::open(Options {
            data_dir: folder.path().into(),
            cache_bytes: 0,
            max_sites: 10,
            max_deployments,
            max_previews: 20,
            defaults: SiteSettings::default(),
            checker: Arc::new(Checker::new("example.com/cap/pages", Vec::new())),
            bucket: None,
        });
        Self { store: Arc::new(store.unwrap()), _folder: folder }
    }

    fn deploy(&self, site: &str, files: &[(&str, &[u8])]) {
        let mut staging = self.store.stage().unwrap();
        let files = files
            .iter()
            .map(|&(path, mut bytes)| (path.to_owned(), staging.add(&mut bytes).unwrap()))
            .collect();
        let new = NewDeployment { files, activate: true, ..NewDeployment::default() };
        self.store.add_deployment(&admin(site), Some(&admin(site)), staging, &new).unwrap();
    }

    fn visit(&self, site: &str) -> (VisitPermit, Arc<LiveSite>) {
        let site = site.parse().unwrap();
        let permit = self
            .store
            .options
            .checker
            .admit(&Caller::local_operator(Key::<Caller>::default()), &site, false)
            .unwrap();
        (permit, self.store.live(&site).unwrap())
    }

    async fn read(&self, (permit, live): &(VisitPermit, Arc<LiveSite>), path: &str) -> Vec<u8> {
        let contents = self.store.contents(permit, live.active().unwrap()).await.unwrap();
        let content = self.store.read(permit, contents.files.get(path).unwrap()).await.unwrap();
        content.into_bytes().unwrap().into()
    }

    /// Small and large.
    fn blob_counts(&self) -> (usize, usize) {
        let small =
            self.store
                .database
                .reader()
                .query_row("SELECT count(*) FROM small_blobs", [], |row| row.get(0));
        (small.unwrap(), self.store.blobs.list_large().unwrap().len())
    }
}

#[tokio::test]
async fn content_of_every_size_comes_back_as_it_went_in() {
    let fixture = Fixture::keeping(1);
    for size in [0, 1, 65_535, 65_536, 65_537, 131_074, 300_000] {
        let bytes: Vec<u8> = (0..=250).cycle().take(size).collect();
        fixture.deploy("docs", &[("a", &bytes), ("twin", &bytes)]);
        assert_eq!(fixture.read(&fixture.visit("docs"), "twin").await, bytes, "{size} bytes");
    }
}

#[tokio::test]
async fn a_request_that_has_begun_outlasts_the_deletion_of_its_site() {
    let fixture = Fixture::keeping(1);
    fixture.deploy("docs", &[("small", b"first"), ("large", &large(1))]);
    let request = fixture.visit("docs");
    fixture.store.delete_site(&admin("docs")).unwrap();

    assert_eq!(fixture.store.sweep().unwrap(), 1);
    assert_eq!(fixture.read(&request, "small").await, b"first");
    assert_eq!(fixture.read(&request, "large").await, large(1));

    drop(request);
    assert_eq!(fixture.store.sweep().unwrap(), 0);
    assert_eq!(fixture.blob_counts(), (0, 0));
}

#[tokio::test]
async fn shared_content_stays_until_its_last_user_goes() {
    let fixture = Fixture::keeping(1);
    fixture.deploy("docs", &[("a", b"shared"), ("b", &large(1)), ("c", b"own"), ("d", &large(2))]);
    fixture.deploy("demo", &[("a", b"shared"), ("b", &large(1))]);
    assert_eq!(fixture.blob_counts(), (2, 2));

    fixture.store.delete_site(&admin("docs")).unwrap();
    fixture.store.sweep().unwrap();
    assert_eq!(fixture.blob_counts(), (1, 1));
    assert_eq!(fixture.read(&fixture.visit("demo"), "b").await, large(1));
}

#[tokio::test]
async fn a_replaced_deployment_is_on_offer_for_a_day() {
    let fixture = Fixture::keeping(5);
    fixture.deploy("docs", &[("old.js", b"old")]);
    fixture.deploy("docs", &[("new.js", b"new")]);
    let (permit, live) = fixture.visit("docs");
    for (hours, expected) in [(23, true), (24, false)] {
        let later = Timestamp::now() + SignedDuration::from_hours(hours);
        let found = fixture.store.find_replaced(&permit, &live, "old.js", later).await.unwrap();
        assert_eq!(found.is_some(), expected, "after {hours} hours");
    }
}

#[test]
fn each_change_is_recorded_and_the_record_outlives_the_site() {
    let fixture = Fixture::keeping(5);
    fixture.deploy("docs", &[("a", b"a")]);
    fixture.store.add_failure(&admin("docs"), Notes::default(), "damaged").unwrap();
    fixture.store.delete_inactive(&admin("docs")).unwrap();
    fixture.store.delete_site(&admin("docs")).unwrap();

    let sql = "SELECT group_concat(action, ' ' ORDER BY key) FROM events";
    let actions: String =
        fixture.store.database.reader().query_row(sql, [], |row| row.get(0)).unwrap();
    assert_eq!(
        actions,
        "site.created deploy.success deploy.activated deploy.failed deploy.deleted site.deleted"
    );
}
