//! What happens on the server: counted for Prometheus, kept as analytics, and summed up for the webhook log.

pub mod analytics;
mod metrics;
mod per_thread;
mod range;
pub mod webhooks;

pub use analytics::Analytics;
pub use metrics::Metrics;
pub use range::Range;
