//! The Prometheus series. Their names, labels and buckets are Go tspages'.

use std::time::Duration;

use hashbrown::HashMap;
use http::StatusCode;
use prometheus::core::Collector;
use prometheus::local::{LocalHistogram, LocalIntCounter};
use prometheus::proto::{Metric, MetricFamily};
use prometheus::{
    Gauge, Histogram, HistogramVec, IntCounter, IntCounterVec, IntGauge, Registry, TextEncoder,
    exponential_buckets, histogram_opts, opts,
};

use super::per_thread::PerThread;
use crate::access::MetricsScope;
use crate::names::SiteName;
use crate::store::SyncStatus;

const SIZES: &str = "tspages_deployment_size_bytes";
const DROPPED: &str = "tspages_analytics_dropped_total";
const DAMAGE: &str = "tspages_damaged_reads_total";
const DURATION_BUCKETS: [f64; 11] =
    [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0];

pub struct Metrics {
    registry: Registry,
    requests: IntCounterVec,
    durations: HistogramVec,
    deployments: IntCounterVec,
    deployment_sizes: Histogram,
    dropped: IntCounterVec,
    /// The shared series take a lock and contended atomics, so requests reach them only at a scrape.
    unreported: PerThread<HashMap<SiteName, SiteRequests>>,
}

/// One thread's requests to one site since the last scrape.
struct SiteRequests {
    statuses: Vec<(StatusCode, LocalIntCounter)>,
    durations: LocalHistogram,
}

/// Why analytics dropped a visit, or a part of one.
#[derive(Clone, Copy)]
pub enum DropReason {
    BufferFull,
    PathTooLong,
    TooManyPaths,
    WriteFailed,
}

impl Metrics {
    pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

    pub fn new() -> prometheus::Result<Self> {
        let registry = Registry::new();
        #[cfg(target_os = "linux")]
        registry.register(Box::new(prometheus::process_collector::ProcessCollector::for_self()))?;

        let requests = opts!("tspages_http_requests_total", "Requests to sites.");
        let durations = histogram_opts!(
            "tspages_http_request_duration_seconds",
            "Time until a site's response is ready to send.",
            DURATION_BUCKETS.to_vec()
        );
        let deployments =
            opts!("tspages_deployments_total", "Successful uploads, activated or not.");
        let sizes = histogram_opts!(
            SIZES,
            "Unpacked size of successful uploads.",
            exponential_buckets(1024.0, 4.0, 8)?
        );
        let dropped = opts!(DROPPED, "Visits that analytics left out, in part or whole.");
        let metrics = Self {
            requests: register(&registry, IntCounterVec::new(requests, &["site", "status"])?)?,
            durations: register(&registry, HistogramVec::new(durations, &["site"])?)?,
            deployments: register(&registry, IntCounterVec::new(deployments, &["site"])?)?,
            deployment_sizes: register(&registry, Histogram::with_opts(sizes)?)?,
            dropped: register(&registry, IntCounterVec::new(dropped, &["reason"])?)?,
            unreported: PerThread::default(),
            registry,
        };
        // An alert on an increase needs the series to exist beforehand.
        for reason in [
            DropReason::BufferFull,
            DropReason::PathTooLong,
            DropReason::TooManyPaths,
            DropReason::WriteFailed,
        ] {
            metrics.count_dropped(reason, 0);
        }
        Ok(metrics)
    }

    /// Call it only for sites that exist. Otherwise any caller could create unlimited labels.
    pub fn count_request(&self, site: &SiteName, status: StatusCode, elapsed: Duration) {
        self.unreported.update(|sites| {
            let requests = match sites.get_mut(site) {
                Some(requests) => requests,
                None => sites.entry(site.clone()).or_insert(SiteRequests {
                    statuses: Vec::new(),
                    durations: self.durations.with_label_values(&[site.as_str()]).local(),
                }),
            };
            requests.durations.observe(elapsed.as_secs_f64());
            if let Some((_, count)) = requests.statuses.iter().find(|seen| seen.0 == status) {
                count.inc();
            } else {
                let count = self.requests.with_label_values(&[site.as_str(), status.as_str()]);
                count.inc();
                requests.statuses.push((status, count.local()));
            }
        });
    }

    pub(super) fn count_dropped(&self, reason: DropReason, count: u64) {
        let label = match reason {
            DropReason::BufferFull => "buffer_full",
            DropReason::PathTooLong => "path_too_long",
            DropReason::TooManyPaths => "too_many_paths",
            DropReason::WriteFailed => "write_failed",
        };
        self.dropped.with_label_values(&[label]).inc_by(count);
    }

    #[expect(clippy::cast_precision_loss, reason = "exact up to 9 PB")]
    pub fn count_deployment(&self, site: &SiteName, size_bytes: u64) {
        self.deployments.with_label_values(&[site.as_str()]).inc();
        self.deployment_sizes.observe(size_bytes as f64);
    }

    /// Drops the series of a deleted site.
    pub fn remove_site(&self, site: &SiteName) {
        self.unreported.for_each(|sites| _ = sites.remove(site));
        // Removing a series that does not exist fails, which is fine.
        for status in 100..600 {
            let _ = self.requests.remove_label_values(&[site.as_str(), &status.to_string()]);
        }
        let _ = self.durations.remove_label_values(&[site.as_str()]);
        let _ = self.deployments.remove_label_values(&[site.as_str()]);
    }

    /// Shows only the sites in `scope`, of which `sites_active` are ready.
    pub fn render(
        &self,
        scope: &MetricsScope,
        sites_active: usize,
        damaged_reads: u64,
        bucket: Option<SyncStatus>,
    ) -> prometheus::Result<String> {
        self.unreported.for_each(|sites| sites.values().for_each(SiteRequests::report));
        let mut families = self.registry.gather();
        let damage =
            IntCounter::new(DAMAGE, "Reads that found stored content damaged or missing.")?;
        damage.inc_by(damaged_reads);
        families.extend(damage.collect());
        for family in &mut families {
            family
                .mut_metric()
                .retain(|metric| site_of(metric).is_none_or(|site| scope.covers(&site)));
        }
        // These have no site label, so they cannot be narrowed.
        let is_shown = |family: &MetricFamily| {
            ![SIZES, DROPPED, DAMAGE].contains(&family.name()) || scope.covers_every_site()
        };
        families.retain(|family| !family.get_metric().is_empty() && is_shown(family));

        let gauge = IntGauge::new("tspages_sites_active", "Sites whose address is ready.")?;
        gauge.set(sites_active.try_into().unwrap_or(i64::MAX));
        families.extend(gauge.collect());
        if let Some(status) = bucket {
            let help = "Time since this server was last known to be in sync with its bucket.";
            let lag = Gauge::new("tspages_bucket_lag_seconds", help)?;
            lag.set(status.since_sync.as_secs_f64());
            families.extend(lag.collect());
        }
        TextEncoder::new().encode_to_string(&families)
    }
}

impl SiteRequests {
    fn report(&self) {
        self.durations.flush();
        self.statuses.iter().for_each(|(_, count)| count.flush());
    }
}

fn site_of(metric: &Metric) -> Option<SiteName> {
    metric.get_label().iter().find(|label| label.name() == "site")?.value().parse().ok()
}

fn register<C: Collector + Clone + 'static>(
    registry: &Registry,
    collector: C,
) -> prometheus::Result<C> {
    registry.register(Box::new(collector.clone()))?;
    Ok(collector)
}
