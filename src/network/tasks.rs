//! Stops the server if one of the network's long-lived tasks dies.
//!
//! Otherwise a site would go offline while the server still looked healthy. A dead task is not
//! restarted, because a panic may have left the state that it shares with other tasks inconsistent.
//! Instead the other tasks shut down gracefully, and the error names the task that died.

use std::any::Any;
use std::convert::Infallible;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use anyhow::anyhow;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

#[derive(Clone)]
pub struct TaskMonitor {
    stop: CancellationToken,
    spawned: TaskTracker,
    first_error: Arc<Mutex<Option<anyhow::Error>>>,
}

impl TaskMonitor {
    pub fn new(server_stop: &CancellationToken) -> Self {
        let spawned = TaskTracker::new();
        // A closed tracker can still spawn, and its `wait` returns whenever it is empty.
        spawned.close();
        Self { stop: server_stop.child_token(), spawned, first_error: Arc::default() }
    }

    /// Cancelled when the server is told to stop, or when a task fails.
    pub fn stop_token(&self) -> &CancellationToken {
        &self.stop
    }

    /// Runs a task that should return only after the stop token is cancelled.
    pub fn watch(
        &self,
        name: &str,
        task: impl Future<Output = ()> + Send,
    ) -> impl Future<Output = ()> + Send {
        let task = Box::pin(task);
        async move { self.run(name, &self.stop, task).await }
    }

    /// Runs an endless loop, and drops it when the stop token is cancelled.
    pub fn watch_loop(
        &self,
        name: &str,
        task: impl Future<Output = Infallible> + Send,
    ) -> impl Future<Output = ()> + Send {
        self.watch(name, self.stop.run_until_cancelled(task).map(drop))
    }

    /// Like [`Self::watch`], on a new Tokio task.
    pub fn spawn(&self, name: String, task: impl Future<Output = ()> + Send + 'static) {
        self.spawn_until(name, self.stop.clone(), task);
    }

    /// Spawns a task that should return only after `until`, a child of the stop token, is cancelled.
    pub fn spawn_until(
        &self,
        name: String,
        until: CancellationToken,
        task: impl Future<Output = ()> + Send + 'static,
    ) {
        let (monitor, task) = (self.clone(), Box::pin(task));
        self.spawned.spawn(async move { monitor.run(&name, &until, task).await });
    }

    /// Starts the shutdown. [`Self::finish`] returns the first error that was passed here.
    pub fn fail(&self, error: anyhow::Error) {
        self.first_error.lock().get_or_insert(error);
        self.stop.cancel();
    }

    pub async fn wait_for_spawned(&self) {
        self.spawned.wait().await;
    }

    /// Waits for the spawned tasks, and returns the first error.
    pub async fn finish(&self) -> anyhow::Result<()> {
        self.wait_for_spawned().await;
        self.first_error.lock().take().map_or(Ok(()), Err)
    }

    async fn run(&self, name: &str, until: &CancellationToken, task: BoxFuture<'_, ()>) {
        let error = match AssertUnwindSafe(task).catch_unwind().await {
            Ok(()) if until.is_cancelled() => return,
            Ok(()) => anyhow!("the network task `{name}` ended unexpectedly"),
            Err(panic) => anyhow!("the network task `{name}` panicked: {}", panic_message(&*panic)),
        };
        // Logged now, because draining connections delays the returned error.
        tracing::error!("{error}; shutting down");
        self.fail(error);
    }
}

fn panic_message(panic: &(dyn Any + Send)) -> &str {
    let formatted = panic.downcast_ref::<String>().map(String::as_str);
    formatted.or_else(|| panic.downcast_ref::<&str>().copied()).unwrap_or("no message")
}
