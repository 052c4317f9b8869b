//! A connector's `auth`. It is strict: a misspelt key is an error.

use std::collections::BTreeMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use http::HeaderName;
use http::header::AUTHORIZATION;
use url::Url;

use super::url;
use crate::config::Secret;
use crate::config::hujson::{HujsonError, Node};

#[derive(Debug, PartialEq, Eq, Hash)]
pub enum Auth {
    None,
    BearerToken(Credential),
    ApiKey(Credential),
    Basic(Credential),
    ClientCredentials(OAuthClient),
    AuthorizationCode(OAuthClient, Consent),
}

/// A secret, and where in a request it goes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Credential {
    /// The header's value is the scheme followed by the secret.
    Header {
        name: HeaderName,
        scheme: &'static str,
        secret: Secret,
    },
    Query {
        name: String,
        secret: Secret,
    },
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct OAuthClient {
    pub id: String,
    /// A public client has none.
    pub secret: Option<Secret>,
    pub token_url: Url,
    /// Separated by spaces, as OAuth sends them.
    pub scope: Option<String>,
}

/// The authorization endpoint, where users give their consent.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Consent {
    pub auth_url: Url,
    pub auth_params: BTreeMap<String, String>,
}

const KEYS_OF_EACH_TYPE: [(&str, &[&str]); 5] = [
    ("bearer_token", &["type", "secret"]),
    ("api_key", &["type", "secret", "name", "in"]),
    ("basic", &["type", "username", "password"]),
    ("oauth2_client_credentials", &["type", "client_id", "client_secret", "token_url", "scopes"]),
    (
        "oauth2_authorization_code",
        &["type", "client_id", "client_secret", "auth_url", "token_url", "scopes", "auth_params"],
    ),
];

/// The flow is secure only if tspages sets these parameters itself.
const RESERVED_PARAMS: [&str; 6] = [
    "response_type",
    "client_id",
    "redirect_uri",
    "state",
    "code_challenge",
    "code_challenge_method",
];

impl Auth {
    pub(super) fn parse(node: &Node) -> Result<Self, HujsonError> {
        Ok(match checked_type(node)? {
            "bearer_token" => {
                Self::BearerToken(Credential::bearer(secret(node.require("secret")?)?))
            }
            "api_key" => Self::ApiKey(api_key(node)?),
            "basic" => {
                let (username, password) = (node.require("username")?, node.require("password")?);
                if username.text()?.contains(':') {
                    return Err(username.error("must not contain a colon"));
                }
                Self::Basic(Credential::basic(username.text()?, password.text()?))
            }
            "oauth2_client_credentials" => {
                secret(node.require("client_secret")?)?;
                Self::ClientCredentials(OAuthClient::parse(node)?)
            }
            _ => Self::AuthorizationCode(OAuthClient::parse(node)?, Consent::parse(node)?),
        })
    }

    pub fn type_name(&self) -> &'static str {
        match self {
            Self::None => "none",
            Self::BearerToken(_) => "bearer_token",
            Self::ApiKey(_) => "api_key",
            Self::Basic(_) => "basic",
            Self::ClientCredentials(_) => "oauth2_client_credentials",
            Self::AuthorizationCode(..) => "oauth2_authorization_code",
        }
    }
}

impl Credential {
    pub fn bearer(secret: Secret) -> Self {
        Self::Header { name: AUTHORIZATION, scheme: "Bearer ", secret }
    }

    pub fn basic(username: &str, password: &str) -> Self {
        let secret = BASE64_STANDARD.encode(format!("{username}:{password}")).into();
        Self::Header { name: AUTHORIZATION, scheme: "Basic ", secret }
    }

    pub fn secret(&self) -> &Secret {
        let (Self::Header { secret, .. } | Self::Query { secret, .. }) = self;
        secret
    }
}

impl OAuthClient {
    fn parse(node: &Node) -> Result<Self, HujsonError> {
        let scopes: Option<Vec<String>> = node.read_field("scopes", "a list of strings")?;
        Ok(Self {
            id: single_line(node.require("client_id")?)?.to_owned(),
            secret: optional_secret(node, "client_secret")?,
            token_url: url(node.require("token_url")?)?,
            scope: scopes.filter(|scopes| !scopes.is_empty()).map(|scopes| scopes.join(" ")),
        })
    }
}

impl Consent {
    fn parse(node: &Node) -> Result<Self, HujsonError> {
        let mut auth_params = BTreeMap::new();
        for param in node.get("auth_params").map_or(Ok(&[][..]), Node::fields)? {
            if RESERVED_PARAMS.contains(&param.key.as_str()) {
                return Err(param.error("is set by tspages; remove it"));
            }
            if param.key == "scope" {
                return Err(param.error(r#"belongs in "scopes", as a list"#));
            }
            auth_params.insert(param.key.clone(), param.text()?.to_owned());
        }
        Ok(Self { auth_url: url(node.require("auth_url")?)?, auth_params })
    }
}

/// Unknown keys are reported first, because a misspelt key would otherwise be reported as missing.
fn checked_type(node: &Node) -> Result<&'static str, HujsonError> {
    node.fields()?;
    let written = node.require("type")?;
    let name = written.text()?;
    let Some((name, keys)) = KEYS_OF_EACH_TYPE.into_iter().find(|(known, _)| *known == name) else {
        let names = KEYS_OF_EACH_TYPE.map(|(name, _)| name).join(", ");
        return Err(written.error(format!("must be one of {names}")));
    };
    match node.fields_other_than(keys)?.first() {
        Some(other) => Err(other.error(format!(
            "unknown field {:?}; {name} takes {}",
            other.key,
            keys[1..].join(", ")
        ))),
        None => Ok(name),
    }
}

fn api_key(node: &Node) -> Result<Credential, HujsonError> {
    let (secret, name) = (secret(node.require("secret")?)?, node.require("name")?);
    let place = node.require("in")?;
    match place.text()? {
        "query" => Ok(Credential::Query { name: single_line(name)?.to_owned(), secret }),
        "header" => {
            let name = single_line(name)?
                .parse()
                .map_err(|_| name.error("must be the name of a header"))?;
            Ok(Credential::Header { name, scheme: "", secret })
        }
        _ => Err(place.error(r#"must be "header" or "query""#)),
    }
}

/// An empty secret counts as absent.
pub(super) fn optional_secret(object: &Node, key: &str) -> Result<Option<Secret>, HujsonError> {
    object.get(key).filter(|field| !matches!(field.text(), Ok(""))).map(secret).transpose()
}

fn secret(node: &Node) -> Result<Secret, HujsonError> {
    Ok(single_line(node)?.to_owned().into())
}

/// Non-empty text that can go in a header. Surrounding whitespace, often from pasting, is trimmed.
fn single_line(node: &Node) -> Result<&str, HujsonError> {
    match node.text()?.trim() {
        "" => Err(node.error("must not be empty")),
        text if text.contains(char::is_control) => Err(node.error("must be one line of text")),
        text => Ok(text),
    }
}
