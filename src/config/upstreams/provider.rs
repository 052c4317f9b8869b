//! One entry of `providers`: a server of language models.

use std::time::Duration;

use http::HeaderName;
use url::Url;

use super::auth::optional_secret;
use super::{Credential, timeout, url, warn_of_other_keys};
use crate::config::hujson::{HujsonError, Node};

const KEYS: [&str; 9] = [
    "baseurl",
    "models",
    "apikey",
    "authorization",
    "preference",
    "compatibility",
    "timeout",
    "name",
    "description",
];

#[derive(Debug)]
pub struct Provider {
    pub id: String,
    pub base_url: Url,
    pub models: Vec<String>,
    pub credential: Option<Credential>,
    /// If several providers have a model, the one with the highest preference gets the request.
    pub preference: i64,
    pub apis: Vec<Api>,
    pub timeout: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Api {
    OpenAiChat,
    OpenAiResponses,
    AnthropicMessages,
}

impl Api {
    const ALL: [Self; 3] = [Self::OpenAiChat, Self::OpenAiResponses, Self::AnthropicMessages];

    /// Its key in `compatibility`.
    pub fn name(self) -> &'static str {
        match self {
            Self::OpenAiChat => "openai_chat",
            Self::OpenAiResponses => "openai_responses",
            Self::AnthropicMessages => "anthropic_messages",
        }
    }
}

impl Provider {
    pub(super) fn parse(node: &Node, warnings: &mut Vec<String>) -> Result<Self, HujsonError> {
        if node.key.is_empty() || node.key.contains(['/', '*']) {
            return Err(node.error("an id must not be empty, or contain / or *"));
        }
        warn_of_other_keys(node, &KEYS, warnings)?;
        let written_url = node.require("baseurl")?;
        let base_url = url(written_url)?;
        if base_url.path().trim_end_matches('/').ends_with("/v1") {
            warnings.push(
                written_url
                    .message("requests add /v1/… to this, so you may want to remove its /v1"),
            );
        }
        Ok(Self {
            id: node.key.clone(),
            base_url,
            models: node.require("models")?.read("a list of names")?,
            credential: credential(node)?,
            preference: node.read_field("preference", "a whole number")?.unwrap_or(0),
            apis: apis(node.get("compatibility"), warnings)?,
            timeout: timeout(node, Duration::from_mins(10))?,
        })
    }
}

fn credential(node: &Node) -> Result<Option<Credential>, HujsonError> {
    let key = optional_secret(node, "apikey")?;
    let Some(authorization) = node.get("authorization") else {
        return Ok(key.map(Credential::bearer));
    };
    let name = match authorization.text()? {
        "bearer" => return Ok(key.map(Credential::bearer)),
        "x-api-key" => HeaderName::from_static("x-api-key"),
        "x-goog-api-key" => HeaderName::from_static("x-goog-api-key"),
        _ => return Err(authorization.error("must be one of bearer, x-api-key, x-goog-api-key")),
    };
    Ok(key.map(|secret| Credential::Header { name, scheme: "", secret }))
}

fn apis(compatibility: Option<&Node>, warnings: &mut Vec<String>) -> Result<Vec<Api>, HujsonError> {
    let Some(switches) = compatibility else { return Ok(vec![Api::OpenAiChat]) };
    warn_of_other_keys(switches, &Api::ALL.map(Api::name), warnings)?;
    let mut apis = Vec::new();
    for api in Api::ALL {
        if switches.read_field(api.name(), "true or false")?.unwrap_or(api == Api::OpenAiChat) {
            apis.push(api);
        }
    }
    Ok(apis)
}
