//! Adds up the tallies of a range.

use std::cmp::Reverse;
use std::path::Path;

use hashbrown::HashMap;
use rusqlite::{Connection, OpenFlags, OptionalExtension};

use super::periods::{Kind, Window, split_traffic_key};
use super::{PathList, Requests, Visitor, for_each_tally, site_id, tally};

/// Reads in one transaction, so it does not see later writes.
pub struct Reader(Connection);

/// Who made the requests of a range.
pub struct Audience {
    /// Oldest record first. Anonymized visitors are left out.
    pub visitors: Vec<(Visitor, u64)>,
    pub systems: Vec<(String, u64)>,
    /// There were at least this many people, according to the anonymized periods.
    pub min_people: usize,
}

#[derive(Debug, Default)]
pub struct RankedPaths {
    pub distinct: usize,
    pub top: Vec<(String, u64)>,
}

impl Reader {
    pub fn open(path: &Path) -> rusqlite::Result<Self> {
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connection = Connection::open_with_flags(path, flags)?;
        connection.execute_batch("BEGIN")?;
        Ok(Self(connection))
    }

    /// The requests since counting began.
    pub fn total(&self, site: &str) -> rusqlite::Result<u64> {
        let mut select = self.0.prepare_cached("SELECT requests FROM sites WHERE name = ?")?;
        Ok(select.query_row([site], |row| row.get(0)).optional()?.unwrap_or(0))
    }

    /// Adds a site's requests to the window's `buckets`, and returns how many they were.
    pub fn add_traffic(
        &self,
        site: &str,
        window: Window,
        buckets: &mut [Requests],
    ) -> rusqlite::Result<u64> {
        let mut total = 0;
        self.for_each_entry(site, Kind::Traffic, window, |key, count| {
            let (slot, class) = split_traffic_key(key);
            let Some(since_start) = slot.checked_sub(window.start) else { return };
            // What lies past the end came while the report was being made, or before the clock was set back.
            let index = usize::try_from(since_start / window.bucket_width).unwrap_or(usize::MAX);
            buckets[index.min(window.buckets - 1)].0[class] += count;
            total += count;
        })?;
        Ok(total)
    }

    pub fn audience<'a>(
        &self,
        sites: impl Iterator<Item = &'a str>,
        window: Window,
    ) -> rusqlite::Result<Audience> {
        let (mut visitors, mut systems) = (HashMap::new(), HashMap::new());
        let mut min_people = 0;
        for site in sites {
            self.add_up(site, Kind::Visitors, window, &mut visitors)?;
            self.add_up(site, Kind::Systems, window, &mut systems)?;
            self.for_each_entry(site, Kind::Headcount, window, |_, people| {
                min_people = min_people.max(people);
            })?;
        }
        let mut visitors = Vec::from_iter(visitors);
        visitors.sort_unstable();
        Ok(Audience {
            visitors: look_up(visitors, |id| self.visitor(id))?,
            systems: look_up(systems, |id| self.text("SELECT name FROM systems WHERE id = ?", id))?,
            min_people: min_people.try_into().unwrap_or(usize::MAX),
        })
    }

    /// Of paths with the same count, the one first seen comes first.
    pub fn paths(
        &self,
        site: &str,
        list: PathList,
        window: Window,
        top: usize,
    ) -> rusqlite::Result<RankedPaths> {
        let mut counts = HashMap::new();
        self.add_up(site, list.kind(), window, &mut counts)?;
        let mut counts = Vec::from_iter(counts);
        counts.sort_unstable_by_key(|&(id, count)| (Reverse(count), id));
        let distinct = counts.len();
        counts.truncate(top);
        let top = look_up(counts, |id| self.text("SELECT path FROM paths WHERE id = ?", id))?;
        Ok(RankedPaths { distinct, top })
    }

    fn add_up(
        &self,
        site: &str,
        kind: Kind,
        window: Window,
        counts: &mut HashMap<u64, u64>,
    ) -> rusqlite::Result<()> {
        self.for_each_entry(site, kind, window, |id, count| *counts.entry(id).or_default() += count)
    }

    fn for_each_entry(
        &self,
        site: &str,
        kind: Kind,
        window: Window,
        mut visit: impl FnMut(u64, u64),
    ) -> rusqlite::Result<()> {
        let Some(site) = site_id(&self.0, site)? else { return Ok(()) };
        window.cover(kind).into_iter().try_for_each(|periods| {
            for_each_tally(&self.0, (site, kind), periods, |_, bytes| {
                tally::decode(bytes).for_each(|(key, count)| visit(key, count));
            })
        })
    }

    fn visitor(&self, id: u64) -> rusqlite::Result<Visitor> {
        let sql = "SELECT login, name, avatar_url, device, os FROM visitors WHERE id = ?";
        self.0.prepare_cached(sql)?.query_row([id], |row| {
            let (login, name, avatar_url, device, os) = row.try_into()?;
            Ok(Visitor { login, name, avatar_url, device, os })
        })
    }

    fn text(&self, sql: &str, id: u64) -> rusqlite::Result<String> {
        self.0.prepare_cached(sql)?.query_row([id], |row| row.get(0))
    }
}

fn look_up<T>(
    counts: impl IntoIterator<Item = tally::Entry>,
    find: impl Fn(u64) -> rusqlite::Result<T>,
) -> rusqlite::Result<Vec<(T, u64)>> {
    counts.into_iter().map(|(id, count)| Ok((find(id)?, count))).collect()
}
