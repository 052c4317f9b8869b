//! The kinds of tally, the periods that they are kept for, and which of those make up a range.

use jiff::{SignedDuration, Timestamp};
use rusqlite::ToSql;
use rusqlite::types::ToSqlOutput;

/// A quarter of an hour, counted from 1970.
pub type Slot = u64;

const SECONDS_PER_SLOT: u64 = 900;

/// The widths of periods. Each divides the next.
pub const QUARTER: Slot = 1;
pub const HOUR: Slot = 4 * QUARTER;
pub const DAY: Slot = 24 * HOUR;
pub const BLOCK: Slot = 16 * DAY;

/// Later than any period, and small enough for SQLite.
pub const END_OF_TIME: Slot = 1 << 40;

/// The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    /// Keyed by slot and class of status: see [`traffic_key`].
    Traffic = 0,
    /// These four are keyed by the id of a row in the table of that name, or in `paths`.
    Visitors = 1,
    Systems = 2,
    Pages = 3,
    Missing = 4,
    /// Replaces a tally of visitors when that is anonymized. Its one entry is the number of people in it.
    Headcount = 5,
}

/// The periods of one width that start within `from..to`.
#[derive(Clone, Copy)]
pub struct Periods {
    pub width: Slot,
    pub from: Slot,
    pub to: Slot,
}

/// Buckets of equal width, from some time until now.
#[derive(Clone, Copy)]
pub struct Window {
    pub(super) start: Slot,
    pub(super) bucket_width: Slot,
    pub buckets: usize,
}

impl Kind {
    pub const ALL: [Self; 6] =
        [Self::Traffic, Self::Visitors, Self::Systems, Self::Pages, Self::Missing, Self::Headcount];

    /// Traffic needs no narrow periods, since its keys tell the time.
    pub fn widths(self) -> &'static [Slot] {
        if self == Self::Traffic { &[DAY, BLOCK] } else { &[QUARTER, HOUR, DAY, BLOCK] }
    }
}

impl ToSql for Kind {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        Ok((*self as u8).into())
    }
}

impl Window {
    /// `start` is a multiple of `bucket_width`. It may lie within an hour only for the last 64 hours, and
    /// within a day only for the last 64 days: see [`kept_since`].
    pub fn new(start: Timestamp, bucket_width: SignedDuration, buckets: usize) -> Self {
        let bucket_width = bucket_width.as_secs().unsigned_abs() / SECONDS_PER_SLOT;
        Self { start: slot(start), bucket_width, buckets }
    }

    /// Narrow periods from the start up to the first wider one, and so on. The newest is whole, because
    /// every count goes into all widths at once.
    pub(super) fn cover(self, kind: Kind) -> Vec<Periods> {
        let is_finer_than_days = kind == Kind::Traffic && self.bucket_width < DAY;
        let widths = if is_finer_than_days { &[DAY] } else { kind.widths() };
        let mut from = start_of(self.start, widths[0]);
        let mut cover = Vec::new();
        for (index, &width) in widths.iter().enumerate() {
            let to = widths.get(index + 1).map_or(END_OF_TIME, |&next| from.next_multiple_of(next));
            cover.extend((from < to).then_some(Periods { width, from, to }));
            from = to;
        }
        cover
    }
}

pub fn slot(time: Timestamp) -> Slot {
    u64::try_from(time.as_second()).unwrap_or(0) / SECONDS_PER_SLOT
}

pub fn start_of(slot: Slot, width: Slot) -> Slot {
    slot - slot % width
}

/// Only short ranges have narrow buckets, so narrow periods are of use only while they are young.
pub fn kept_since(width: Slot, now: Slot) -> Slot {
    match width {
        QUARTER => now.saturating_sub(3 * DAY),
        HOUR => now.saturating_sub(66 * DAY),
        _ => 0,
    }
}

pub fn traffic_key(slot: Slot, class: u64) -> u64 {
    slot * 4 + class
}

/// The slot and the class.
pub fn split_traffic_key(key: u64) -> (Slot, usize) {
    (key / 4, (key % 4) as usize)
}
