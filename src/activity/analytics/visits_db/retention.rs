//! Removes data: a whole site, visitors' names after `visitor_days`, and old narrow periods.

use hashbrown::HashSet;
use jiff::Timestamp;
use rusqlite::{Connection, OptionalExtension};

use super::periods::{self, BLOCK, DAY, END_OF_TIME, HOUR, Kind, Periods, QUARTER, Slot, start_of};
use super::{change_tally, for_each_tally, site_id, tally};

/// Returns how many requests the site had.
pub fn purge(connection: &mut Connection, site: &str) -> rusqlite::Result<u64> {
    let database = connection.transaction()?;
    let delete = "DELETE FROM sites WHERE name = ? RETURNING requests";
    let requests = database.query_row(delete, [site], |row| row.get(0)).optional()?;
    database.commit()?;
    if requests.is_some() {
        erase_unused_visitors(connection)?;
    }
    Ok(requests.unwrap_or(0))
}

/// Removes a site's old data. A day's names are removed once the whole day is `visitor_days` ago, or with 0,
/// never. Call [`erase_unused_visitors`] afterwards.
pub fn expire(
    connection: &mut Connection,
    site: &str,
    now: Timestamp,
    visitor_days: u32,
) -> rusqlite::Result<()> {
    let now = periods::slot(now);
    let database = connection.transaction()?;
    let Some(site) = site_id(&database, site)? else { return Ok(()) };
    if visitor_days > 0 {
        let named_since = start_of(now, DAY).saturating_sub(u64::from(visitor_days) * DAY);
        anonymize(&database, site, named_since)?;
    }
    for kind in Kind::ALL {
        for width in [QUARTER, HOUR] {
            delete_before(&database, (site, kind), width, periods::kept_since(width, now))?;
        }
    }
    database.commit()
}

/// Removes the names that no tally refers to, from the database and from its WAL.
pub fn erase_unused_visitors(connection: &mut Connection) -> rusqlite::Result<()> {
    let database = connection.transaction()?;
    let mut unused: HashSet<u64> = ids(&database, "SELECT id FROM visitors")?;
    let blocks = Periods { width: BLOCK, from: 0, to: END_OF_TIME };
    for site in ids(&database, "SELECT id FROM sites")? {
        for_each_tally(&database, (site.cast_signed(), Kind::Visitors), blocks, |_, bytes| {
            tally::decode(bytes).for_each(|(id, _)| _ = unused.remove(&id));
        })?;
    }
    for id in unused {
        database.prepare_cached("DELETE FROM visitors WHERE id = ?")?.execute([id])?;
    }
    database.commit()?;
    // Each row that is fetched frees one page.
    connection.pragma_query(None, "incremental_vacuum", |_| Ok(()))?;
    connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |_| Ok(()))
}

fn anonymize(database: &Connection, site: i64, named_since: Slot) -> rusqlite::Result<()> {
    let visitors = (site, Kind::Visitors);
    let older = |width| Periods { width, from: 0, to: named_since };
    if tallies(database, site, older(DAY))?.is_empty() {
        return Ok(());
    }
    for &width in Kind::Visitors.widths() {
        for (start, entries) in tallies(database, site, older(width))? {
            let people = count_people(database, &entries)?;
            change_tally(database, (site, Kind::Headcount), (width, start), |headcount| {
                *headcount = vec![(0, headcount.first().map_or(people, |old| old.1.max(people)))];
            })?;
        }
        delete_before(database, visitors, width, named_since)?;
    }
    // One block began before the limit and reaches past it. Its later days keep their names.
    let rest = Periods { width: DAY, from: named_since, to: named_since.next_multiple_of(BLOCK) };
    for (start, of_day) in tallies(database, site, rest)? {
        change_tally(database, visitors, (BLOCK, start_of(start, BLOCK)), |of_block| {
            of_block.extend(of_day);
        })?;
    }
    Ok(())
}

/// The tallies of visitors, each with its start.
fn tallies(
    database: &Connection,
    site: i64,
    periods: Periods,
) -> rusqlite::Result<Vec<(Slot, Vec<tally::Entry>)>> {
    let mut tallies = Vec::new();
    for_each_tally(database, (site, Kind::Visitors), periods, |start, bytes| {
        tallies.push((start, tally::decode(bytes).collect()));
    })?;
    Ok(tallies)
}

fn count_people(database: &Connection, visitors: &[tally::Entry]) -> rusqlite::Result<u64> {
    let mut select = database.prepare_cached("SELECT login FROM visitors WHERE id = ?")?;
    let logins = visitors.iter().map(|(id, _)| select.query_row([id], |row| row.get(0)));
    Ok(logins.collect::<rusqlite::Result<HashSet<String>>>()?.len() as u64)
}

fn delete_before(
    database: &Connection,
    (site, kind): (i64, Kind),
    width: Slot,
    limit: Slot,
) -> rusqlite::Result<()> {
    let sql = "DELETE FROM tallies WHERE site = ? AND kind = ? AND width = ? AND start < ?";
    database.prepare_cached(sql)?.execute((site, kind, width, limit)).map(drop)
}

fn ids(database: &Connection, sql: &str) -> rusqlite::Result<HashSet<u64>> {
    database.prepare(sql)?.query_map([], |row| row.get(0))?.collect()
}
