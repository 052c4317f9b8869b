//! Creates and deletes Service definitions on the tailnet, through Tailscale's API.
//!
//! A Service is deleted only if two checks show that it is ours. First, its annotation names our
//! control plane, which remains true after a take-over. Second, the state folder lists it, so that
//! a server started by mistake, with the same secret and no sites, deletes nothing.
//!
//! A Service whose annotation names another control plane is never advertised. With the same tags
//! the tailnet would approve this node, and a deployer here could hijack the other server's site.

use std::collections::{HashMap, HashSet};
use std::convert::Infallible;
use std::time::Duration;

use serde_json::json;
use tokio::time::{Instant, sleep_until, timeout_at};

use super::ServicesMode;
use super::owned::OwnedServices;
use super::service::HostedService;
use super::state::DefinitionState;
use crate::names::SiteName;
use crate::network::backoff::Backoff;
use crate::network::node::OAUTH_CLIENT_HINT;
use crate::network::tailscale::{ServiceDefinition, TailscaleApi, TailscaleApiError};

const OWNER_ANNOTATION: &str = "tspages/control-plane";
/// How often the Services are listed, and so how soon one that somebody deleted is recreated.
const RELIST_INTERVAL: Duration = Duration::from_mins(5);

/// Reconciles the definitions with the open Services, from one listing of the tailnet to the next.
struct Reconciler<'a> {
    mode: &'a ServicesMode,
    api: &'a TailscaleApi,
    /// Each Service on the tailnet, with the control plane that created it, if any.
    defined: HashMap<SiteName, Option<String>>,
    owned: OwnedServices,
    /// Names that are not retried before the next listing.
    refused: HashSet<SiteName>,
}

pub async fn run(mode: &ServicesMode, api: &TailscaleApi) -> Infallible {
    let mut backoff = Backoff::new(Duration::from_secs(2), RELIST_INTERVAL);
    loop {
        let Err(error) = reconcile(mode, api, &mut backoff).await else { continue };
        let error = format!("{error:#}");
        mode.context.node.warn(&format!(
            "cannot define or remove Services, and will try again ({error}); {OAUTH_CLIENT_HINT}"
        ));
        let retry = Instant::now() + backoff.next_delay();
        // Until the retry, also mark newly opened Services as failed: their deploys are waiting.
        loop {
            for service in mode.all() {
                service.update_and_sync(|state| {
                    if state.is_in_use() && !state.definition.is_known() {
                        state.definition = DefinitionState::Failed(error.clone());
                    }
                });
            }
            if timeout_at(retry, mode.context.definition_sync_needed.notified()).await.is_err() {
                break;
            }
        }
    }
}

/// Returns when it is time to list the Services again.
async fn reconcile(
    mode: &ServicesMode,
    api: &TailscaleApi,
    backoff: &mut Backoff,
) -> anyhow::Result<()> {
    let mut reconciler = Reconciler::list(mode, api).await?;
    let mut end = Instant::now() + RELIST_INTERVAL;
    loop {
        let had_refusals = !reconciler.refused.is_empty();
        reconciler.sync().await?;
        if reconciler.refused.is_empty() {
            backoff.reset();
        } else if !had_refusals {
            end = end.min(Instant::now() + backoff.next_delay());
        }
        tokio::select! {
            biased;
            () = sleep_until(end) => return Ok(()),
            () = mode.context.definition_sync_needed.notified() => {}
        }
    }
}

impl<'a> Reconciler<'a> {
    async fn list(mode: &'a ServicesMode, api: &'a TailscaleApi) -> anyhow::Result<Self> {
        let owned = OwnedServices::read(mode.node_context.folder.join("defined")).await?;
        // Services that this server has served before start without waiting for the API.
        for service in mode.all().iter().filter(|service| owned.names.contains(&service.name)) {
            service.update_and_sync(|state| {
                if state.definition == DefinitionState::Pending {
                    state.definition = DefinitionState::Unknown;
                }
            });
        }
        let entry = |found: &ServiceDefinition| {
            Some((found.name.strip_prefix("svc:")?.parse().ok()?, owner_of(found)))
        };
        let defined = api.services().await?.iter().filter_map(entry).collect();
        Ok(Self { mode, api, defined, owned, refused: HashSet::new() })
    }

