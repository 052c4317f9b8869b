//! Which background tasks have crashed recently, for `/healthz`.

use std::collections::BTreeMap;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

#[derive(Default)]
pub struct TaskHealth {
    last_crash: Mutex<BTreeMap<&'static str, Instant>>,
}

impl TaskHealth {
    /// A task counts as healthy again once it has gone this long without a crash.
    pub const RECOVERY_TIME: Duration = Duration::from_mins(1);

    pub fn record_crash(&self, task: &'static str) {
        self.last_crash.lock().insert(task, Instant::now());
    }

    /// `None` if all tasks are healthy.
    pub fn problem(&self) -> Option<String> {
        let mut last_crash = self.last_crash.lock();
        last_crash.retain(|_, at| at.elapsed() < Self::RECOVERY_TIME);
        let names: Vec<_> = last_crash.keys().copied().collect();
        (!names.is_empty()).then(|| {
            format!(
                "a background task crashed within the last minute, and is being restarted: {}; \
                 this is a bug, and the log has the cause",
                names.join(", ")
            )
        })
    }
}
