//! Sends the webhooks that the store has queued.
//!
//! A delivery leaves the queue only once its result is on disk, so a server that is killed sends it
//! again. A receiver may therefore get one twice, with the same `webhook-id`.

mod client;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use tokio::task::{self, JoinSet};

use self::client::WebhookClient;
use super::guard::Guard;
use crate::access::AdminPermit;
use crate::config::ServerSettings;
use crate::names::SiteName;
use crate::store::{Attempt, PendingDelivery, Retry, StoreError, WebhookQueue, run_blocking};

/// Before the second, third and fourth attempt.
const RETRY_DELAYS: [Duration; 3] =
    [Duration::from_secs(5), Duration::from_secs(30), Duration::from_mins(2)];

/// With this status, a receiver declines a delivery for good.
const NOT_ACCEPTABLE: u16 = 406;

/// Each site has at most one delivery in flight. So its events arrive in order, and a slow receiver takes
/// only one slot.
const MAX_IN_FLIGHT: usize = 20;

/// The longest sleep, since the clock may be changed. It is also the delay after a database error.
const MAX_SLEEP: Duration = Duration::from_secs(30);

pub struct WebhookSender {
    queue: Arc<WebhookQueue>,
    client: WebhookClient,
}

#[derive(Default)]
struct InFlight {
    tasks: JoinSet<()>,
    sites: HashMap<task::Id, SiteName>,
}

impl WebhookSender {
    pub fn new(settings: &ServerSettings, queue: Arc<WebhookQueue>) -> Self {
        Self { queue, client: WebhookClient::new(Guard::new(&settings.webhook_allow)) }
    }

    /// Runs for as long as the server does.
    pub async fn run(self: Arc<Self>) {
        let mut in_flight = InFlight::default();
        loop {
            let pause = self.start_due(&mut in_flight).await.unwrap_or_else(|error| {
                tracing::error!(%error, "cannot read the webhook queue");
                MAX_SLEEP
            });
            tokio::select! {
                Some(ended) = in_flight.tasks.join_next_with_id() => {
                    in_flight.sites.remove(&ended.map_or_else(|panic| panic.id(), |(id, ())| id));
                }
                () = self.queue.changed() => {}
                () = tokio::time::sleep(pause) => {}
            }
        }
    }

    /// Makes one more attempt now. It is made and logged even if the caller disconnects.
    pub async fn resend(
        self: &Arc<Self>,
        permit: AdminPermit,
        id: String,
    ) -> Result<Attempt, StoreError> {
        let queue = self.queue.clone();
        let delivery = run_blocking(move || queue.prepare_resend(&permit, &id)).await?;
        let this = self.clone();
        let attempt = tokio::spawn(async move {
            let attempt = this.client.post(&delivery).await;
            this.record(delivery, attempt, Retry::AsScheduled).await
        });
        attempt.await.map_err(std::io::Error::from)?
    }

    /// Returns how long it is until something else is due.
    async fn start_due(self: &Arc<Self>, in_flight: &mut InFlight) -> Result<Duration, StoreError> {
        let (queue, now) = (self.queue.clone(), Timestamp::now());
        let (due, next) = run_blocking(move || queue.due(now, 2 * MAX_IN_FLIGHT)).await?;
        for delivery in due {
            let site = delivery.site.clone();
            let is_busy = in_flight.sites.values().any(|busy| *busy == site);
            if !is_busy && in_flight.sites.len() < MAX_IN_FLIGHT {
                let task = in_flight.tasks.spawn(self.clone().deliver(delivery));
                in_flight.sites.insert(task.id(), site);
            }
        }
        Ok(next.map_or(MAX_SLEEP, |next| now.duration_until(next).unsigned_abs().min(MAX_SLEEP)))
    }

    async fn deliver(self: Arc<Self>, delivery: PendingDelivery) {
        let attempt = self.client.post(&delivery).await;
        let retry = retry_after(attempt.status, delivery.scheduled_attempts, Timestamp::now());
        if !attempt.succeeded() && retry == Retry::Never {
            let PendingDelivery { site, event, id, .. } = &delivery;
            let Attempt { status, error, .. } = &attempt;
            tracing::warn!(%site, event, id, status, error, "gave up on a webhook");
        }
        if let Err(error) = self.record(delivery, attempt, retry).await {
            // It is still due, and would otherwise be sent again and again without a pause.
            tracing::error!(%error, "cannot record a webhook's outcome");
            tokio::time::sleep(MAX_SLEEP).await;
        }
    }

    async fn record(
        &self,
        delivery: PendingDelivery,
        attempt: Attempt,
        retry: Retry,
    ) -> Result<Attempt, StoreError> {
        let queue = self.queue.clone();
        run_blocking(move || queue.record_attempt(&delivery, &attempt, retry).map(|()| attempt))
            .await
    }
}

fn retry_after(status: u16, earlier_attempts: usize, now: Timestamp) -> Retry {
    let pause = RETRY_DELAYS.get(earlier_attempts).filter(|_| status != NOT_ACCEPTABLE);
    pause.map_or(Retry::Never, |&pause| Retry::At(now + pause))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn there_are_four_attempts_unless_the_receiver_declines() {
        let at = |second| Retry::At(Timestamp::from_second(second).unwrap());
        for status in [0, 302, 404, 500] {
            let retries =
                [0, 1, 2, 3].map(|earlier| retry_after(status, earlier, Timestamp::UNIX_EPOCH));
            assert_eq!(retries, [at(5), at(30), at(120), Retry::Never]);
        }
        assert_eq!(retry_after(406, 0, Timestamp::UNIX_EPOCH), Retry::Never);
    }
}
