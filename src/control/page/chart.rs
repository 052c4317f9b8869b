//! Bar charts over time. In a template, `{{ chart|safe }}` draws one.
//!
//! Coordinates are percentages, so a chart fits any width without scaling its text.

use askama::Template;
use jiff::{SignedDuration, Timestamp};

use super::FormatNumber;

/// More bars would be too thin to hover over. Beyond this, days are grouped into weeks.
const MAX_BARS: usize = 130;
const MIN_COLUMNS: usize = 14;
const MAX_TIME_LABELS: usize = 8;
const DAY: SignedDuration = SignedDuration::from_hours(24);

/// One series of a stacked bar chart. `tone` is a class in `charts.css`.
#[derive(Clone, Copy)]
pub struct ChartSeries {
    pub name: &'static str,
    pub tone: &'static str,
}

#[derive(Template)]
#[template(path = "control/chart.html")]
pub struct Chart {
    title: &'static str,
    series: Vec<ChartSeries>,
    bars: Vec<Bar>,
    /// The value at the top of the y-axis.
    axis_max: u64,
}

struct Bar {
    /// The bar's position counted from the Unix epoch, for aligning labels to round times.
    epoch_index: usize,
    /// The label on the x-axis.
    short_time: String,
    /// The period in full, for the tooltip and the table.
    time: String,
    /// One value for each series, from the bottom up.
    values: Vec<u64>,
}

impl Chart {
    /// `merge` combines the values of buckets that share a bar.
    pub fn new<const N: usize>(
        title: &'static str,
        series: [ChartSeries; N],
        bucket_width: SignedDuration,
        buckets: impl Iterator<Item = (Timestamp, [u64; N])>,
        merge: fn(u64, u64) -> u64,
    ) -> Self {
        let buckets: Vec<_> = buckets.collect();
        let per_bar =
            if buckets.len() > MAX_BARS { 7 * buckets.len().div_ceil(7 * MAX_BARS) } else { 1 };
        let bar = |buckets: &[(Timestamp, [u64; N])]| {
            let (first, last) = (buckets[0].0, buckets[buckets.len() - 1].0);
            let value = |index: usize| buckets.iter().map(|bucket| bucket.1[index]).fold(0, merge);
            Bar {
                epoch_index: usize::try_from(first.as_second() / bucket_width.as_secs())
                    .unwrap_or(0)
                    / per_bar,
                short_time: short_time(first, bucket_width, per_bar),
                time: period(first, last, bucket_width),
                values: (0..N).map(value).collect(),
            }
        };
        let bars: Vec<_> = buckets.chunks(per_bar).map(bar).collect();
        let axis_max = round_axis_max(bars.iter().map(Bar::total).max().unwrap_or(0));
        Self { title, series: series.into(), bars, axis_max }
    }

    /// The chart's text alternative, for screen readers. The table below the chart has all values.
    fn summary(&self) -> String {
        let highest = self.bars.iter().max_by_key(|bar| bar.total());
        let peak = highest
            .map(|bar| format!(" The highest is {}, for {} UTC.", bar.total().grouped(), bar.time));
        format!("Bar chart: {}.{}", self.title, peak.unwrap_or_default())
    }

    /// The left edge and the width of a bar's column. If there are few bars, they are aligned right, not stretched.
    fn column(&self, index: usize) -> (f64, f64) {
        let columns = self.bars.len().max(MIN_COLUMNS);
        let index = index + columns - self.bars.len();
        (percent(index as u64, columns as u64), percent(1, columns as u64))
    }

    /// The tone, upper edge and height of each non-empty segment of a bar.
    fn segments(&self, bar: &Bar) -> Vec<(&'static str, f64, f64)> {
        let mut edge = 100.0;
        let filled = self.series.iter().zip(&bar.values).filter(|(_, value)| **value > 0);
        let segment = |(series, &value): (&ChartSeries, &u64)| {
            // A minimum height keeps one error among a million requests visible.
            let height = percent(value, self.axis_max).max(0.6);
            edge -= height;
            (series.tone, edge, height)
        };
        filled.map(segment).collect()
    }

    fn value_labels(&self) -> [(f64, String); 3] {
        [(0.0, self.axis_max), (50.0, self.axis_max / 2), (100.0, 0)]
            .map(|(y, value)| (y, compact(value)))
    }

    /// The x-axis labels, placed at whole hours or at midnight.
    fn time_labels(&self) -> Vec<(f64, &str)> {
        let count = self.bars.len();
        let step =
            [4, 8, 12, 16].into_iter().find(|step| step * MAX_TIME_LABELS >= count).unwrap_or(24);
        let first =
            self.bars.iter().take(step).position(|bar| bar.epoch_index % step == 0).unwrap_or(0);
        let labelled = self.bars.iter().enumerate().skip(first).step_by(step);
        labelled.map(|(index, bar)| (self.middle(index), &*bar.short_time)).collect()
    }

    fn middle(&self, index: usize) -> f64 {
        let (left, width) = self.column(index);
        left + width / 2.0
    }
}

impl Bar {
    fn total(&self) -> u64 {
        self.values.iter().sum()
    }
}

#[expect(clippy::cast_precision_loss, reason = "this is for drawing")]
pub(super) fn percent(part: u64, whole: u64) -> f64 {
    100.0 * part as f64 / whole.max(1) as f64
}

/// The smallest round number that is at least `highest`, and whose half is also round.
fn round_axis_max(highest: u64) -> u64 {
    let tops = (0..18).flat_map(|power| [2, 4, 6, 8, 10].map(|digit| digit * 10u64.pow(power)));
    tops.into_iter().find(|&top| top >= highest).unwrap_or(highest)
}

/// Abbreviates a round number: `500`, `20k`, `3M`.
fn compact(value: u64) -> String {
    match value {
        ..1000 => value.to_string(),
        1000..1_000_000 => format!("{}k", value / 1000),
        _ => format!("{}M", value / 1_000_000),
    }
}

fn short_time(time: Timestamp, bucket_width: SignedDuration, per_bar: usize) -> String {
    let format = match (per_bar, bucket_width.as_mins()) {
        (1, ..=30) => "%H:%M",
        (1, 31..=60) => "%a %H:%M",
        (1, _) => "%-d %b",
        _ => "%-d %b %Y",
    };
    time.strftime(format).to_string()
}

/// `first` and `last` are the starts of buckets.
fn period(first: Timestamp, last: Timestamp, bucket_width: SignedDuration) -> String {
    let date = |time: Timestamp| time.strftime("%-d %b %Y");
    if bucket_width < DAY {
        format!("{}–{}", first.strftime("%-d %b, %H:%M"), (last + bucket_width).strftime("%H:%M"))
    } else if first == last {
        date(first).to_string()
    } else {
        format!("{} – {}", date(first), date(last))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_axis_ends_at_a_round_number() {
        let tops =
            [0, 3, 10, 11, 999, 1001, 6_100_000].map(|highest| compact(round_axis_max(highest)));
        assert_eq!(tops, ["2", "4", "10", "20", "1k", "2k", "8M"]);
    }

    #[test]
    fn a_year_is_drawn_by_the_week_and_loses_nothing() {
        let days = (0..366).map(|day| (Timestamp::UNIX_EPOCH + DAY * day, [1]));
        let series = [ChartSeries { name: "Requests", tone: "main" }];
        let chart = Chart::new("Requests", series, DAY, days, u64::saturating_add);
        assert_eq!((chart.bars.len(), chart.bars.iter().map(Bar::total).sum::<u64>()), (53, 366));
        assert_eq!(chart.bars[0].time, "1 Jan 1970 – 7 Jan 1970");
    }
}
