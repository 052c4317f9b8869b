//! Converts the webhook log to the types of the API.

use jiff::Timestamp;

use super::{Log, indented_payload, redacted_url};
use crate::activity::webhooks::{Latency, Outcomes};
use crate::api::{
    DeliveryAttempt, DeliveryDetail, DeliveryInfo, EventCount, LatencyStats, TimeLatency,
    TimeOutcomes, WebhookLog,
};
use crate::store::{Attempt, DeliveryRecord};

pub(super) fn webhook_log(Log { deliveries, paging, range, statistics }: &Log) -> WebhookLog {
    let outcomes = |&(time, Outcomes { succeeded, failed }): &(Timestamp, _)| TimeOutcomes {
        time: time.to_string(),
        succeeded,
        failed,
    };
    let latency = |&(time, latency): &(Timestamp, Option<Latency>)| {
        let Latency { mean, p95, max, .. } = latency?;
        Some(TimeLatency { time: time.to_string(), avg: mean, p95, max })
    };
    let event = |(event, count)| EventCount { event, count };
    let Latency { min, mean, p95, max } = statistics.latency.unwrap_or_default();
    WebhookLog {
        deliveries: deliveries.iter().map(delivery_info).collect(),
        page: paging.page,
        total_pages: paging.total_pages,
        range: range.name().to_owned(),
        total: statistics.total,
        succeeded: statistics.outcomes.succeeded,
        failed: statistics.outcomes.failed,
        time_series: statistics.series.iter().map(outcomes).collect(),
        events: statistics.events.iter().cloned().map(event).collect(),
        latency: statistics.latency_series.iter().filter_map(latency).collect(),
        latency_stats: LatencyStats { min, avg: mean, p95, max },
    }
}

pub fn delivery_detail(delivery: &DeliveryRecord) -> DeliveryDetail {
    let attempt = |(number, attempt): (usize, &Attempt)| DeliveryAttempt {
        attempt: number,
        status: attempt.status,
        error: attempt.error.clone(),
        created_at: to_the_second(attempt.at),
        payload: indented_payload(delivery),
        duration_ms: attempt.duration_ms,
    };
    let attempts = (1..).zip(&delivery.attempts).map(attempt).collect();
    DeliveryDetail { delivery: delivery_info(delivery), attempts }
}

fn delivery_info(delivery: &DeliveryRecord) -> DeliveryInfo {
    DeliveryInfo {
        webhook_id: delivery.id.clone(),
        event: delivery.event.clone(),
        site: delivery.site.to_string(),
        url: redacted_url(delivery),
        attempts: delivery.attempts.len(),
        succeeded: delivery.succeeded,
        signed: delivery.signed,
        first_attempt: delivery.attempts.first().map(|first| to_the_second(first.at)),
        last_attempt: delivery.attempts.last().map(|last| to_the_second(last.at)),
        next_attempt: delivery.next_attempt.map(to_the_second),
    }
}

fn to_the_second(time: Timestamp) -> String {
    format!("{time:.0}")
}
