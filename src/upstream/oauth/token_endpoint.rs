//! Calls a provider's token endpoint (RFC 6749), tolerating the ways in which real providers deviate.

use std::time::Duration;

use http::StatusCode;
use http::header::{ACCEPT, CONTENT_TYPE};
use jiff::{SignedDuration, Timestamp};
use serde_json::Value;

use crate::config::Secret;
use crate::config::upstreams::OAuthClient;
use crate::upstream::Tokens;
use crate::upstream::client::{read_body, with_timeout};
use crate::upstream::{UpstreamClient, UpstreamError};

const TIMEOUT: Duration = Duration::from_secs(15);
const MAX_RESPONSE_BYTES: usize = 1 << 20;

type Form<'a> = [(&'a str, &'a str)];

#[derive(Debug, thiserror::Error)]
pub enum TokenError {
    /// Retrying will not help.
    #[error("the provider refused: {message}")]
    Rejected { code: String, message: String },
    #[error("the provider failed: {0}")]
    Unavailable(String),
}

/// Sends the client secret in the body, as most providers document. If the provider rejects the client,
/// retries with Basic authentication, which the RFC requires providers to support.
pub async fn request_tokens(
    http: &UpstreamClient,
    client: &OAuthClient,
    grant: &Form<'_>,
) -> Result<Tokens, TokenError> {
    let secret = client.secret.as_ref().map(Secret::reveal);
    let mut form = [grant, &[("client_id", &client.id)]].concat();
    form.extend(secret.map(|secret| ("client_secret", secret)));
    let result = match post(http, client, &form, None).await {
        Err(first)
            if secret.is_some() && first.code().is_some_and(|code| code != "invalid_grant") =>
        {
            // If the provider does not support Basic authentication, its first error has the real cause.
            let retry = post(http, client, grant, secret).await;
            retry.map_err(
                |second| if second.code() == Some("invalid_client") { first } else { second },
            )
        }
        result => result,
    };
    result.map_err(|error| error.redacted(&form))
}

/// An OAuth error in one line, short enough for a page or a log.
pub fn describe_error(code: &str, description: Option<&str>) -> String {
    let message =
        description.map_or(code.to_owned(), |description| format!("{description} ({code})"));
    message.chars().take(1000).collect()
}

async fn post(
    http: &UpstreamClient,
    client: &OAuthClient,
    form: &Form<'_>,
    basic_secret: Option<&str>,
) -> Result<Tokens, TokenError> {
    let encode = |text: &str| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
    let body = form_urlencoded::Serializer::new(String::new()).extend_pairs(form).finish();
    let requested_at = Timestamp::now();
    let exchange = async {
        let mut request = http.get()?.post(client.token_url.clone());
        if let Some(secret) = basic_secret {
            request = request.basic_auth(encode(&client.id), Some(encode(secret)));
        }
        let request = request
            .header(ACCEPT, "application/json")
            .header(CONTENT_TYPE, "application/x-www-form-urlencoded");
        let response = request.body(body).send().await?;
        Ok((response.status(), read_body(response, MAX_RESPONSE_BYTES).await?))
    };
    let (status, body) = with_timeout(TIMEOUT, exchange)
        .await
        .map_err(|error| TokenError::Unavailable(error.to_string()))?;
    parse_response(status, &serde_json::from_slice(&body).unwrap_or_default(), requested_at)
}

/// GitHub and Slack send their errors with status 200, and Microsoft has sent `expires_in` as a string.
fn parse_response(
    status: StatusCode,
    body: &Value,
    requested_at: Timestamp,
) -> Result<Tokens, TokenError> {
    let token = |key: &str| {
        let token = body[key]
            .as_str()
            .filter(|token| !token.is_empty() && !token.contains(char::is_control));
        token.map(|token| Secret::from(token.to_owned()))
    };
    if let Some(access) = token("access_token").filter(|_| status.is_success()) {
        let lifetime =
            body["expires_in"].as_i64().or_else(|| body["expires_in"].as_str()?.parse().ok());
        let lifetime = lifetime.filter(|seconds| *seconds > 0).map(SignedDuration::from_secs);
        let expires_at = lifetime.and_then(|lifetime| requested_at.checked_add(lifetime).ok());
        return Ok(Tokens { access, refresh: token("refresh_token"), expires_at });
    }

    let code = body["error"].as_str();
    let message = match code {
        Some(code) => describe_error(code, body["error_description"].as_str()),
        None if status.is_success() => "its reply has no access_token".to_owned(),
        None => UpstreamError::Status(status.as_u16()).to_string(),
    };
    match (status.as_u16(), code) {
        (408 | 429 | 500.., _) | (_, Some("server_error" | "temporarily_unavailable")) => {
            Err(TokenError::Unavailable(message))
        }
        (400 | 401, _) | (_, Some(_)) => {
            Err(TokenError::Rejected { code: code.unwrap_or_default().to_owned(), message })
        }
        _ => Err(TokenError::Unavailable(message)),
    }
}

impl TokenError {
    fn code(&self) -> Option<&str> {
        match self {
            Self::Rejected { code, .. } => Some(code),
            Self::Unavailable(_) => None,
        }
    }

    /// Some providers quote the token that they reject.
    fn redacted(mut self, form: &Form) -> Self {
        let (Self::Rejected { message, .. } | Self::Unavailable(message)) = &mut self;
        for (name, value) in form {
            if matches!(*name, "code" | "code_verifier" | "refresh_token" | "client_secret")
                && !value.is_empty()
            {
                *message = message.replace(value, "REDACTED");
            }
        }
        self
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn parse(status: u16, body: &Value) -> Result<Tokens, TokenError> {
        parse_response(status.try_into().unwrap(), body, Timestamp::UNIX_EPOCH)
    }

    #[test]
    fn only_a_permanent_error_is_a_rejection() {
        let cases = [
            (400, json!({"error": "invalid_grant"}), true),
            (403, json!({"error": "unauthorized_client"}), true),
            (200, json!({"error": "bad_refresh_token"}), true),
            (401, Value::Null, true),
            (400, json!({"error": "temporarily_unavailable"}), false),
            (429, json!({"error": "slow_down"}), false),
            (503, json!({"error": "invalid_grant"}), false),
            (404, Value::Null, false),
            (302, Value::Null, false),
            (200, Value::Null, false),
        ];
        for (status, body, is_rejection) in cases {
            let error = parse(status, &body).unwrap_err();
            assert_eq!(
                matches!(error, TokenError::Rejected { .. }),
                is_rejection,
                "{status} {body}"
            );
        }
    }

    #[test]
    fn a_lifetime_may_be_a_number_a_string_or_missing() {
        let expiry = |lifetime| {
            let tokens = parse(200, &json!({"access_token": "a", "expires_in": lifetime})).unwrap();
            tokens.expires_at.map(Timestamp::as_second)
        };
        assert_eq!(
            [json!(60), json!("60"), Value::Null, json!(i64::MAX)].map(expiry),
            [Some(60), Some(60), None, None]
        );
    }
}