    async fn sync(&mut self) -> anyhow::Result<()> {
        let mut in_use = self.mode.all();
        in_use.retain(|service| service.state.get().is_in_use());
        in_use.sort_by_key(|service| !service.is_control_plane());
        for service in &in_use {
            if !self.refused.contains(&service.name) {
                self.define(service).await?;
            }
        }
        let in_use: HashSet<_> = in_use.iter().map(|service| &service.name).collect();
        let is_unused = |name: &&SiteName| !in_use.contains(name) && !self.refused.contains(*name);
        let unused: Vec<_> = self.owned.names.iter().filter(is_unused).cloned().collect();
        for name in unused {
            self.remove(&name).await?;
        }
        Ok(())
    }

    async fn define(&mut self, service: &HostedService) -> anyhow::Result<()> {
        let definition = match self.find_or_create(&service.name).await {
            Ok(Some(owner)) if !self.is_this_server(Some(&owner)) => {
                self.refused.insert(service.name.clone());
                DefinitionState::OwnedByOther(owner)
            }
            Ok(_) => DefinitionState::Exists,
            Err(error) => DefinitionState::Failed(self.record_refusal(error, &service.name)?),
        };
        service.update_and_sync(|state| state.definition = definition);
        Ok(())
    }

    /// Returns the control plane that created the Service, if any.
    async fn find_or_create(&mut self, name: &SiteName) -> anyhow::Result<Option<String>> {
        let control = &self.mode.control;
        let found = match self.defined.get(name) {
            Some(owner) => Some(owner.clone()),
            // Somebody may have created it since the listing.
            None => self.api.service(name).await?.as_ref().map(owner_of),
        };
        let owner = found.clone().unwrap_or_else(|| Some(control.to_string()));
        if self.is_this_server(owner.as_deref()) {
            // Record it before creating it, so that a crash cannot leave an unrecorded Service.
            self.owned.add(name).await?;
        }
        if found.is_none() {
            self.api.define_service(name, json!({OWNER_ANNOTATION: control})).await?;
        }
        self.defined.insert(name.clone(), owner.clone());
        Ok(owner)
    }

    async fn remove(&mut self, name: &SiteName) -> anyhow::Result<()> {
        if let Err(error) = self.remove_if_ours(name).await {
            let refusal = self.record_refusal(error, name)?;
            let warning = format!("cannot remove svc:{name} ({refusal}); {OAUTH_CLIENT_HINT}");
            self.mode.context.node.warn(&warning);
            return Ok(());
        }
        self.defined.remove(name);
        self.mode
            .get_or_insert(name)
            .update_and_sync(|state| state.definition = DefinitionState::Pending);
        self.owned.remove(name).await
    }

    /// Checks the owner again, because somebody may have replaced the Service since the listing.
    async fn remove_if_ours(&self, name: &SiteName) -> anyhow::Result<()> {
        let owner = self.api.service(name).await?.as_ref().and_then(owner_of);
        if self.is_this_server(owner.as_deref()) {
            self.api.remove_service(name).await?;
        }
        Ok(())
    }

    /// A refusal affects only `name`, and is recorded. Any other error would affect every name, and
    /// is returned as `Err`.
    fn record_refusal(&mut self, error: anyhow::Error, name: &SiteName) -> anyhow::Result<String> {
        let Some(TailscaleApiError::Refused(..)) = error.downcast_ref() else { return Err(error) };
        self.refused.insert(name.clone());
        Ok(error.to_string())
    }

    fn is_this_server(&self, owner: Option<&str>) -> bool {
        owner == Some(self.mode.control.as_str())
    }
}

fn owner_of(service: &ServiceDefinition) -> Option<String> {
    service.annotations.as_ref()?.get(OWNER_ANNOTATION).cloned()
}
