//! A refusal: who asked, what they lack, and the grant that would let them in.

use std::fmt;
use std::sync::Arc;

use serde::Serialize;
use serde_json::{Value, json};

use super::{APERTURE_CAPABILITY, Identity, Level, Rejected, Role};
use crate::names::SiteName;

/// Made from the caller's grants alone, so it cannot tell whether a site exists.
#[derive(Debug, thiserror::Error)]
pub struct Denied {
    pub identity: Arc<Identity>,
    pub needed: Need,
    pub site: Option<SiteName>,
    pub(super) capability: Option<Arc<str>>,
    /// Someone whose only grant is bad cannot open `/whoami`, so the refusal has to say why.
    pub rejected: Vec<Rejected>,
}

#[derive(Debug, Serialize)]
#[serde(untagged)]
pub enum Need {
    Level(Level),
    Role(Role),
    /// A glob for `connectors`.
    Connector(String),
    /// `provider/model`.
    Model(String),
}

impl Denied {
    /// An entry for the `grants` of a tailnet policy, or of the grants file.
    pub fn grant_to_ask_for(&self) -> Option<Value> {
        let (pages, selector) = (self.capability.as_deref()?, self.identity.selector()?);
        let (capability, object) = match (&self.needed, &self.site) {
            (Need::Level(level), Some(site)) => (pages, json!({"access": level, "sites": [site]})),
            (Need::Level(Level::Metrics), None) => (pages, json!({"access": Level::Metrics})),
            (Need::Level(level), None) => (pages, json!({"access": level, "sites": ["SITE"]})),
            (Need::Role(role), _) => (APERTURE_CAPABILITY, json!({"role": role})),
            (Need::Connector(glob), _) => (APERTURE_CAPABILITY, json!({"connectors": [glob]})),
            (Need::Model(name), _) => (APERTURE_CAPABILITY, json!({"models": name})),
        };
        Some(policy_entry(&[selector], capability, &object))
    }
}

/// An entry of `grants` that gives one capability object to `who`.
pub fn policy_entry(who: &[&str], capability: &str, object: &Value) -> Value {
    json!({"src": who, "dst": ["tag:pages"], "ip": ["tcp:443"], "app": {capability: [object]}})
}

impl From<Level> for Need {
    fn from(level: Level) -> Self {
        Self::Level(level)
    }
}

impl fmt::Display for Denied {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "you are {}, and this needs ", self.identity)?;
        match &self.needed {
            Need::Level(level) => write!(f, "{level} access")?,
            Need::Role(role) => write!(f, "the role {}", json!(role))?,
            Need::Connector(glob) => write!(f, "a connectors grant for {glob}")?,
            Need::Model(name) => write!(f, "a models grant for {name}")?,
        }
        self.site.as_ref().map_or(Ok(()), |site| write!(f, " to the site {site}"))
    }
}
