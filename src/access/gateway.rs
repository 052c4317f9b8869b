//! What a caller may do beyond sites: use connectors and models, and edit the grants file.

use std::sync::Arc;

use http::HeaderMap;

use super::aperture::{Category, Role};
use super::glob::Glob;
use super::{Caller, Denied, GrantsFile, Identity, Level, Need, Source};
use crate::config::upstreams::{Connector, Protocol};

/// May ask what is on offer, and manage the holder's own credentials.
#[derive(Clone, Debug)]
pub struct GatewayPermit {
    holder: String,
}

/// Has a grant on some part of a connector: may connect to it, and ask it what it offers.
#[derive(Clone, Debug)]
pub struct ConnectorPermit {
    gateway: GatewayPermit,
    connector: Arc<Connector>,
}

/// May use one tool, resource or template.
#[derive(Debug)]
pub struct ItemPermit {
    name: String,
}

/// May send requests to one model of one provider.
#[derive(Debug)]
pub struct ModelPermit {
    model: String,
    add_headers: HeaderMap,
}

/// May read and write the grants file, and so give any right to anyone.
#[derive(Debug)]
pub struct ConfigPermit {
    holder: Arc<Identity>,
    depends_on_the_file: bool,
}

impl Caller {
    /// Any grant will do, but `metrics`.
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

    /// The one question behind both listing an item and using it.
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

    /// Of the grants that match, the most specific takes effect, and of those the first.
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
            depends_on_the_file: admin_grants.all(|grant| grant.source == Source::GrantsFile),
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
}

impl GatewayPermit {
    /// Whose credentials and upstream sessions these are. See [`Identity::stable_id`].
    pub fn holder(&self) -> &str {
        &self.holder
    }
}

impl ConnectorPermit {
    pub fn gateway(&self) -> &GatewayPermit {
        &self.gateway
    }

    pub fn connector(&self) -> &Arc<Connector> {
        &self.connector
    }
}

impl ItemPermit {
    pub fn name(&self) -> &str {
        &self.name
    }
}

impl ModelPermit {
    pub fn model(&self) -> &str {
        &self.model
    }

    pub fn add_headers(&self) -> &HeaderMap {
        &self.add_headers
    }
}

impl ConfigPermit {
    pub fn holder(&self) -> &Identity {
        &self.holder
    }

    /// Whether the holder would still have this permit, were `file` in force.
    pub fn holds_under(&self, file: &GrantsFile) -> bool {
        let mut grants = file.grants_of(&self.holder).flat_map(|grants| &grants.aperture);
        !self.depends_on_the_file || grants.any(|grant| grant.role == Some(Role::Admin))
    }
}
