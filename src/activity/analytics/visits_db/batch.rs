//! Adds counts to the database. Each has a time of its own, so visits of the past can be added too.

use std::collections::{BTreeMap, HashMap};
use std::mem;

use jiff::Timestamp;
use rusqlite::{OptionalExtension, Transaction};

use super::periods::{self, BLOCK, DAY, Kind, Slot, start_of};
use super::{PathList, StatusClass, Visitor, change_tally};

/// The most new paths for each site and list, in each of the widest periods. So a scanner cannot fill the
/// disk, and new pages are listed again in the next period.
pub const MAX_NEW_PATHS: u64 = 10_000;

/// One transaction.
pub struct Batch<'a> {
    database: Transaction<'a>,
    now: Slot,
    /// The ids of a visitor, and of their operating system if it is known.
    visitor_ids: HashMap<Visitor, (u64, Option<u64>)>,
    requests_for_unlisted_paths: u64,
    site: Site,
}

/// What has been added for the current site.
#[derive(Default)]
struct Site {
    id: i64,
    requests: u64,
    /// Slot, key and count.
    counts: BTreeMap<Kind, Vec<(Slot, u64, u64)>>,
    path_ids: [HashMap<String, u64>; PathList::ALL.len()],
    /// By kind and the start of a block.
    new_paths: BTreeMap<(Kind, Slot), u64>,
}

impl<'a> Batch<'a> {
    pub(super) fn new(database: Transaction<'a>, now: Timestamp) -> Self {
        Self {
            database,
            now: periods::slot(now),
            visitor_ids: HashMap::new(),
            requests_for_unlisted_paths: 0,
            site: Site::default(),
        }
    }

    /// What `add` adds is counted for `site`.
    pub fn add_to_site(
        &mut self,
        site: &str,
        add: impl FnOnce(&mut Self) -> rusqlite::Result<()>,
    ) -> rusqlite::Result<()> {
        self.site.id = self.id_of_name("sites", site)?;
        add(self)?;
        let Site { id, requests, counts, .. } = mem::take(&mut self.site);
        self.database
            .prepare_cached("UPDATE sites SET requests = requests + ? WHERE id = ?")?
            .execute((requests, id))?;
        counts.into_iter().try_for_each(|(kind, counts)| self.write(id, kind, counts))
    }

    pub fn add_requests(&mut self, at: Timestamp, class: StatusClass, count: u64) {
        self.site.requests += count;
        self.push(Kind::Traffic, at, class as u64, count);
    }

    pub fn add_visitor(
        &mut self,
        at: Timestamp,
        visitor: &Visitor,
        count: u64,
    ) -> rusqlite::Result<()> {
        let (id, system) = self.visitor_ids(visitor)?;
        self.push(Kind::Visitors, at, id, count);
        if let Some(system) = system {
            self.push(Kind::Systems, at, system, count);
        }
        Ok(())
    }

    /// `path` is decoded.
    pub fn add_path(
        &mut self,
        at: Timestamp,
        list: PathList,
        path: &str,
        count: u64,
    ) -> rusqlite::Result<()> {
        match self.path_id(at, list, path)? {
            Some(id) => self.push(list.kind(), at, id, count),
            None => self.requests_for_unlisted_paths += count,
        }
        Ok(())
    }

    /// Returns how many requests were for paths past [`MAX_NEW_PATHS`].
    pub fn commit(self) -> rusqlite::Result<u64> {
        self.database.commit()?;
        Ok(self.requests_for_unlisted_paths)
    }

    fn push(&mut self, kind: Kind, at: Timestamp, key: u64, count: u64) {
        if count > 0 {
            self.site.counts.entry(kind).or_default().push((periods::slot(at), key, count));
        }
    }

