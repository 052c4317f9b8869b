//! What happens on the server: Prometheus metrics, visit analytics, webhook statistics and task health.

pub mod analytics;
mod metrics;
mod per_thread;
mod task_health;
mod time_range;
pub mod webhooks;

use std::sync::Arc;

pub use self::analytics::Analytics;
pub use self::metrics::Metrics;
pub use self::task_health::TaskHealth;
pub use self::time_range::TimeRange;
use crate::config::ServerSettings;
use crate::names::SiteName;
use crate::store::Store;

/// Everything outside the store that keeps figures for each site.
#[derive(Clone)]
pub struct Activity {
    pub metrics: Arc<Metrics>,
    pub analytics: Arc<Analytics>,
}

impl Activity {
    pub fn open(settings: &ServerSettings, store: Arc<Store>) -> anyhow::Result<Self> {
        let metrics = Arc::new(Metrics::new()?);
        let analytics = Arc::new(Analytics::open(settings, store, metrics.clone())?);
        Ok(Self { metrics, analytics })
    }

    /// Removes a deleted site's figures. Blocks on the disk.
    pub fn remove_site(&self, site: &SiteName) {
        self.metrics.remove_site(site);
        self.analytics.remove_site(site);
    }
}
