//! Renders the webhook log and a delivery as pages.

use askama::Template;
use http::StatusCode;

use super::{Log, indented_payload, redacted_url};
use crate::api::EventName;
use crate::control::dashboard::range;
use crate::control::page::{Chart, ChartSeries, FormatNumber, FormatTime, Layout, NavLink, Page};
use crate::store::{Attempt, DeliveryFilter, DeliveryOutcome, DeliveryRecord};

#[derive(Template)]
#[template(path = "control/webhooks/log.html")]
pub struct LogPage {
    layout: Layout,
    log: Log,
    is_filtered: bool,
    ranges: Vec<NavLink>,
    statuses: Vec<NavLink>,
    events: Vec<NavLink>,
    outcomes: Chart,
    latencies: Chart,
}

#[derive(Template)]
#[template(path = "control/webhooks/delivery.html")]
pub struct DeliveryPage {
    pub layout: Layout,
    pub delivery: DeliveryRecord,
}

impl LogPage {
    pub(super) fn new(page: &Page, layout: Layout, log: Log, filter: &DeliveryFilter) -> Self {
        let status = match filter.outcome {
            None => "",
            Some(DeliveryOutcome::Succeeded) => "succeeded",
            Some(DeliveryOutcome::Failed) => "failed",
        };
        let statuses = [("All", ""), ("Delivered", "succeeded"), ("Failed", "failed")];
        let mut events = vec![("All events", "")];
        events.extend(EventName::WEBHOOK_EVENTS.map(|event| (event.as_str(), event.as_str())));
        Self {
            layout,
            is_filtered: filter.event.is_some() || filter.outcome.is_some(),
            ranges: range::choices(page, &log.range),
            statuses: page.choices("status", status, &statuses),
            events: page.choices("event", filter.event.as_deref().unwrap_or_default(), &events),
            outcomes: outcomes(&log),
            latencies: latencies(&log),
            log,
        }
    }

    fn mean_latency(&self) -> String {
        self.log
            .statistics
            .latency
            .map_or("–".to_owned(), |latency| latency.mean.grouped() + " ms")
    }
}

fn outcomes(Log { statistics, range, .. }: &Log) -> Chart {
    let series = [
        ChartSeries { name: "Delivered", tone: "success" },
        ChartSeries { name: "Failed", tone: "failure" },
    ];
    let buckets = statistics.series.iter().map(|(time, all)| (*time, [all.succeeded, all.failed]));
    Chart::new("Deliveries", series, range.bucket_width, buckets, u64::saturating_add)
}

fn latencies(Log { statistics, range, .. }: &Log) -> Chart {
    let series = [ChartSeries { name: "Slowest, in ms", tone: "main" }];
    let buckets = statistics.latency_series.iter();
    let buckets = buckets.map(|(time, latency)| (*time, [latency.unwrap_or_default().max]));
    Chart::new("Response time", series, range.bucket_width, buckets, u64::max)
}

/// The tone and the text of a delivery's badge.
fn state(delivery: &DeliveryRecord) -> (&'static str, &'static str) {
    match (delivery.succeeded, delivery.next_attempt, delivery.attempts.len()) {
        (true, ..) => ("good", "Delivered"),
        (false, Some(_), 0) => ("plain", "Queued"),
        (false, Some(_), _) => ("warn", "Retrying"),
        (false, None, _) => ("bad", "Failed"),
    }
}

/// The receiver's host. Lists leave out the URL's path, which often contains a secret.
fn receiver(delivery: &DeliveryRecord) -> String {
    redacted_url(delivery).split('/').nth(2).unwrap_or_default().to_owned()
}

/// `503 Service Unavailable`, or why there was no response.
fn result(attempt: &Attempt) -> String {
    StatusCode::from_u16(attempt.status).map_or_else(
        |_| attempt.error.clone(),
        |status| format!("{} {}", attempt.status, status.canonical_reason().unwrap_or_default()),
    )
}
