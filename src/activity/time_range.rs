//! The time range that a report covers, and the buckets that its series are counted in.

use jiff::tz::TimeZone;
use jiff::{SignedDuration, Span, Timestamp};

const ALL: &str = "all";
const DEFAULT: &str = "PT24H";
const MAX_YEARS: i16 = 10;

const HOUR: i64 = 3600;
const DAY: i64 = 24 * HOUR;
/// In seconds. A range takes the first that fits into it [`MIN_BUCKETS`] times, or else the last.
const WIDTHS: [i64; 9] =
    [DAY, 12 * HOUR, 8 * HOUR, 6 * HOUR, 4 * HOUR, 2 * HOUR, HOUR, HOUR / 2, HOUR / 4];
const MIN_BUCKETS: i64 = 64;

/// It starts at the start of a bucket, and ends with the bucket that contains the present.
#[derive(Clone, Debug)]
pub struct TimeRange {
    name: String,
    pub start: Timestamp,
    pub bucket_width: SignedDuration,
    pub buckets: usize,
}

#[derive(Debug, thiserror::Error)]
#[error("range too long: the limit is {MAX_YEARS} years; use range=all for everything")]
pub struct RangeTooLong;

impl TimeRange {
    /// `all`, or an ISO 8601 duration back from `now`. Anything else stands for the last 24 hours.
    pub fn parse(name: &str, now: Timestamp) -> Result<Self, RangeTooLong> {
        if name == ALL {
            return Ok(Self::between(ALL, Timestamp::UNIX_EPOCH, now));
        }
        let Some(span) = duration(name) else { return Self::parse(DEFAULT, now) };
        let before_now = |span: Span| {
            let then = now.to_zoned_datetime(TimeZone::UTC).checked_sub(span);
            then.map(|then| then.timestamp()).map_err(|_| RangeTooLong)
        };
        let start = before_now(span)?;
        if start < before_now(Span::new().years(MAX_YEARS))? {
            return Err(RangeTooLong);
        }
        Ok(Self::between(name, start, now))
    }

    pub(super) fn between(name: &str, start: Timestamp, end: Timestamp) -> Self {
        let (start, end) = (start.as_second(), end.as_second());
        let fits = |width: &i64| width * MIN_BUCKETS <= end - start;
        let width = WIDTHS.into_iter().find(fits).unwrap_or(HOUR / 4);
        Self {
            name: name.to_owned(),
            start: Timestamp::from_second(start - start % width).unwrap_or_default(),
            bucket_width: SignedDuration::from_secs(width),
            buckets: usize::try_from(end / width - start / width).unwrap_or(0) + 1,
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// A time outside the range goes to the nearer end.
    pub(super) fn bucket_of(&self, time: Timestamp) -> usize {
        let index = time.duration_since(self.start).as_secs() / self.bucket_width.as_secs();
        usize::try_from(index).unwrap_or(0).min(self.buckets - 1)
    }

    /// Gives each bucket its time. The series for `all` skips the empty buckets at its start.
    pub(super) fn series<T: Default + PartialEq>(&self, buckets: Vec<T>) -> Vec<(Timestamp, T)> {
        let times = std::iter::successors(Some(self.start), |time| Some(*time + self.bucket_width));
        let is_before_data = |(_, bucket): &(_, T)| self.name == ALL && *bucket == T::default();
        times.zip(buckets).skip_while(is_before_data).collect()
    }
}

/// jiff also reads signs, fractions and words such as `2 days`, which a range does not have.
fn duration(text: &str) -> Option<Span> {
    let is_plain = text.starts_with('P') && text.bytes().all(|byte| byte.is_ascii_alphanumeric());
    text.parse().ok().filter(|span: &Span| is_plain && !span.is_zero())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn range(name: &str) -> Result<TimeRange, RangeTooLong> {
        TimeRange::parse(name, "2026-03-31T04:03:12Z".parse().unwrap())
    }

    #[test]
    fn a_range_starts_with_a_whole_bucket_and_ends_with_the_present_one() {
        for (name, start, minutes, buckets) in [
            ("PT1H", "2026-03-31T03:00:00Z", 15, 5),
            ("PT24H", "2026-03-30T04:00:00Z", 15, 97),
            ("P7D", "2026-03-24T04:00:00Z", 120, 85),
            ("P1W", "2026-03-24T04:00:00Z", 120, 85),
            ("P30D", "2026-03-01T00:00:00Z", 480, 91),
            ("P1M", "2026-02-28T00:00:00Z", 480, 94),
            ("P1Y", "2025-03-31T00:00:00Z", 1440, 366),
            ("P1DT12H", "2026-03-29T16:00:00Z", 30, 73),
        ] {
            let range = range(name).unwrap();
            assert_eq!(
                (range.name(), &*range.start.to_string(), range.bucket_width.as_mins()),
                (name, start, minutes)
            );
            assert_eq!(range.buckets, buckets, "{name}");
        }
    }

    #[test]
    fn what_is_not_a_duration_is_the_last_day() {
        for name in ["", "P", "P0D", "-P1D", "PT1.5H", "7 days", "P1X", "ALL"] {
            assert_eq!(range(name).unwrap().name(), "PT24H", "{name}");
        }
    }

    #[test]
    fn ten_years_is_the_limit() {
        assert!(range("P10Y").is_ok());
        assert!(range("P10Y1D").is_err() && range("P15000Y").is_err());
    }
}
