//! Single-flight: concurrent requests with the same key share one task and its result, or its error.

use std::collections::HashMap;
use std::hash::Hash;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use parking_lot::Mutex;

use super::UpstreamError;

pub struct SingleFlight<K, T>(Arc<Mutex<HashMap<K, SharedTask<T>>>>);

type SharedTask<T> = Shared<BoxFuture<'static, Result<T, UpstreamError>>>;

impl<K: Clone + Eq + Hash + Send + 'static, T: Clone + Send + Sync + 'static> SingleFlight<K, T> {
    pub fn new() -> Self {
        Self(Arc::default())
    }

    /// Spawns `work`, unless a task is already running for `key`. The task finishes even if every
    /// caller stops waiting. If it panics, its callers get an error and the next call starts a new task.
    pub fn run(
        &self,
        key: K,
        work: impl Future<Output = Result<T, UpstreamError>> + Send + 'static,
    ) -> SharedTask<T> {
        let spawn = |key: &K| {
            let (running, key) = (self.0.clone(), key.clone());
            let task = tokio::spawn(async move {
                let result = AssertUnwindSafe(work).catch_unwind().await;
                running.lock().remove(&key);
                result.unwrap_or_else(|_| {
                    tracing::error!("a call to another server panicked");
                    Err(UpstreamError::Internal)
                })
            });
            task.map(|joined| joined.unwrap_or(Err(UpstreamError::Internal))).boxed().shared()
        };
        self.0.lock().entry(key).or_insert_with_key(spawn).clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_panic_fails_the_waiting_callers_and_the_next_call_starts_again() {
        let tasks = SingleFlight::<_, u8>::new();
        let first = tasks.run("key", async { panic!("on purpose") });
        let second = tasks.run("key", async { Ok(2) });
        assert!(matches!(first.await, Err(UpstreamError::Internal)));
        assert!(matches!(second.await, Err(UpstreamError::Internal)));
        assert_eq!(tasks.run("key", async { Ok(3) }).await.unwrap(), 3);
    }
}
