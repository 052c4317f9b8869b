//! Reports on visits, for the dashboard.

use std::collections::HashMap;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use super::visits_db::{PathList, Reader, Window};
use super::{Analytics, RankedPaths, Requests, StatusClass, Visitor};
use crate::access::{AdminPermit, AdminScope};
use crate::activity::TimeRange;
use crate::names::SiteName;
use crate::store::{StoreError, run_blocking};

const TOP: usize = 20;
const SPARKLINE: SignedDuration = SignedDuration::from_hours(7 * 24);

pub struct Reports(Arc<Analytics>);

/// Every ranking has its highest count first.
#[derive(Default)]
pub struct Report {
    pub series: Vec<(Timestamp, Requests)>,
    /// The sites that had requests.
    pub sites: Vec<(SiteName, u64)>,
    pub unique_visitors: usize,
    /// The top visitors, each with the requests of all their devices.
    pub visitors: Vec<(Visitor, u64)>,
    /// By name and operating system.
    pub devices: Vec<((String, String), u64)>,
    pub systems: Vec<(String, u64)>,
    /// Paths are ranked only for a single site.
    pub pages: RankedPaths,
    pub missing: RankedPaths,
}

/// A site's traffic at a glance.
#[derive(Default)]
pub struct Totals {
    /// Since counting began.
    pub requests: u64,
    /// Requests for every two hours of the last seven days, oldest first. Empty if there were none.
    pub sparkline: Vec<u64>,
}

impl Report {
    pub fn total(&self) -> u64 {
        self.series.iter().map(|(_, requests)| requests.total()).sum()
    }

    pub fn requests(&self, class: StatusClass) -> u64 {
        self.series.iter().map(|(_, requests)| requests.of(class)).sum()
    }
}

impl Reports {
    pub(super) fn new(analytics: Arc<Analytics>) -> Self {
        Self(analytics)
    }

    /// Whether the site exists and has analytics on.
    fn is_on(&self, site: &SiteName) -> bool {
        self.0.store.catalog.site(site).is_some_and(|live| live.counts_visits())
    }

    pub async fn for_site(
        self,
        permit: AdminPermit,
        range: TimeRange,
    ) -> Result<Report, StoreError> {
        self.read(move |_, reader| {
            let paths = |list| reader.paths(permit.site().as_str(), list, window(&range), TOP);
            Ok(Report {
                pages: paths(PathList::Pages)?,
                missing: paths(PathList::Missing)?,
                ..report(reader, &[permit.site().clone()], &range)?
            })
        })
        .await
    }

    /// Covers the sites in `scope` that have analytics on.
    pub async fn for_scope(
        self,
        scope: AdminScope,
        range: TimeRange,
    ) -> Result<Report, StoreError> {
        self.read(move |this, reader| {
            let mut sites = this.0.store.catalog.site_names(&scope);
            sites.retain(|site| this.is_on(site));
            report(reader, &sites, &range)
        })
        .await
    }

    /// Leaves out the sites that have analytics off.
    pub async fn totals(
        self,
        permits: Vec<AdminPermit>,
    ) -> Result<HashMap<SiteName, Totals>, StoreError> {
        if permits.is_empty() {
            return Ok(HashMap::new());
        }
        self.read(move |this, reader| {
            let now = Timestamp::now();
            let week = window(&TimeRange::between("P7D", now - SPARKLINE, now));
            let sites = permits.iter().map(|permit| permit.site()).filter(|site| this.is_on(site));
            sites.map(|site| Ok((site.clone(), totals(reader, site, week)?))).collect()
        })
        .await
    }

    async fn read<T: Send + 'static>(
        self,
        query: impl FnOnce(&Self, &Reader) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, StoreError> {
        run_blocking(move || {
            self.0.flush();
            Ok(query(&self, &Reader::open(&self.0.path)?)?)
        })
        .await
    }
}

pub(super) fn report(
    reader: &Reader,
    sites: &[SiteName],
    range: &TimeRange,
) -> rusqlite::Result<Report> {
    let window = window(range);
    let mut buckets = vec![Requests::default(); range.buckets];
    let mut active = Vec::new();
    for site in sites {
        let count = reader.add_traffic(site.as_str(), window, &mut buckets)?;
        active.extend((count > 0).then(|| (site.clone(), count)));
    }
    let audience = reader.audience(active.iter().map(|(site, _)| site.as_str()), window)?;

    let mut people = HashMap::<&str, (&Visitor, u64)>::new();
    let mut devices = HashMap::new();
    for (visitor, count) in &audience.visitors {
        // The newest record of a person has their present name.
        let person = people.entry(&visitor.login).or_insert((visitor, 0));
        *person = (visitor, person.1 + count);
        if !visitor.device.is_empty() {
            *devices.entry((visitor.device.clone(), visitor.os.clone())).or_default() += count;
        }
    }
    let unique_visitors = people.len().max(audience.min_people);
    let top = ranked(people.into_values()).into_iter().take(TOP);
    Ok(Report {
        series: range.series(buckets),
        sites: ranked(active),
        unique_visitors,
        visitors: top.map(|(visitor, count)| (visitor.clone(), count)).collect(),
        devices: ranked(devices),
        systems: ranked(audience.systems),
        ..Report::default()
    })
}

fn totals(reader: &Reader, site: &SiteName, week: Window) -> rusqlite::Result<Totals> {
    let mut buckets = vec![Requests::default(); week.buckets];
    if reader.add_traffic(site.as_str(), week, &mut buckets)? == 0 {
        buckets.clear();
    }
    Ok(Totals {
        requests: reader.total(site.as_str())?,
        sparkline: buckets.iter().map(Requests::total).collect(),
    })
}

pub(super) fn window(range: &TimeRange) -> Window {
    Window::new(range.start, range.bucket_width, range.buckets)
}

/// Ties go by name, so that a list does not shuffle between loads.
fn ranked<T: Ord>(counts: impl IntoIterator<Item = (T, u64)>) -> Vec<(T, u64)> {
    let mut counts = Vec::from_iter(counts);
    counts.sort_unstable_by(|a, b| b.1.cmp(&a.1).then_with(|| a.0.cmp(&b.0)));
    counts
}
