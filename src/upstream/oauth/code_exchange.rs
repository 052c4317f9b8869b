//! Finishes an authorization: exchanges the code that the provider sent back for tokens.

use std::borrow::Cow;
use std::collections::HashMap;

use http::StatusCode;

use super::pending_flows::Flow;
use super::token_endpoint::{self, TokenError};
use crate::access::{ConnectorPermit, Denied};
use crate::upstream::Tokens;
use crate::upstream::{UpstreamClient, UpstreamError};

/// Each message completes the sentence "Nothing was stored, because …".
#[derive(Debug, thiserror::Error)]
pub enum AuthorizationError {
    #[error(
        "this link was used before, was altered or has expired (it lasts 15 minutes); start again"
    )]
    UnknownState,
    #[error("another user started this authorization, and only they can finish it; start your own")]
    AnotherUser,
    #[error("the connector's settings changed meanwhile; start again")]
    ConnectorChanged,
    #[error(transparent)]
    Denied(#[from] Denied),
    #[error("the user declined: {0}")]
    Declined(String),
    #[error("the provider said: {0}")]
    Provider(String),
    #[error("the provider sent no code; start again")]
    NoCode,
    #[error(
        "{cause}. Check the connector's client_id, client_secret and token_url, and that the redirect URI registered at the provider is exactly {redirect_uri}"
    )]
    Exchange { cause: TokenError, redirect_uri: String },
    #[error("the server could not save it ({0})")]
    Storage(UpstreamError),
}

impl AuthorizationError {
    pub fn status(&self) -> StatusCode {
        match self {
            Self::Exchange { cause: TokenError::Unavailable(_), .. } => StatusCode::BAD_GATEWAY,
            Self::Storage(error) => error.status(),
            _ => StatusCode::BAD_REQUEST,
        }
    }
}

/// The query with which the provider redirects the user's browser back to us.
pub struct CallbackQuery<'a>(HashMap<Cow<'a, str>, Cow<'a, str>>);

impl<'a> CallbackQuery<'a> {
    pub fn parse(query: &'a str) -> Self {
        Self(form_urlencoded::parse(query.as_bytes()).collect())
    }

    pub fn state(&self) -> &str {
        self.get("state").unwrap_or_default()
    }

    fn code(&self) -> Result<&str, AuthorizationError> {
        self.get("code").ok_or(AuthorizationError::NoCode)
    }

    fn check_for_error(&self) -> Result<(), AuthorizationError> {
        let Some(code) = self.get("error") else { return Ok(()) };
        let message = token_endpoint::describe_error(code, self.get("error_description"));
        Err(match code {
            "access_denied" => AuthorizationError::Declined(message),
            _ => AuthorizationError::Provider(message),
        })
    }

    fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(AsRef::as_ref)
    }
}

/// An error may quote the query. Requiring the [`Flow`] means that the query's `state` has been
/// checked, so a forged link cannot put text on our page.
pub async fn exchange_code(
    client: &UpstreamClient,
    permit: &ConnectorPermit,
    flow: &Flow,
    query: &CallbackQuery<'_>,
) -> Result<Tokens, AuthorizationError> {
    query.check_for_error()?;
    let (oauth_client, _) =
        permit.connector().per_user().ok_or(AuthorizationError::ConnectorChanged)?;
    let grant = [
        ("grant_type", "authorization_code"),
        ("code", query.code()?),
        ("code_verifier", &flow.verifier),
        ("redirect_uri", &flow.redirect_uri),
    ];
    let tokens = token_endpoint::request_tokens(client, oauth_client, &grant).await;
    tokens.map_err(|cause| AuthorizationError::Exchange {
        cause,
        redirect_uri: flow.redirect_uri.clone(),
    })
}
