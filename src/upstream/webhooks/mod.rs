//! Sending the webhooks that the store has queued.
//!
//! A delivery leaves the queue only once its outcome is on disk, so a server that is killed sends it
//! again. A receiver may therefore get one twice, with the same `webhook-id`.

mod post;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use tokio::task::{self, JoinSet};

use self::post::Courier;
use super::guard::Guard;
use crate::access::AdminPermit;
use crate::config::ServerSettings;
use crate::names::SiteName;
use crate::store::{Attempt, Message, Retry, Store, StoreError};

/// Before the second, third and fourth attempt.
const PAUSES: [Duration; 3] =
    [Duration::from_secs(5), Duration::from_secs(30), Duration::from_mins(2)];

/// A receiver's way of saying that it will never want this delivery.
const NOT_ACCEPTABLE: u16 = 406;

/// Each site has at most one, so that its events arrive in order and a slow receiver takes one place.
const MAX_IN_FLIGHT: usize = 20;

/// How long to leave a failing database alone, and the longest sleep, since the clock may be changed.
const LONG_PAUSE: Duration = Duration::from_secs(30);

pub struct WebhookSender {
    store: Arc<Store>,
    courier: Courier,
}

#[derive(Default)]
struct InFlight {
    tasks: JoinSet<()>,
    sites: HashMap<task::Id, SiteName>,
}

impl WebhookSender {
    pub fn new(settings: &ServerSettings, store: Arc<Store>) -> Self {
        Self { store, courier: Courier::new(Guard::new(&settings.webhook_allow)) }
    }

    /// Runs for as long as the server does.
    pub async fn keep_sending(self: Arc<Self>) {
        let mut in_flight = InFlight::default();
        loop {
            let pause = self.start_due(&mut in_flight).await.unwrap_or_else(|error| {
                tracing::error!(%error, "cannot read the webhook queue");
                LONG_PAUSE
            });
            tokio::select! {
                Some(ended) = in_flight.tasks.join_next_with_id() => {
                    in_flight.sites.remove(&ended.map_or_else(|panic| panic.id(), |(id, ())| id));
                }
                () = self.store.delivery_queued() => {}
                () = tokio::time::sleep(pause) => {}
            }
        }
    }

    /// One more attempt, now. It is made and logged even if the caller leaves.
    pub async fn resend(
        self: &Arc<Self>,
        permit: AdminPermit,
        id: String,
    ) -> Result<Attempt, StoreError> {
        let message = self.store.run(move |store| store.message_to_resend(&permit, &id)).await?;
        let this = self.clone();
        let attempt = tokio::spawn(async move {
            let attempt = this.courier.post(&message).await;
            this.record(message, attempt, Retry::AsScheduled).await
        });
        attempt.await.map_err(std::io::Error::from)?
    }

    /// Returns how long it is until something else is due.
    async fn start_due(self: &Arc<Self>, in_flight: &mut InFlight) -> Result<Duration, StoreError> {
        let now = Timestamp::now();
        let (due, next) =
            self.store.run(move |store| store.due_deliveries(now, 2 * MAX_IN_FLIGHT)).await?;
        for message in due {
            let site = message.site.clone();
            let is_busy = in_flight.sites.values().any(|busy| *busy == site);
            if !is_busy && in_flight.sites.len() < MAX_IN_FLIGHT {
                let task = in_flight.tasks.spawn(self.clone().deliver(message));
                in_flight.sites.insert(task.id(), site);
            }
        }
        Ok(next.map_or(LONG_PAUSE, |next| now.duration_until(next).unsigned_abs().min(LONG_PAUSE)))
    }

    async fn deliver(self: Arc<Self>, message: Message) {
        let attempt = self.courier.post(&message).await;
        let retry = retry_after(attempt.status, message.scheduled_attempts, Timestamp::now());
        if !attempt.succeeded() && retry == Retry::Never {
            let Message { site, event, id, .. } = &message;
            let Attempt { status, error, .. } = &attempt;
            tracing::warn!(%site, event, id, status, error, "gave up on a webhook");
        }
        if let Err(error) = self.record(message, attempt, retry).await {
            // It is still due, and would otherwise be sent again and again without a pause.
            tracing::error!(%error, "cannot record a webhook's outcome");
            tokio::time::sleep(LONG_PAUSE).await;
        }
    }

    async fn record(
        &self,
        message: Message,
        attempt: Attempt,
        retry: Retry,
    ) -> Result<Attempt, StoreError> {
        let record =
            move |store: &Store| store.record_attempt(&message, &attempt, retry).map(|()| attempt);
        self.store.run(record).await
    }
}

fn retry_after(status: u16, earlier_attempts: usize, now: Timestamp) -> Retry {
    let pause = PAUSES.get(earlier_attempts).filter(|_| status != NOT_ACCEPTABLE);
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
