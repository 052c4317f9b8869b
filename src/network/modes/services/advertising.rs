//! Syncs the daemon's serve config and advertised Services, and records the outcome for each
//! Service.
//!
//! The daemon accepts only whole lists, so a sync takes time in proportion to the number of
//! Services. Changes are therefore batched, and the pause between syncs grows with their duration.

use std::collections::{BTreeSet, HashSet};
use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use tokio::time::sleep;

use super::ServicesMode;
use super::serve_config::{ForwardTargets, MergedConfig, merge};
use super::service::HostedService;
use super::state::{CertificateState, DefinitionState, ServeEntry, ServeStatus, ServiceError};
use crate::network::node::{Forwarding, NodeState};
use crate::network::tailscale::DAEMON_TOO_OLD;

const MIN_PAUSE: Duration = Duration::from_millis(50);
/// Syncing takes at most a fifth of the time.
const PAUSE_FACTOR: u32 = 4;
/// There is no notification when another program changes the serve config, so it is polled.
const RECHECK_INTERVAL: Duration = Duration::from_secs(10);

/// What one sync should do with one Service.
struct ServicePlan {
    service: Arc<HostedService>,
    /// `svc:NAME`
    key: String,
    intent: Intent,
}

#[derive(PartialEq)]
enum Intent {
    Absent,
    Refused(ServiceError),
    /// In the serve config, but not advertised.
    Configured,
    Advertised,
}

/// Runs until the daemon stops or a call to it fails.
pub async fn run(mode: &ServicesMode) -> anyhow::Result<Infallible> {
    let context = &mode.context;
    let _clear = ClearOnDrop(mode);
    let mut node_changes = context.node.state.subscribe();
    loop {
        if !node_changes.borrow_and_update().is_running() {
            clear_serve_statuses(mode);
            context.node.state.wait_until(NodeState::is_running).await;
            warn_if_outdated(mode).await;
        }
        let started = Instant::now();
        sync(mode).await.context("cannot set up its Services")?;
        let pause = MIN_PAUSE.max(started.elapsed() * PAUSE_FACTOR);
        tokio::select! {
            () = sleep(pause) => {}
            () = context.withdrawn.cancelled(), if !context.withdrawn.is_cancelled() => {}
        }
        tokio::select! {
            () = context.daemon_sync_needed.notified() => {}
            _ = node_changes.changed() => {}
            () = sleep(RECHECK_INTERVAL) => {}
        }
    }
}

async fn sync(mode: &ServicesMode) -> anyhow::Result<()> {
    let node = &mode.context.node;
    let (plans, targets) = plan(mode);
    let Some((merged, advertised)) = apply(mode, &plans, &targets).await? else {
        mode.context.daemon_sync_needed.notify_one();
        return Ok(());
    };
    node.state.update(|state| {
        state.daemon.port_is_taken = merged.port_is_taken;
        let is_forwarded = targets.node.is_some() && !merged.port_is_taken;
        state.daemon.forwarding = is_forwarded.then(Forwarding::default);
    });
    if targets.node.is_none() {
        mode.node_endpoint.removed.cancel();
    }
    let state = node.state.get().clone();
    record_outcomes(plans, &state, &merged.ours, &advertised);
    Ok(())
}

/// A Service enters the serve config before it is advertised, because only then does the tailnet
/// let the node order its certificate.
fn plan(mode: &ServicesMode) -> (Vec<ServicePlan>, ForwardTargets) {
    let (is_tagged, dns_name) = {
        let node = mode.context.node.state.get();
        (node.daemon.status.is_tagged(), node.dns_name.clone().unwrap_or_default())
    };
    let mut targets =
        ForwardTargets { node: mode.node_endpoint.target(), ..ForwardTargets::default() };
    let plan_service = |service: Arc<HostedService>| {
        let (key, state) = (format!("svc:{}", service.name), service.state.get().clone());
        let intent = match (state.target.filter(|_| !service.is_withdrawn()), state.definition) {
            (None | Some(Err(_)), _) | (_, DefinitionState::Pending) => Intent::Absent,
            (_, DefinitionState::OwnedByOther(owner)) => {
                Intent::Refused(ServiceError::OwnedByOther(owner))
            }
            _ if !is_tagged => Intent::Refused(ServiceError::Untagged),
            _ if dns_name.split('.').next() == Some(service.name.as_str()) => {
                Intent::Refused(ServiceError::NameConflictsWithNode)
            }
            (Some(Ok(target)), _) => {
                targets.services.insert(key.clone(), target);
                if state.certificate == CertificateState::Valid {
                    Intent::Advertised
                } else {
                    Intent::Configured
                }
            }
        };
        ServicePlan { service, key, intent }
    };
    let plans = mode.all().into_iter().map(plan_service).collect();
    (plans, targets)
}

