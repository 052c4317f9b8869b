//! Decides whether a small blob is read inline, on the thread that serves the request.
//!
//! From the system's page cache, an inline read costs less than handing it to a blocking thread. From a
//! slow disk it would delay other requests, so one slow read starts a back-off.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

const SLOW: Duration = Duration::from_millis(2);
/// How many reads go to a blocking thread after a slow one.
const BACKOFF_READS: u32 = 200;

#[derive(Default)]
pub struct InlineReads {
    backoff_left: AtomicU32,
}

impl InlineReads {
    /// Runs and times `read`. Returns `None` during a back-off.
    pub fn attempt<T>(&self, read: impl FnOnce() -> Option<T>) -> Option<T> {
        if !self.is_allowed() {
            return None;
        }
        let started = Instant::now();
        read().inspect(|_| self.record(started.elapsed()))
    }

    fn is_allowed(&self) -> bool {
        self.backoff_left.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_err()
    }

    fn record(&self, duration: Duration) {
        if duration > SLOW {
            self.backoff_left.store(BACKOFF_READS, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_read_starts_a_backoff() {
        let reads = InlineReads::default();
        reads.record(SLOW / 2);
        assert!(reads.is_allowed());
        reads.record(SLOW * 2);
        assert!((0..BACKOFF_READS).all(|_| !reads.is_allowed()));
        assert!(reads.is_allowed());
    }
}
