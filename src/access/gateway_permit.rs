//! Permits for what is beyond sites: connectors, models and the grants file.

use std::sync::Arc;

use http::HeaderMap;

use super::{GrantsFile, Identity, Role};
use crate::config::upstreams::Connector;

/// May list connectors and models, and manage the holder's own credentials.
#[derive(Clone, Debug)]
pub struct GatewayPermit {
    pub(super) holder: String,
}

/// Has a grant on some part of a connector: may connect to it, and ask it what it offers.
#[derive(Clone, Debug)]
pub struct ConnectorPermit {
    pub(super) gateway: GatewayPermit,
    pub(super) connector: Arc<Connector>,
}

/// May use one tool, resource or template.
#[derive(Debug)]
pub struct ItemPermit {
    pub(super) name: String,
}

/// May send requests to one model of one provider.
#[derive(Debug)]
pub struct ModelPermit {
    pub(super) model: String,
    pub(super) add_headers: HeaderMap,
}

/// May read and write the grants file, and so give any right to anyone.
#[derive(Debug)]
pub struct ConfigPermit {
    pub(super) holder: Arc<Identity>,
    pub(super) depends_on_file: bool,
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

    /// Whether the holder would still have this permit if `file` were in force.
    pub fn holds_under(&self, file: &GrantsFile) -> bool {
        let mut grants = file.grants_of(&self.holder).flat_map(|grants| &grants.aperture);
        !self.depends_on_file || grants.any(|grant| grant.role == Some(Role::Admin))
    }
}
