//! Formats times, sizes and counts for display. These are methods, so that templates can call them.

use askama::filters::Safe;
use jiff::Timestamp;

use crate::web::readable_size;

const EXACT: &str = "%-d %b %Y, %H:%M:%S UTC";

pub trait FormatTime {
    /// A `<time>` that says "5 minutes ago", with the exact time as its tooltip.
    fn ago(&self) -> Safe<String>;

    /// A `<time>` to the second. `page.js` converts it to the reader's time zone.
    fn exact(&self) -> Safe<String>;
}

pub trait FormatNumber: Copy + TryInto<u64> {
    /// `12,345`
    fn grouped(self) -> String {
        let mut digits = self.try_into().unwrap_or_default().to_string();
        for position in (1..digits.len()).rev().skip(2).step_by(3) {
            digits.insert(position, ',');
        }
        digits
    }

    /// `1 file`, `12,345 files`
    fn counted(self, noun: &str) -> String {
        let ending = if self.try_into().is_ok_and(|count| count == 1) { "" } else { "s" };
        format!("{} {noun}{ending}", self.grouped())
    }

    fn in_bytes(self) -> String {
        readable_size(self.try_into().unwrap_or_default())
    }
}

impl FormatNumber for u64 {}
impl FormatNumber for usize {}

impl FormatTime for Timestamp {
    fn ago(&self) -> Safe<String> {
        let (exact, text) = (self.strftime(EXACT), ago(*self, Timestamp::now()));
        Safe(format!(r#"<time datetime="{self:.0}" title="{exact}">{text}</time>"#))
    }

    fn exact(&self) -> Safe<String> {
        Safe(format!(r#"<time datetime="{self:.0}" data-exact>{}</time>"#, self.strftime(EXACT)))
    }
}

fn ago(then: Timestamp, now: Timestamp) -> String {
    let minutes = u64::try_from(now.duration_since(then).as_mins()).unwrap_or(0);
    let (hours, days) = (minutes / 60, minutes / (24 * 60));
    match (days, hours, minutes) {
        (0, 0, 0) => "just now".to_owned(),
        (0, 0, _) => minutes.counted("minute") + " ago",
        (0, _, _) => hours.counted("hour") + " ago",
        (1..30, _, _) => days.counted("day") + " ago",
        _ => then.strftime("%-d %b %Y").to_string(),
    }
}

#[cfg(test)]
mod tests {
    use jiff::SignedDuration;

    use super::*;

    #[test]
    fn numbers_are_grouped_and_sizes_take_the_largest_unit() {
        let grouped = [0u64, 999, 1000, 123_456, 1_234_567].map(FormatNumber::grouped);
        assert_eq!(grouped, ["0", "999", "1,000", "123,456", "1,234,567"]);
        let sizes = [0u64, 1023, 1024, 1536, (1 << 20) - 1, 3 << 30].map(FormatNumber::in_bytes);
        assert_eq!(sizes, ["0 B", "1023 B", "1.0 KB", "1.5 KB", "1.0 MB", "3.0 GB"]);
    }

    #[test]
    fn recent_times_are_relative_and_old_ones_are_dates() {
        let now: Timestamp = "2026-03-31T12:00:00Z".parse().unwrap();
        let texts = [-5, 0, 1, 59, 60, 47 * 60, 30 * 24 * 60]
            .map(|minutes| ago(now - SignedDuration::from_mins(minutes), now));
        let expected =
            "just now, just now, 1 minute ago, 59 minutes ago, 1 hour ago, 1 day ago, 1 Mar 2026";
        assert_eq!(texts.join(", "), expected);
    }
}
