//! Defines our Services on the tailnet, and removes them, through Tailscale's API.
//!
//! A Service is removed only if two things say that it is ours. Its annotation names our control
//! plane, which still holds for a server that has taken over. And the state folder lists it, so that
//! a server started by mistake, with the same secret and no sites, removes nothing.
//!
//! One whose annotation names another control plane is not even offered: with the same tags the
//! tailnet would approve us, and a deployer here could take a site's visitors from there.

use std::collections::{HashMap, HashSet};
use std::convert::Infallible;
use std::time::Duration;

use serde_json::json;
use tokio::time::{Instant, sleep_until, timeout_at};

use super::Services;
use super::record::Record;
use super::service::Service;
use super::state::Definition;
use crate::names::SiteName;
use crate::network::backoff::Backoff;
use crate::network::node::CHECK_CLIENT;
use crate::network::tailscale::{Api, ApiError, ServiceDefinition};

const MAKER: &str = "tspages/control-plane";
/// How soon a Service that someone has removed is defined again.
const RELIST_INTERVAL: Duration = Duration::from_mins(5);

/// From one listing of the tailnet's Services to the next.
struct Keeper<'a> {
    services: &'a Services,
    api: &'a Api,
    /// Each Service on the tailnet, with the control plane that made it, if one did.
    defined: HashMap<SiteName, Option<String>>,
    record: Record,
    /// Not tried again before the next listing.
    refused: HashSet<SiteName>,
}

pub async fn keep_up(services: &Services, api: &Api) -> Infallible {
    let mut backoff = Backoff::new(Duration::from_secs(2), RELIST_INTERVAL);
    loop {
        let Err(error) = follow_changes(services, api, &mut backoff).await else { continue };
        let error = format!("{error:#}");
        services.shared.node.warn(&format!(
            "cannot define or remove Services, and will try again ({error}); {CHECK_CLIENT}"
        ));
        let retry = Instant::now() + backoff.next_pause();
        // Also those that are opened meanwhile, whose deploys are waiting for an answer.
        loop {
            for service in services.all() {
                service.update_daemon(|state| {
                    if state.is_in_use() && !state.definition.is_known() {
                        state.definition = Definition::Failed(error.clone());
                    }
                });
            }
            if timeout_at(retry, services.shared.tailnet_is_behind.notified()).await.is_err() {
                break;
            }
        }
    }
}

/// Returns when it is time to list the Services again.
async fn follow_changes(
    services: &Services,
    api: &Api,
    backoff: &mut Backoff,
) -> anyhow::Result<()> {
    let mut keeper = Keeper::list(services, api).await?;
    let mut end = Instant::now() + RELIST_INTERVAL;
    loop {
        let had_refusals = !keeper.refused.is_empty();
        keeper.round().await?;
        if keeper.refused.is_empty() {
            backoff.reset();
        } else if !had_refusals {
            end = end.min(Instant::now() + backoff.next_pause());
        }
        tokio::select! {
            biased;
            () = sleep_until(end) => return Ok(()),
            () = services.shared.tailnet_is_behind.notified() => {}
        }
    }
}

impl<'a> Keeper<'a> {
    async fn list(services: &'a Services, api: &'a Api) -> anyhow::Result<Self> {
        let record = Record::read(services.common.folder.join("defined")).await?;
        // What this server has served before need not wait for the API.
        for service in services.all().iter().filter(|service| record.names.contains(&service.name))
        {
            service.update_daemon(|state| {
                if state.definition == Definition::Pending {
                    state.definition = Definition::Unknown;
                }
            });
        }
        let entry = |found: &ServiceDefinition| {
            Some((found.name.strip_prefix("svc:")?.parse().ok()?, maker_of(found)))
        };
        let defined = api.services().await?.iter().filter_map(entry).collect();
        Ok(Self { services, api, defined, record, refused: HashSet::new() })
    }

    async fn round(&mut self) -> anyhow::Result<()> {
        let mut in_use = self.services.all();
        in_use.retain(|service| service.state.get().is_in_use());
        in_use.sort_by_key(|service| !service.is_control_plane());
        for service in &in_use {
            if !self.refused.contains(&service.name) {
                self.define(service).await?;
            }
        }
        let in_use: HashSet<_> = in_use.iter().map(|service| &service.name).collect();
        let is_over = |name: &&SiteName| !in_use.contains(name) && !self.refused.contains(*name);
        let over: Vec<_> = self.record.names.iter().filter(is_over).cloned().collect();
        for name in over {
            self.remove(&name).await?;
        }
        Ok(())
    }

    async fn define(&mut self, service: &Service) -> anyhow::Result<()> {
        let definition = match self.find_or_make(&service.name).await {
            Ok(Some(maker)) if !self.is_us(Some(&maker)) => {
                self.refused.insert(service.name.clone());
                Definition::Anothers(maker)
            }
            Ok(_) => Definition::Exists,
            Err(error) => Definition::Failed(self.note_refusal(error, &service.name)?),
        };
        service.update_daemon(|state| state.definition = definition);
        Ok(())
    }

    /// Returns the control plane that made the Service, if one did.
    async fn find_or_make(&mut self, name: &SiteName) -> anyhow::Result<Option<String>> {
        let us = &self.services.control;
        let found = match self.defined.get(name) {
            Some(maker) => Some(maker.clone()),
            // Someone may have made one since the listing.
            None => self.api.service(name).await?.as_ref().map(maker_of),
        };
        let maker = found.clone().unwrap_or_else(|| Some(us.to_string()));
        if self.is_us(maker.as_deref()) {
            self.record.add(name).await?; // First, so that a crash leaves no Service unrecorded.
        }
        if found.is_none() {
            self.api.define_service(name, json!({MAKER: us})).await?;
        }
        self.defined.insert(name.clone(), maker.clone());
        Ok(maker)
    }

    async fn remove(&mut self, name: &SiteName) -> anyhow::Result<()> {
        if let Err(error) = self.remove_if_ours(name).await {
            let refusal = self.note_refusal(error, name)?;
            let warning = format!("cannot remove svc:{name} ({refusal}); {CHECK_CLIENT}");
            self.services.shared.node.warn(&warning);
            return Ok(());
        }
        self.defined.remove(name);
        self.services.entry(name).update_daemon(|state| state.definition = Definition::Pending);
        self.record.remove(name).await
    }

    /// Someone may have replaced it since the listing.
    async fn remove_if_ours(&self, name: &SiteName) -> anyhow::Result<()> {
        let maker = self.api.service(name).await?.as_ref().and_then(maker_of);
        if self.is_us(maker.as_deref()) {
            self.api.remove_service(name).await?;
        }
        Ok(())
    }

    /// A refusal concerns one name. Any other failure would meet the next name too, and is passed on.
    fn note_refusal(&mut self, error: anyhow::Error, name: &SiteName) -> anyhow::Result<String> {
        let Some(ApiError::Refused(..)) = error.downcast_ref() else { return Err(error) };
        self.refused.insert(name.clone());
        Ok(error.to_string())
    }

    fn is_us(&self, maker: Option<&str>) -> bool {
        maker == Some(self.services.control.as_str())
    }
}

fn maker_of(service: &ServiceDefinition) -> Option<String> {
    service.annotations.as_ref()?.get(MAKER).cloned()
}
