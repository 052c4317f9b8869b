//! A Service's certificate: ordered through the daemon, or imported from another server.

use std::collections::HashMap;
use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rustls::pki_types::UnixTime;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use super::service::HostedService;
use super::state::{CertificateState, ServiceState};
use crate::config::Secret;
use crate::names::SiteName;
use crate::network::modes::CertificateSender;
use crate::network::node::{REFRESH_INTERVAL, retry_backoff};
use crate::network::tls::{ServerCertificate, covers, has_expired};

/// An imported certificate is replaced only this long before it expires. Let's Encrypt issues 50 a
/// week, so a server that has taken over must not order them all again.
const IMPORTED_RENEWAL_MARGIN: Duration = Duration::from_hours(30 * 24);
/// How often a certificate is checked for expiry. The check makes no network call.
const EXPIRY_CHECK_INTERVAL: Duration = Duration::from_mins(10);
const MAX_CONCURRENT_ORDERS: usize = 4;
/// An order releases its slot after this long. It can hang for minutes, and must not delay the
/// certificates that the daemon already has.
const SLOT_TIMEOUT: Duration = Duration::from_secs(2);

/// Limits concurrent certificate orders, and keeps the certificates that the daemon has returned.
pub struct CertificateOrders {
    slots: Semaphore,
    issued: Mutex<Issued>,
}

#[derive(Default)]
struct Issued {
    by_name: HashMap<SiteName, Secret>,
    subscriber: Option<CertificateSender>,
}

/// The inputs of `obtain_and_renew`, which is restarted when they change.
#[derive(PartialEq)]
struct Requirements {
    dns_name: String,
    may_order: bool,
    import_count: u64,
}

/// Imports a certificate from another server. It is ignored if our daemon has returned one, which
/// is never older.
pub fn import(service: &HostedService, pem: &Secret) -> anyhow::Result<()> {
    let certificate = ServerCertificate::from_pem(pem)?;
    if !service.context.orders.has_issued(&service.name) {
        service.certificate.store(Some(Arc::new(certificate)));
        service.update(|state| state.import_count += 1);
    }
    Ok(())
}

pub async fn keep_renewed(service: &HostedService) -> Infallible {
    loop {
        let requirements = service.state.wait_for(Requirements::of).await;
        tokio::select! {
            biased;
            () = service.context.withdrawn.cancelled() => std::future::pending().await,
            () = service.state.wait_until(|state| Requirements::of(state).as_ref() != Some(&requirements)) => {}
            never = obtain_and_renew(service, &requirements) => match never {},
        }
    }
}

async fn obtain_and_renew(service: &HostedService, requirements: &Requirements) -> Infallible {
    let is_replica = service.context.is_replica;
    let mut backoff = retry_backoff();
    let update_state = |if_invalid| {
        let is_valid = is_valid_for(service, &requirements.dns_name, Duration::ZERO);
        let new_state = if is_valid { CertificateState::Valid } else { if_invalid };
        service.update_and_sync(|state| state.certificate = new_state);
    };
    loop {
        update_state(if is_replica {
            CertificateState::AwaitingPrimary
        } else {
            CertificateState::Pending
        });
        let is_due = service.context.orders.has_issued(&service.name)
            || !is_valid_for(service, &requirements.dns_name, IMPORTED_RENEWAL_MARGIN);
        if is_replica || !requirements.may_order || !is_due {
            sleep(EXPIRY_CHECK_INTERVAL).await;
            continue;
        }
        // Boxed, so that an idle Service does not reserve memory for an order.
        match Box::pin(order(service, &requirements.dns_name)).await {
            Ok(()) => {
                update_state(CertificateState::Failed(
                    "tailscaled returned one that is not currently valid".into(),
                ));
                backoff.reset();
                sleep(REFRESH_INTERVAL).await;
            }
            Err(error) => {
                update_state(CertificateState::Failed(format!("{error:#}")));
                if service.state.get().certificate == CertificateState::Valid {
                    let name = &service.name;
                    tracing::warn!("cannot renew the certificate of svc:{name} yet: {error:#}");
                }
                sleep(backoff.next_delay()).await;
            }
        }
    }
}

async fn order(service: &HostedService, dns_name: &str) -> anyhow::Result<()> {
    let orders = &service.context.orders;
    let slot = if service.is_control_plane() { None } else { Some(orders.slots.acquire().await?) };
    let mut request = pin!(service.context.node.api.certificate(dns_name));
    let early = timeout(SLOT_TIMEOUT, &mut request).await;
    drop(slot);
    let pem = match early {
        Ok(outcome) => outcome?,
        Err(_) => request.await?,
    };
    service.certificate.store(Some(Arc::new(ServerCertificate::from_pem(&pem)?)));
    orders.record(&service.name, pem);
    Ok(())
}

fn is_valid_for(service: &HostedService, dns_name: &str, time: Duration) -> bool {
    let end = UnixTime::since_unix_epoch(Duration::from_secs(UnixTime::now().as_secs()) + time);
    let current = service.certificate.load();
    current
        .as_ref()
        .is_some_and(|current| covers(&current.leaf, dns_name) && !has_expired(&current.leaf, end))
}

impl Requirements {
    fn of(state: &ServiceState) -> Option<Self> {
        state.entry().map(|entry| Self {
            dns_name: entry.dns_name.clone(),
            may_order: entry.may_order_certificate,
            import_count: state.import_count,
        })
    }
}

impl Default for CertificateOrders {
    fn default() -> Self {
        Self { slots: Semaphore::new(MAX_CONCURRENT_ORDERS), issued: Mutex::default() }
    }
}

impl CertificateOrders {
    pub fn subscribe(&self, subscriber: CertificateSender) {
        let mut issued = self.issued.lock();
        for (name, pem) in &issued.by_name {
            _ = subscriber.send((name.clone(), pem.clone()));
        }
        issued.subscriber = Some(subscriber);
    }

    fn has_issued(&self, name: &SiteName) -> bool {
        self.issued.lock().by_name.contains_key(name)
    }

    fn record(&self, name: &SiteName, pem: Secret) {
        let mut issued = self.issued.lock();
        let is_new = issued.by_name.insert(name.clone(), pem.clone()).as_ref() != Some(&pem);
        if let Some(subscriber) = issued.subscriber.as_ref().filter(|_| is_new) {
            _ = subscriber.send((name.clone(), pem));
        }
    }
}
