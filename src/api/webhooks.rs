//! The webhook log: deliveries, their attempts, and statistics.

use serde::Serialize;
use utoipa::ToSchema;

use super::is_default;

#[derive(Serialize, ToSchema)]
pub struct WebhookLog {
    pub deliveries: Vec<DeliveryInfo>,
    pub page: usize,
    pub total_pages: usize,
    /// The time range of the statistics. It does not filter `deliveries`.
    pub range: String,
    /// Includes deliveries that have not been attempted yet.
    pub total: u64,
    pub succeeded: u64,
    pub failed: u64,
    pub time_series: Vec<TimeOutcomes>,
    pub events: Vec<EventCount>,
    /// Only the intervals in which a receiver responded.
    pub latency: Vec<TimeLatency>,
    pub latency_stats: LatencyStats,
}

#[derive(Serialize, ToSchema)]
pub struct DeliveryDetail {
    pub delivery: DeliveryInfo,
    pub attempts: Vec<DeliveryAttempt>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Resent)]
pub struct RetryReply {
    /// The status of the receiver's response, even if it is an error.
    pub status: u16,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Delivery)]
pub struct DeliveryInfo {
    pub webhook_id: String,
    pub event: String,
    pub site: String,
    pub url: String,
    pub attempts: usize,
    pub succeeded: bool,
    pub signed: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub first_attempt: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub last_attempt: Option<String>,
    /// Present while the delivery is queued.
    #[serde(skip_serializing_if = "is_default")]
    pub next_attempt: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct DeliveryAttempt {
    /// The attempt's number, starting at 1.
    pub attempt: usize,
    /// 0 if there was no response.
    pub status: u16,
    /// Why there was no response.
    pub error: String,
    #[schema(format = DateTime)]
    pub created_at: String,
    /// JSON, indented.
    pub payload: String,
    pub duration_ms: u64,
}

#[derive(Serialize, ToSchema)]
pub struct TimeOutcomes {
    #[schema(format = DateTime)]
    pub time: String,
    pub succeeded: u64,
    pub failed: u64,
}

#[derive(Serialize, ToSchema)]
pub struct EventCount {
    pub event: String,
    pub count: u64,
}

/// In milliseconds.
#[derive(Serialize, ToSchema)]
pub struct TimeLatency {
    #[schema(format = DateTime)]
    pub time: String,
    pub avg: u64,
    pub p95: u64,
    pub max: u64,
}

/// In milliseconds.
#[derive(Serialize, ToSchema)]
pub struct LatencyStats {
    pub min: u64,
    pub avg: u64,
    pub p95: u64,
    pub max: u64,
}
