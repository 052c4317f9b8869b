//! Statistics of the webhook deliveries in a time range.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use jiff::Timestamp;

use crate::activity::TimeRange;
use crate::store::{DeliveryOutcome, StoreError, WebhookLog};

pub struct WebhookStatistics {
    /// Includes deliveries that have not been attempted yet.
    pub total: u64,
    pub outcomes: Outcomes,
    pub series: Vec<(Timestamp, Outcomes)>,
    /// The most frequent first.
    pub events: Vec<(String, u64)>,
    pub latency: Option<Latency>,
    pub latency_series: Vec<(Timestamp, Option<Latency>)>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub struct Outcomes {
    pub succeeded: u64,
    pub failed: u64,
}

/// In milliseconds, over the attempts that got a response.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Latency {
    pub min: u64,
    pub mean: u64,
    pub p95: u64,
    pub max: u64,
}

impl WebhookStatistics {
    /// Blocks on the disk.
    pub fn gather(log: &WebhookLog, range: &TimeRange) -> Result<Self, StoreError> {
        let (mut outcomes, mut events) = (Outcomes::default(), BTreeMap::<String, u64>::new());
        let mut buckets = vec![Outcomes::default(); range.buckets];
        log.for_each_delivery(range.start, |at, event, outcome| {
            *events.entry(event.to_owned()).or_default() += 1;
            outcomes.add(outcome);
            buckets[range.bucket_of(at)].add(outcome);
        })?;
        let mut events = Vec::from_iter(events);
        events.sort_by_key(|event| Reverse(event.1));

        let mut durations = vec![Vec::new(); range.buckets];
        for (at, milliseconds) in log.response_times(range.start)? {
            durations[range.bucket_of(at)].push(milliseconds);
        }
        Ok(Self {
            total: events.iter().map(|event| event.1).sum(),
            outcomes,
            series: range.series(buckets),
            events,
            latency: Latency::of(durations.concat()),
            latency_series: range.series(durations.into_iter().map(Latency::of).collect()),
        })
    }
}

impl Outcomes {
    fn add(&mut self, outcome: Option<DeliveryOutcome>) {
        self.succeeded += u64::from(outcome == Some(DeliveryOutcome::Succeeded));
        self.failed += u64::from(outcome == Some(DeliveryOutcome::Failed));
    }
}

impl Latency {
    fn of(mut durations: Vec<u64>) -> Option<Self> {
        durations.sort_unstable();
        let (&min, &max, count) = (durations.first()?, durations.last()?, durations.len());
        let mean = (durations.iter().sum::<u64>() + count as u64 / 2) / count as u64;
        Some(Self { min, mean, p95: durations[(count * 95).div_ceil(100) - 1], max })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_95th_percentile_is_by_nearest_rank() {
        let of_forty = Latency { min: 1, mean: 21, p95: 38, max: 40 };
        assert_eq!(Latency::of((1..=40).rev().collect()), Some(of_forty));
        assert_eq!(Latency::of(vec![7]), Some(Latency { min: 7, mean: 7, p95: 7, max: 7 }));
        assert_eq!(Latency::of(Vec::new()), None);
    }
}