/// Returns the new serve config and advertised Services, or `None` if another program changed the
/// serve config concurrently.
///
/// A Service is advertised only while it has a serve config entry, because that entry is how we
/// recognize it as ours.
async fn apply(
    mode: &ServicesMode,
    plans: &[ServicePlan],
    targets: &ForwardTargets,
) -> anyhow::Result<Option<(MergedConfig, BTreeSet<String>)>> {
    let (node, loopback) = (&mode.context.node, &mode.context.loopback);
    let is_ours = |target| node.is_managed() || loopback.may_replace(target);
    let (current, version) = node.api.serve_config().await?;
    let merged = merge(&current, targets, is_ours);

    let ready = plans.iter().filter(|plan| plan.intent == Intent::Advertised).map(|plan| &plan.key);
    let ready: BTreeSet<_> = ready.filter(|key| merged.ours.contains(*key)).cloned().collect();
    let before = node.api.advertised_services().await?;
    let mut advertised = before.clone();
    advertised.retain(|key| ready.contains(key) || !merged.ours.contains(key));
    if advertised != before {
        node.api.advertise_services(&advertised).await?;
    }
    if merged.has_changed {
        if !node.api.replace_serve_config(&merged.config, version).await? {
            return Ok(None);
        }
        // An old daemon silently drops settings that it does not support.
        ensure!(
            !merge(&node.api.serve_config().await?.0, targets, is_ours).has_changed,
            DAEMON_TOO_OLD
        );
    }
    if !ready.is_subset(&advertised) && !mode.context.withdrawn.is_cancelled() {
        advertised.extend(ready);
        node.api.advertise_services(&advertised).await?;
    }
    Ok(Some((merged, advertised)))
}

fn record_outcomes(
    plans: Vec<ServicePlan>,
    node: &NodeState,
    ours: &BTreeSet<String>,
    advertised: &BTreeSet<String>,
) {
    let (status, suffix) = (&node.daemon.status, node.dns_suffix().unwrap_or_default());
    let approved = status.approved_services();
    let certifiable: HashSet<_> = status.certificate_names().iter().collect();
    for ServicePlan { service, key, intent } in plans {
        let dns_name = format!("{}.{suffix}", service.name);
        let serve_status = match intent {
            Intent::Absent => None,
            Intent::Refused(error) => Some(ServeStatus::Rejected(error)),
            _ if !ours.contains(&key) => Some(ServeStatus::Rejected(ServiceError::AlreadyServed)),
            Intent::Configured | Intent::Advertised => Some(ServeStatus::Configured(ServeEntry {
                may_order_certificate: certifiable.contains(&dns_name),
                dns_name,
                is_advertised: advertised.contains(&key),
                is_approved: approved.contains(service.name.as_str()),
            })),
        };
        service.update(|state| state.serve_status = serve_status);
    }
}

async fn warn_if_outdated(mode: &ServicesMode) {
    let node = &mode.context.node;
    let address = node.state.get().daemon.status.addresses().first().copied();
    if let Some(address) = address
        && node.api.ignores_service_grants(address).await
    {
        node.warn(
            "this tailscaled is too old to tell grants on a Service, so only those on the node \
             count; install Tailscale 1.102 or later",
        );
    }
}

fn clear_serve_statuses(mode: &ServicesMode) {
    for service in mode.all() {
        service.update(|state| state.serve_status = None);
    }
}

struct ClearOnDrop<'a>(&'a ServicesMode);

impl Drop for ClearOnDrop<'_> {
    fn drop(&mut self) {
        clear_serve_statuses(self.0);
    }
}
