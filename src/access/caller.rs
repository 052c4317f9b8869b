//! An identity with its grants. Every permit comes from a method here.

use std::sync::Arc;

use serde_json::json;

use super::glob::Glob;
use super::grant::Grants;
use super::{
    AdminPermit, AdminScope, ApertureGrant, Category, ConfigPermit, ConnectorPermit, Denied,
    DeployPermit, DeployScope, GatewayPermit, Grant, Identity, ItemPermit, Key, Level,
    MetricsScope, ModelPermit, Need, Rejected, Role, Scope, Source, ViewPermit, ViewScope,
};
use crate::config::upstreams::{Connector, Protocol};
use crate::names::SiteName;

#[derive(Debug)]
pub struct Caller {
    identity: Arc<Identity>,
    grants: Grants,
    /// The capability name, for the grant that a refusal suggests. `None` if no grant can apply.
    capability: Option<Arc<str>>,
}

impl Caller {
    pub fn anonymous(_: Key<Self>) -> Self {
        Self::new(Identity::Anonymous, Grants::default(), None)
    }

    pub fn local_operator(_: Key<Self>) -> Self {
        let everything = Grants::parse(
            &[json!({"access": "admin"})],
            &[json!({"role": "admin", "models": "**", "connectors": ["**"]})],
            Source::LocalMode,
        );
        Self::new(Identity::LocalOperator, everything, None)
    }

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

    /// The minimum for any request to the control plane.
    pub fn has_any_grant(&self) -> Result<(), Denied> {
        let has_none = self.grants.valid.is_empty() && self.grants.aperture.is_empty();
        if has_none { Err(self.deny(Level::View, None)) } else { Ok(()) }
    }

    /// Whether this caller still has every grant that it had as `earlier`. If unsure, it returns false.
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

    /// Any grant except `metrics` is enough.
    pub fn may_use_gateway(&self) -> Result<GatewayPermit, Denied> {
        let has_grant = !self.aperture_grants().is_empty() || self.has_level(Level::View);
        let holder = self.identity().stable_id().filter(|_| has_grant);
        holder.map(|holder| GatewayPermit { holder }).ok_or_else(|| self.deny(Level::View, None))
    }

    pub fn may_use_connector(&self, connector: &Arc<Connector>) -> Result<ConnectorPermit, Denied> {
        let id = &connector.id;
        let reaches = |glob: &Glob| match connector.protocol {
            Protocol::Http => glob.matches(&format!("{id}/proxy")),
            Protocol::Mcp => {
                Category::ALL.iter().any(|it| glob.reaches_below(&format!("{id}/{}", it.name())))
            }
        };
        self.require_connector_glob(reaches, || format!("{id}/**"))?;
        Ok(ConnectorPermit { gateway: self.may_use_gateway()?, connector: connector.clone() })
    }

    /// Decides both whether an item is listed and whether it can be used.
    pub fn may_use_item(
        &self,
        connector: &str,
        category: Category,
        name: &str,
    ) -> Result<ItemPermit, Denied> {
        let prefix = format!("{connector}/{}", category.name());
        let full_name = format!("{prefix}/{name}");
        // `ID/tools/*` is every tool, also one with a slash in its name.
        let covers = |glob: &Glob| glob.matches(&full_name) || glob.covers_all_in(&prefix);
        self.require_connector_glob(covers, || full_name.clone())?;
        Ok(ItemPermit { name: name.to_owned() })
    }

    /// For reading a URI without learning its name, which takes a grant on every resource and template.
    pub fn may_read_any_uri(&self, connector: &str) -> Result<ItemPermit, Denied> {
        for category in [Category::Resources, Category::Templates] {
            let prefix = format!("{connector}/{}", category.name());
            self.require_connector_glob(
                |glob| glob.covers_all_in(&prefix),
                || format!("{prefix}/*"),
            )?;
        }
        Ok(ItemPermit { name: "*".to_owned() })
    }

    pub fn has_role(&self, role: Role) -> Result<(), Denied> {
        let highest = self.aperture_grants().iter().filter_map(|grant| grant.role).max();
        if highest >= Some(role) { Ok(()) } else { Err(self.deny(Need::Role(role), None)) }
    }

    /// The most specific matching grant takes effect. Among equals, the first does.
    pub fn may_use_model(&self, provider: &str, model: &str) -> Result<ModelPermit, Denied> {
        self.has_role(Role::User)?;
        let name = format!("{provider}/{model}");
        let matching = self.aperture_grants().iter().filter_map(|grant| {
            Some((grant.models.as_ref().filter(|glob| glob.matches(&name))?.specificity(), grant))
        });
        match matching.min_by(|(a, _), (b, _)| b.cmp(a)) {
            Some((_, grant)) => {
                Ok(ModelPermit { model: model.to_owned(), add_headers: grant.add_headers.clone() })
            }
            None => Err(self.deny(Need::Model(name), None)),
        }
    }

    pub fn may_configure(&self) -> Result<ConfigPermit, Denied> {
        self.has_role(Role::Admin)?;
        let mut admin_grants =
            self.aperture_grants().iter().filter(|grant| grant.role == Some(Role::Admin));
        Ok(ConfigPermit {
            holder: Arc::new(self.identity().clone()),
            depends_on_file: admin_grants.all(|grant| grant.source == Source::GrantsFile),
        })
    }

    fn require_connector_glob(
        &self,
        test: impl Fn(&Glob) -> bool,
        to_ask_for: impl Fn() -> String,
    ) -> Result<(), Denied> {
        let mut globs = self.aperture_grants().iter().flat_map(|grant| &grant.connectors);
        if globs.any(test) { Ok(()) } else { Err(self.deny(Need::Connector(to_ask_for()), None)) }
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

    fn deny(&self, needed: impl Into<Need>, site: Option<&SiteName>) -> Denied {
        Denied {
            identity: self.identity.clone(),
            needed: needed.into(),
            site: site.cloned(),
            capability: self.capability.clone(),
            rejected: self.grants.rejected.clone(),
        }
    }
}
