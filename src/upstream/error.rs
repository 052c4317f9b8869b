//! Why a call to another server failed. The messages contain no URL or secret, so any caller may see them.

use std::error::Error;
use std::time::Duration;

use http::StatusCode;

use crate::store::StoreError;

#[derive(Clone, Debug, thiserror::Error)]
pub enum UpstreamError {
    #[error("you have not authorized it")]
    NotConnected,
    #[error("its provider has withdrawn your authorization")]
    Revoked,
    #[error("your token has expired, and its provider gave no refresh token")]
    Expired,
    #[error("cannot get a token: {0}")]
    NoToken(String),
    #[error("its server cannot be reached: {0}")]
    Unreachable(String),
    #[error("its server did not answer within {} s", .0.as_secs())]
    TimedOut(Duration),
    #[error("its server's reply is over the limit of {} MiB", .0 >> 20)]
    TooLarge(usize),
    #[error("its server's reply broke off, or went over the limit of {} MiB", .0 >> 20)]
    Truncated(usize),
    #[error("its server did not accept the credential")]
    Unauthorized,
    #[error("its server answered with HTTP status {0}{hint}", hint = hint_for(*.0))]
    Status(u16),
    #[error("its server's reply is not MCP; check the connector's url")]
    NotMcp,
    #[error("its server answered with an error: {:.1000}", .0.message)]
    JsonRpc(rmcp::ErrorData),
    #[error("the limit of {0} requests at once is reached; try again shortly")]
    ServerLimit(usize),
    #[error("you have your share of the limit of {0} requests at once; let some of yours finish")]
    UserLimit(usize),
    #[error("internal error; the server's log has the cause")]
    Internal,
}

impl UpstreamError {
    /// Whether the user has to authorize the connector, for the first time or again.
    pub fn needs_authorization(&self) -> bool {
        matches!(self, Self::NotConnected | Self::Revoked | Self::Expired)
    }

    pub fn status(&self) -> StatusCode {
        match self {
            _ if self.needs_authorization() => StatusCode::UNAUTHORIZED,
            Self::TimedOut(_) => StatusCode::GATEWAY_TIMEOUT,
            Self::ServerLimit(_) | Self::UserLimit(_) => StatusCode::SERVICE_UNAVAILABLE,
            Self::Internal => StatusCode::INTERNAL_SERVER_ERROR,
            _ => StatusCode::BAD_GATEWAY,
        }
    }
}

fn hint_for(status: u16) -> &'static str {
    match status {
        300..=399 => "; redirects are not followed, so configure the URL that it leads to",
        404 | 405 => "; check the configured URL",
        _ => "",
    }
}

/// Keeps only the innermost cause. The outer ones include the URL, which may contain an API key.
impl From<&reqwest::Error> for UpstreamError {
    fn from(error: &reqwest::Error) -> Self {
        let innermost = std::iter::successors(error.source(), |&cause| cause.source()).last();
        Self::Unreachable(innermost.map_or("the request failed".to_owned(), ToString::to_string))
    }
}

impl From<reqwest::Error> for UpstreamError {
    fn from(error: reqwest::Error) -> Self {
        Self::from(&error)
    }
}

impl From<StoreError> for UpstreamError {
    fn from(error: StoreError) -> Self {
        tracing::error!(%error, "cannot read or store a credential");
        Self::Internal
    }
}
