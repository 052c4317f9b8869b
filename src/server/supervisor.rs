//! Runs the background tasks, and restarts any that crashes. `/healthz` reports each crash.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use crate::activity::TaskHealth;

/// Short, so that a revoked grant is not delayed for long. A task that always crashes logs once a second.
const RESTART_DELAY: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Supervisor {
    health: Arc<TaskHealth>,
}

impl Supervisor {
    pub fn health(&self) -> Arc<TaskHealth> {
        self.health.clone()
    }

    /// Runs `task` on `state`. The task must never return: that counts as a crash.
    pub fn spawn<S: Clone + Send + 'static, F: Future<Output = ()> + Send + 'static>(
        &self,
        name: &'static str,
        state: &S,
        task: impl Fn(S) -> F + Send + 'static,
    ) {
        let (health, state) = (self.health(), state.clone());
        tokio::spawn(async move {
            loop {
                let run = tokio::spawn(task(state.clone()));
                if run.await.is_err_and(|error| error.is_cancelled()) {
                    // The runtime is shutting down.
                    return;
                }
                report_crash(&health, name);
                tokio::time::sleep(RESTART_DELAY).await;
            }
        });
    }

    /// Repeats a blocking `step`, which returns how long to wait before the next one.
    ///
    /// It has a thread of its own, which the process does not wait for when it exits.
    pub fn repeat<S: Clone + Send + 'static>(
        &self,
        name: &'static str,
        state: &S,
        step: impl Fn(&S) -> Duration + Send + 'static,
    ) {
        let (health, state) = (self.health(), state.clone());
        thread::spawn(move || {
            loop {
                let delay = catch_unwind(AssertUnwindSafe(|| step(&state))).unwrap_or_else(|_| {
                    report_crash(&health, name);
                    RESTART_DELAY
                });
                thread::sleep(delay);
            }
        });
    }
}

/// The panic hook has already printed the cause.
fn report_crash(health: &TaskHealth, name: &'static str) {
    tracing::error!(task = name, "a background task crashed; restarting it");
    health.record_crash(name);
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
    use std::sync::mpsc;

    use tokio::time::sleep;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_task_that_panics_or_returns_is_restarted_and_reported_until_it_recovers() {
        let (supervisor, runs) = (Supervisor::default(), Arc::new(AtomicUsize::new(0)));
        assert_eq!(supervisor.health.problem(), None);
        supervisor.spawn("webhooks", &runs, async |runs: Arc<AtomicUsize>| {
            match runs.fetch_add(1, Relaxed) {
                0 => panic!("on purpose"),
                1 => {}
                _ => std::future::pending().await,
            }
        });

        sleep(10 * RESTART_DELAY).await;
        assert_eq!(runs.load(Relaxed), 3);
        assert!(supervisor.health.problem().unwrap().contains("webhooks"));

        sleep(TaskHealth::RECOVERY_TIME).await;
        assert_eq!((runs.load(Relaxed), supervisor.health.problem()), (3, None));
    }

    #[test]
    fn a_step_that_panics_is_reported_and_repeated() {
        let (supervisor, steps) = (Supervisor::default(), Arc::new(AtomicUsize::new(0)));
        let (sender, repeated) = mpsc::channel();
        supervisor.repeat("grants file", &steps, move |steps| {
            assert!(steps.fetch_add(1, Relaxed) > 0, "on purpose");
            sender.send(()).unwrap();
            Duration::MAX
        });
        repeated.recv_timeout(Duration::from_mins(1)).unwrap();
        assert!(supervisor.health.problem().unwrap().contains("grants file"));
    }
}