    fn write(
        &self,
        site: i64,
        kind: Kind,
        mut counts: Vec<(Slot, u64, u64)>,
    ) -> rusqlite::Result<()> {
        counts.sort_by_key(|count| count.0);
        for &width in kind.widths() {
            let entry = |&(slot, key, count): &_| match kind {
                // Blocks serve only ranges that are counted in days.
                Kind::Traffic if width == BLOCK => {
                    (periods::traffic_key(start_of(slot, DAY), key), count)
                }
                Kind::Traffic => (periods::traffic_key(slot, key), count),
                _ => (key, count),
            };
            let kept_since = periods::kept_since(width, self.now);
            let kept = &counts[counts.partition_point(|count| count.0 < kept_since)..];
            for period in kept.chunk_by(|a, b| a.0 / width == b.0 / width) {
                let start = start_of(period[0].0, width);
                change_tally(&self.database, (site, kind), (width, start), |entries| {
                    entries.extend(period.iter().map(entry));
                })?;
            }
        }
        Ok(())
    }

    fn visitor_ids(&mut self, visitor: &Visitor) -> rusqlite::Result<(u64, Option<u64>)> {
        if let Some(ids) = self.visitor_ids.get(visitor) {
            return Ok(*ids);
        }
        let Visitor { login, name, avatar_url, device, os } = visitor;
        let id = self
            .database
            .prepare_cached(
                "INSERT INTO visitors (login, device, os, name, avatar_url) VALUES (?, ?, ?, ?, ?)
                 ON CONFLICT DO UPDATE SET name = excluded.name, avatar_url = excluded.avatar_url RETURNING id",
            )?
            .query_row((login, device, os, name, avatar_url), |row| row.get(0))?;
        let system = (!os.is_empty()).then(|| self.id_of_name("systems", os)).transpose()?;
        let ids = (id, system.map(i64::cast_unsigned));
        self.visitor_ids.insert(visitor.clone(), ids);
        Ok(ids)
    }

    fn id_of_name(&self, table: &'static str, name: &str) -> rusqlite::Result<i64> {
        let sql = format!(
            "INSERT INTO {table} (name) VALUES (?) ON CONFLICT DO UPDATE SET name = name RETURNING id"
        );
        self.database.prepare_cached(&sql)?.query_row([name], |row| row.get(0))
    }

    /// `None` for a new path that there is no room for.
    fn path_id(
        &mut self,
        at: Timestamp,
        list: PathList,
        path: &str,
    ) -> rusqlite::Result<Option<u64>> {
        if let Some(&id) = self.site.path_ids[list as usize].get(path) {
            return Ok(Some(id));
        }
        let known = self
            .database
            .prepare_cached("SELECT id FROM paths WHERE site = ? AND kind = ? AND path = ?")?
            .query_row((self.site.id, list.kind(), path), |row| row.get(0))
            .optional()?;
        let id = match known {
            Some(id) => Some(id),
            None => self.insert_path(list.kind(), path, start_of(periods::slot(at), BLOCK))?,
        };
        self.site.path_ids[list as usize].extend(id.map(|id| (path.to_owned(), id)));
        Ok(id)
    }

    fn insert_path(
        &mut self,
        kind: Kind,
        path: &str,
        block: Slot,
    ) -> rusqlite::Result<Option<u64>> {
        let site = self.site.id;
        let so_far = match self.site.new_paths.get(&(kind, block)) {
            Some(&count) => count,
            None => self
                .database
                .prepare_cached(
                    "SELECT count(*) FROM paths WHERE site = ? AND kind = ? AND since = ?",
                )?
                .query_row((site, kind, block), |row| row.get(0))?,
        };
        self.site.new_paths.insert((kind, block), so_far + 1);
        if so_far >= MAX_NEW_PATHS {
            return Ok(None);
        }
        self.database
            .prepare_cached("INSERT INTO paths (site, kind, path, since) VALUES (?, ?, ?, ?)")?
            .execute((site, kind, path, block))?;
        Ok(Some(self.database.last_insert_rowid().cast_unsigned()))
    }
}
