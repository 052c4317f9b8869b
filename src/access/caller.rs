//! An identity with its grants, and the questions that it can ask.

use std::sync::Arc;

use super::grant::Grants;
use super::{
    AdminPermit, AdminScope, ApertureGrant, Denied, DeployPermit, DeployScope, Grant, Identity,
    Level, MetricsScope, Need, Rejected, Scope, ViewPermit, ViewScope,
};
use crate::names::SiteName;

#[derive(Debug)]
pub struct Caller {
    identity: Arc<Identity>,
    grants: Grants,
    /// The name to ask for a grant under. `None` for callers whom no grant can reach.
    capability: Option<Arc<str>>,
}

impl Caller {
    pub(super) fn new(identity: Identity, grants: Grants, capability: Option<Arc<str>>) -> Self {
        Self { identity: Arc::new(identity), grants, capability }
    }

    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    pub fn grants(&self) -> &[Grant] {
        &self.grants.valid
    }

    pub fn aperture_grants(&self) -> &[ApertureGrant] {
        &self.grants.aperture
    }

    pub fn rejected_grants(&self) -> &[Rejected] {
        &self.grants.rejected
    }

    pub fn may_view(&self, site: &SiteName) -> Result<ViewPermit, Denied> {
        self.require(Level::View, site)?;
        Ok(ViewPermit::new(site.clone()))
    }

    pub fn may_deploy(&self, site: &SiteName) -> Result<DeployPermit, Denied> {
        self.require(Level::Deploy, site)?;
        Ok(DeployPermit::new(site.clone(), self.identity.clone()))
    }

    pub fn may_administer(&self, site: &SiteName) -> Result<AdminPermit, Denied> {
        self.require(Level::Admin, site)?;
        Ok(AdminPermit::new(site.clone(), self.identity.clone()))
    }

    pub fn view_scope(&self) -> Result<ViewScope, Denied> {
        self.scope(Level::View)
    }

    pub fn deploy_scope(&self) -> Result<DeployScope, Denied> {
        self.scope(Level::Deploy)
    }

    pub fn admin_scope(&self) -> Result<AdminScope, Denied> {
        self.scope(Level::Admin)
    }

    /// A `metrics` grant covers every site, whereas an admin's metrics cover only the admin's sites.
    pub fn metrics_scope(&self) -> Result<MetricsScope, Denied> {
        self.scope(Level::Metrics)
    }

    /// Whether the caller has `level` on at least one site.
    pub fn has_level(&self, level: Level) -> bool {
        self.grants_of(level).next().is_some()
    }

    /// The least that the control plane asks of anyone.
    pub fn has_any_grant(&self) -> Result<(), Denied> {
        let has_none = self.grants.valid.is_empty() && self.grants.aperture.is_empty();
        if has_none { Err(self.deny(Level::View, None)) } else { Ok(()) }
    }

    /// Whether nothing has been taken away since `earlier`, the same caller. It errs towards no.
    pub fn has_every_grant_of(&self, earlier: &Self) -> bool {
        let is_kept = |old: &Grant| {
            old.sites.iter().all(|glob| {
                self.grants_of(old.access)
                    .any(|new| new.covers_every_site() || new.sites.contains(glob))
            })
        };
        earlier.grants().iter().all(is_kept)
            && earlier.aperture_grants().iter().all(|old| self.aperture_grants().contains(old))
    }

    fn scope<L>(&self, level: Level) -> Result<Scope<L>, Denied> {
        let grants: Vec<Grant> = self.grants_of(level).cloned().collect();
        if grants.is_empty() { Err(self.deny(level, None)) } else { Ok(Scope::new(grants)) }
    }

    fn require(&self, level: Level, site: &SiteName) -> Result<(), Denied> {
        let is_covered = self.grants_of(level).any(|grant| grant.covers(site));
        if is_covered { Ok(()) } else { Err(self.deny(level, Some(site))) }
    }

    fn grants_of(&self, level: Level) -> impl Iterator<Item = &Grant> {
        self.grants.valid.iter().filter(move |grant| grant.access.includes(level))
    }

    pub(super) fn deny(&self, needed: impl Into<Need>, site: Option<&SiteName>) -> Denied {
        Denied {
            identity: self.identity.clone(),
            needed: needed.into(),
            site: site.cloned(),
            capability: self.capability.clone(),
            rejected: self.grants.rejected.clone(),
        }
    }
}
