//! A Service's certificate: ordered through the daemon, or handed in from another server.

use std::collections::HashMap;
use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rustls::pki_types::UnixTime;
use tokio::sync::Semaphore;
use tokio::sync::mpsc::UnboundedSender;
use tokio::time::{sleep, timeout};

use super::service::Service;
use super::state::{Certified, State};
use crate::config::Secret;
use crate::names::SiteName;
use crate::network::node::{REFRESH_INTERVAL, retry_pauses};
use crate::network::tls::{Certificate, covers, has_expired};

/// Let's Encrypt issues 50 a week, so a server that has taken over orders none before it must.
const RENEW_HANDED_IN: Duration = Duration::from_hours(30 * 24);
/// How soon the expiry of a certificate is noticed. Looking costs no call.
const EXPIRY_INTERVAL: Duration = Duration::from_mins(10);
const ORDERS_AT_ONCE: usize = 4;
/// An order can hang for minutes, and must not hold up those that the daemon has ready.
const TURN: Duration = Duration::from_secs(2);

/// What our daemon is asked for, and has given.
pub struct Orders {
    turns: Semaphore,
    given: Mutex<Given>,
}

#[derive(Default)]
struct Given {
    by_name: HashMap<SiteName, Secret>,
    observer: Option<UnboundedSender<(SiteName, Secret)>>,
}

/// What decides where the certificate comes from. A change starts the search anew.
#[derive(PartialEq)]
struct Need {
    dns_name: String,
    may_order: bool,
    handed_in: u64,
}

/// What our own daemon has given is never older than a copy from elsewhere.
pub fn hand_in(service: &Service, pem: &Secret) -> anyhow::Result<()> {
    let certificate = Certificate::from_pem(pem)?;
    if !service.shared.orders.has_given(&service.name) {
        service.certificate.store(Some(Arc::new(certificate)));
        service.update(|state| state.handed_in += 1);
    }
    Ok(())
}

pub async fn keep_fresh(service: &Service) -> Infallible {
    loop {
        let need = service.state.wait_for(Need::of).await;
        tokio::select! {
            biased;
            () = service.shared.withdrawn.cancelled() => std::future::pending().await,
            () = service.state.wait_until(|state| Need::of(state).as_ref() != Some(&need)) => {}
            never = meet(service, &need) => match never {},
        }
    }
}

async fn meet(service: &Service, need: &Need) -> Infallible {
    let is_replica = service.shared.is_replica;
    let mut backoff = retry_pauses();
    let note = |otherwise| {
        let is_valid = is_valid_for(service, &need.dns_name, Duration::ZERO);
        let certified = if is_valid { Certified::Yes } else { otherwise };
        service.update_daemon(|state| state.certificate = certified);
    };
    loop {
        note(if is_replica { Certified::NotHandedIn } else { Certified::NotYet });
        let is_due = service.shared.orders.has_given(&service.name)
            || !is_valid_for(service, &need.dns_name, RENEW_HANDED_IN);
        if is_replica || !need.may_order || !is_due {
            sleep(EXPIRY_INTERVAL).await;
            continue;
        }
        // Boxed, so that an idle Service does not keep an order's memory.
        match Box::pin(order(service, &need.dns_name)).await {
            Ok(()) => {
                note(Certified::Failed("tailscaled gave one that is not valid now".into()));
                backoff.reset();
                sleep(REFRESH_INTERVAL).await;
            }
            Err(error) => {
                note(Certified::Failed(format!("{error:#}")));
                if service.state.get().certificate == Certified::Yes {
                    let name = &service.name;
                    tracing::warn!("cannot renew the certificate of svc:{name} yet: {error:#}");
                }
                sleep(backoff.next_pause()).await;
            }
        }
    }
}

async fn order(service: &Service, dns_name: &str) -> anyhow::Result<()> {
    let orders = &service.shared.orders;
    let turn = if service.is_control_plane() { None } else { Some(orders.turns.acquire().await?) };
    let mut request = pin!(service.shared.node.api.certificate(dns_name));
    let early = timeout(TURN, &mut request).await;
    drop(turn);
    let pem = match early {
        Ok(outcome) => outcome?,
        Err(_) => request.await?,
    };
    service.certificate.store(Some(Arc::new(Certificate::from_pem(&pem)?)));
    orders.record(&service.name, pem);
    Ok(())
}

fn is_valid_for(service: &Service, dns_name: &str, time: Duration) -> bool {
    let end = UnixTime::since_unix_epoch(Duration::from_secs(UnixTime::now().as_secs()) + time);
    let held = service.certificate.load();
    held.as_ref().is_some_and(|held| covers(&held.leaf, dns_name) && !has_expired(&held.leaf, end))
}

impl Need {
    fn of(state: &State) -> Option<Self> {
        state.offer().map(|offer| Self {
            dns_name: offer.dns_name.clone(),
            may_order: offer.may_order_certificate,
            handed_in: state.handed_in,
        })
    }
}

impl Default for Orders {
    fn default() -> Self {
        Self { turns: Semaphore::new(ORDERS_AT_ONCE), given: Mutex::default() }
    }
}

impl Orders {
    pub fn send_to(&self, observer: UnboundedSender<(SiteName, Secret)>) {
        let mut given = self.given.lock();
        for (name, pem) in &given.by_name {
            _ = observer.send((name.clone(), pem.clone()));
        }
        given.observer = Some(observer);
    }

    fn has_given(&self, name: &SiteName) -> bool {
        self.given.lock().by_name.contains_key(name)
    }

    fn record(&self, name: &SiteName, pem: Secret) {
        let mut given = self.given.lock();
        let is_new = given.by_name.insert(name.clone(), pem.clone()).as_ref() != Some(&pem);
        if let Some(observer) = given.observer.as_ref().filter(|_| is_new) {
            _ = observer.send((name.clone(), pem));
        }
    }
}
