//! One entry of `connectors.servers`: an MCP server or an HTTP API.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use url::Url;

use super::{Auth, Consent, OAuthClient, timeout, url, warn_of_other_keys};
use crate::config::hujson::{HujsonError, Node};

const RESERVED_IDS: [&str; 4] = ["aperture", "internal", "tailscale", "pages"];

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Connector {
    /// Only letters and digits, so that the first `_` or `-` in a prefixed name ends the id.
    pub id: String,
    pub protocol: Protocol,
    pub url: Url,
    pub description: String,
    pub auth: Auth,
    pub timeout: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Protocol {
    Mcp,
    Http,
}

impl Connector {
    pub(super) fn parse(node: &Node, warnings: &mut Vec<String>) -> Result<Self, HujsonError> {
        let id = &node.key;
        if !id.starts_with(|first: char| first.is_ascii_alphabetic())
            || !id.bytes().all(|byte| byte.is_ascii_alphanumeric())
        {
            return Err(node.error("an id starts with a letter and has only letters and digits: no hyphens or underscores"));
        }
        if RESERVED_IDS.contains(&id.as_str()) {
            return Err(node.error("this id is reserved; choose another"));
        }
        warn_of_other_keys(node, &["protocol", "url", "description", "auth", "timeout"], warnings)?;
        Ok(Self {
            id: id.clone(),
            protocol: node.require("protocol")?.read(r#""mcp" or "http""#)?,
            url: url(node.require("url")?)?,
            description: node.read_field("description", "text, in quotes")?.unwrap_or_default(),
            auth: node.get("auth").map_or(Ok(Auth::None), Auth::parse)?,
            timeout: timeout(node, Duration::from_mins(1))?,
        })
    }

    /// The OAuth application, if each user has to authorize it.
    pub fn per_user(&self) -> Option<(&OAuthClient, &Consent)> {
        match &self.auth {
            Auth::AuthorizationCode(client, consent) => Some((client, consent)),
            _ => None,
        }
    }

    /// Where users agreed that their tokens may be sent. Their credentials become invalid if it changes.
    pub fn audience(&self) -> Option<String> {
        let (client, _) = self.per_user()?;
        Some(format!("{} {} {}", self.url, client.token_url, client.id))
    }
}
