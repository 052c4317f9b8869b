//! The part of the grants file that names other servers: `connectors`, `providers` and `flags`.

mod auth;
mod connector;
mod provider;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Duration;

use url::Url;

pub use self::auth::{Auth, Consent, Credential, OAuthClient};
pub use self::connector::{Connector, Protocol};
pub use self::provider::{Api, Provider};
use super::hujson::{HujsonError, Node};

/// Each list is in the order of the file.
#[derive(Debug, Default)]
pub struct Upstreams {
    /// Empty while the `connectors` flag is off.
    pub connectors: Vec<Arc<Connector>>,
    pub providers: Vec<Provider>,
}

impl Upstreams {
    pub fn parse(file: &Node, warnings: &mut Vec<String>) -> Result<Self, HujsonError> {
        let mut upstreams = Self::default();
        if let Some(section) = file.get("connectors") {
            warn_of_other_keys(section, &["servers"], warnings)?;
            for server in section.get("servers").map_or(Ok(&[][..]), Node::fields)? {
                upstreams.connectors.push(Arc::new(Connector::parse(server, warnings)?));
            }
            if !upstreams.connectors.is_empty() && !has_connectors_flag(file) {
                let advice = r#"are off until you add "flags": {"connectors": {"value": true}}"#;
                warnings.push(section.message(advice));
                upstreams.connectors.clear();
            }
        }
        for provider in file.get("providers").map_or(Ok(&[][..]), Node::fields)? {
            upstreams.providers.push(Provider::parse(provider, warnings)?);
        }
        Ok(upstreams)
    }

    pub fn is_empty(&self) -> bool {
        self.connectors.is_empty() && self.providers.is_empty()
    }

    pub fn connector(&self, id: &str) -> Option<&Arc<Connector>> {
        self.connectors.iter().find(|connector| connector.id == id)
    }
}

fn has_connectors_flag(file: &Node) -> bool {
    let flag = file.get("flags").and_then(|flags| flags.get("connectors")?.get("value"));
    flag.is_some_and(|flag| flag.to_value().is_ok_and(|value| value == true))
}

pub fn warn_of_other_keys(
    object: &Node,
    known: &[&str],
    warnings: &mut Vec<String>,
) -> Result<(), HujsonError> {
    for other in object.fields_other_than(known)? {
        warnings.push(format!("line {}: unknown key {:?} is ignored", other.line, other.path));
    }
    Ok(())
}

fn url(node: &Node) -> Result<Url, HujsonError> {
    let url = Url::parse(node.text()?).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    let url =
        url.ok_or_else(|| node.error("must be a whole URL, starting with https:// or http://"))?;
    if !url.username().is_empty() || url.password().is_some() {
        return Err(node.error("must not hold a name or password, which would not be masked there"));
    }
    Ok(url)
}

fn timeout(object: &Node, default: Duration) -> Result<Duration, HujsonError> {
    const EXPECTED: &str = "a whole number of seconds from 1 to 3600";
    let Some(field) = object.get("timeout") else { return Ok(default) };
    match field.read(EXPECTED)? {
        seconds @ 1..=3600 => Ok(Duration::from_secs(seconds)),
        _ => Err(field.error(format!("must be {EXPECTED}"))),
    }
}
