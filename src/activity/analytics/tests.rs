//! What takes more time than a test has: visits spread over months, and names that grow old.

use std::collections::BTreeMap;
use std::path::PathBuf;

use jiff::{SignedDuration, Timestamp};
use proptest::prelude::*;
use tempfile::TempDir;

use super::report::{Report, report, window};
use super::visits_db::{PathList, Reader, StatusClass, Visitor, VisitsDb};
use crate::activity::TimeRange;

const DAY: i64 = 24 * 60;

struct Fixture {
    visits: VisitsDb,
    path: PathBuf,
    now: Timestamp,
    _folder: TempDir,
}

impl Fixture {
    fn at(now: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let path = folder.path().join("visits.db");
        let (visits, now) = (VisitsDb::open(&path).unwrap(), now.parse().unwrap());
        Self { visits, path, now, _folder: folder }
    }

    fn ago(&self, minutes: i64) -> Timestamp {
        self.now - SignedDuration::from_mins(minutes)
    }

    /// Each visit is written at its own time, as a running server would have.
    fn visit(&mut self, site: &str, minutes_ago: i64, login: &str) {
        let at = self.ago(minutes_ago);
        let visitor = Visitor {
            login: login.into(),
            name: login.to_uppercase(),
            avatar_url: None,
            device: format!("{login}-laptop"),
            os: "linux".into(),
        };
        let mut batch = self.visits.begin(at).unwrap();
        let added = batch.add_to_site(site, |batch| {
            batch.add_requests(at, StatusClass::Success, 1);
            batch.add_visitor(at, &visitor, 1)?;
            batch.add_path(at, PathList::Pages, "/", 1)
        });
        added.and_then(|()| batch.commit()).unwrap();
    }

    fn expire(&mut self, visitor_days: u32) {
        self.visits.expire("docs", self.now, visitor_days).unwrap();
        self.visits.erase_unused_visitors().unwrap();
    }

    fn report(&self, range: &str) -> Report {
        let (reader, range) =
            (Reader::open(&self.path).unwrap(), TimeRange::parse(range, self.now).unwrap());
        Report {
            pages: reader.paths("docs", PathList::Pages, window(&range), 20).unwrap(),
            ..report(&reader, &["docs".parse().unwrap()], &range).unwrap()
        }
    }

    fn disk_holds(&self, text: &str) -> bool {
        std::fs::read_dir(self.path.parent().unwrap()).unwrap().any(|file| {
            let bytes = std::fs::read(file.unwrap().path()).unwrap();
            bytes.windows(text.len()).any(|window| window == text.as_bytes())
        })
    }
}

fn logins(report: &Report) -> BTreeMap<&str, u64> {
    report.visitors.iter().map(|(visitor, count)| (&*visitor.login, *count)).collect()
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(12))]

    #[test]
    fn every_range_agrees_with_counting_the_visits_one_by_one(
        minutes_later in 0..16 * DAY,
        visits in prop::collection::vec(
            (prop_oneof![0..3 * DAY, 0..70 * DAY, 0..400 * DAY], "[a-d]"),
            150,
        ),
    ) {
        let mut fixture = Fixture::at("2026-03-01T00:00:00Z");
        fixture.now += SignedDuration::from_mins(minutes_later);
        for (minutes_ago, login) in &visits {
            fixture.visit("docs", *minutes_ago, login);
        }
        fixture.visit("other", 0, "a");
        fixture.expire(0);

        for name in ["PT1H", "PT24H", "PT63H", "P7D", "P30D", "P63D", "P64D", "P1Y", "all"] {
            let (range, report) = (TimeRange::parse(name, fixture.now).unwrap(), fixture.report(name));
            let times = || visits.iter().map(|(ago, login)| (fixture.ago(*ago), &**login));
            let mut expected = BTreeMap::new();
            for (_, login) in times().filter(|visit| visit.0 >= range.start) {
                *expected.entry(login).or_default() += 1;
            }
            let total: u64 = expected.values().sum();
            prop_assert_eq!(logins(&report), expected, "{}", name);
            prop_assert_eq!(report.pages.top.first().map_or(0, |page| page.1), total);
            prop_assert_eq!(report.series.iter().map(|bucket| bucket.1.total()).sum::<u64>(), total);
            for (start, requests) in report.series {
                let bucket = start..start + range.bucket_width;
                let inside = times().filter(|visit| bucket.contains(&visit.0)).count();
                prop_assert_eq!(requests.total(), inside as u64, "{} at {}", name, start);
            }
        }
    }
}

#[test]
fn old_names_are_forgotten_and_their_counts_stay() {
    // Every place that the limit can have within the widest period.
    for day in 1..=16 {
        let mut fixture = Fixture::at(&format!("2026-03-{day:02}T12:00:00Z"));
        for login in ["gone@example.com", "left@example.com", "ines@example.com"] {
            fixture.visit("docs", 31 * DAY, login);
        }
        fixture.visit("docs", 30 * DAY, "ines@example.com");
        fixture.expire(0);
        assert!(fixture.disk_holds("gone@example.com"));

        fixture.expire(30);
        let report = fixture.report("all");
        assert_eq!(logins(&report), [("ines@example.com", 1)].into());
        assert_eq!(report.devices.len(), 1);
        assert_eq!(report.sites[0].1, 4);
        assert_eq!((report.unique_visitors, report.pages.top[0].1), (3, 4));
        assert_eq!(report.systems, [("linux".to_owned(), 4)]);
        assert!(!fixture.disk_holds("gone@example.com"));
    }
}

#[test]
fn a_purge_erases_the_names_that_no_other_site_has() {
    let mut fixture = Fixture::at("2026-03-01T12:00:00Z");
    fixture.visit("docs", 0, "ines@example.com");
    fixture.visit("demo", 0, "ines@example.com");
    fixture.visit("demo", 0, "omar@example.com");
    assert_eq!(fixture.visits.purge("demo").unwrap(), 2);
    assert_eq!(logins(&fixture.report("all")), [("ines@example.com", 1)].into());
    assert!(!fixture.disk_holds("omar@example.com"));
}

#[test]
fn a_site_takes_ten_thousand_new_paths_in_sixteen_days() {
    let mut fixture = Fixture::at("2026-03-01T12:00:00Z");
    let mut add = |minutes_ago, numbers: std::ops::Range<u32>| {
        let at = fixture.ago(minutes_ago);
        let mut batch = fixture.visits.begin(at).unwrap();
        let added = batch.add_to_site("docs", |batch| {
            numbers.into_iter().try_for_each(|number| {
                batch.add_path(at, PathList::Pages, &format!("/{number}"), 1)
            })
        });
        added.and_then(|()| batch.commit()).unwrap()
    };
    assert_eq!(add(16 * DAY, 0..10_003), 3);
    assert_eq!(add(16 * DAY, 9_999..10_001), 1);
    assert_eq!(add(0, 10_000..10_005), 0);
    assert_eq!(fixture.report("all").pages.distinct, 10_005);
}
