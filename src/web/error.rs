//! [`HttpError`]: a failed request, rendered as a page, as JSON or as text.

use std::fmt::Display;

use askama::Template;
use axum::response::{IntoResponse, Response};
use http::header::{
    ACCEPT, CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS,
};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use serde_json::{Value, json};

use crate::access::{Denied, Rejected};
use crate::api::{ERROR_HEADER, ErrorBody, ErrorCode, pretty_grant};
use crate::names::InvalidSiteName;
use crate::store::{BucketError, StoreError};

pub const CROSS_ORIGIN_RESOURCE_POLICY: HeaderName =
    HeaderName::from_static("cross-origin-resource-policy");

/// The Content-Security-Policy of pages that extend `plain.html`: inline styles and nothing else.
pub const PLAIN_PAGE_POLICY: &str =
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Page,
    Json,
    Text,
}

/// A failed request. The message is for the person who made it, and the code is for programs.
#[derive(Debug)]
pub struct HttpError {
    status: StatusCode,
    code: ErrorCode,
    message: String,
    denied: Option<Box<Denied>>,
}

#[derive(Template)]
#[template(path = "error.html", blocks = ["main"])]
struct ErrorTemplate<'a> {
    status: u16,
    title: &'a str,
    sentence: String,
    grant: Option<String>,
    rejected: &'a [Rejected],
}

impl Format {
    /// Chooses by `Accept`. Browsers name `text/html`; curl sends `*/*`, and gets text.
    pub fn accepted(headers: &HeaderMap) -> Self {
        let accept = headers.get(ACCEPT).and_then(|value| value.to_str().ok()).unwrap_or_default();
        if accept.contains("application/json") {
            Self::Json
        } else if accept.contains("text/html") {
            Self::Page
        } else {
            Self::Text
        }
    }
}

impl HttpError {
    /// The error has the general code for its status, until [`Self::with_code`] gives it a specific one.
    pub fn new(status: StatusCode, message: impl Display) -> Self {
        Self {
            status,
            code: ErrorCode::for_status(status),
            message: message.to_string(),
            denied: None,
        }
    }

    #[must_use]
    pub fn with_code(self, code: ErrorCode) -> Self {
        Self { code, ..self }
    }

    pub fn bad_request(cause: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, cause)
    }

    /// Logs the cause, and leaves it out of the response.
    pub fn internal(cause: impl Display) -> Self {
        tracing::error!(cause = cause.to_string(), "a request failed");
        Self::new(
            StatusCode::INTERNAL_SERVER_ERROR,
            "internal error; the server's log has the cause",
        )
    }

    /// A missing grant, with a custom message. `From<Denied>` gives the usual message.
    pub fn forbidden(message: impl Display, denied: Denied) -> Self {
        Self {
            status: StatusCode::FORBIDDEN,
            code: ErrorCode::MissingGrant,
            message: message.to_string(),
            denied: Some(Box::new(denied)),
        }
    }

    /// For a failure to read a site's file. Only an outage of the bucket is temporary, and gets 503.
    pub fn unreadable(error: StoreError) -> Self {
        let StoreError::Bucket(BucketError::Unavailable(_)) = error else {
            return Self::internal(error);
        };
        tracing::error!(%error, "a request failed");
        let message = "this file cannot be fetched from storage just now; try again shortly";
        Self::new(StatusCode::SERVICE_UNAVAILABLE, message).with_code(ErrorCode::BucketUnavailable)
    }

    pub fn status(&self) -> StatusCode {
        self.status
    }

    /// For a response that shows this error in a page of its own, instead of calling [`Self::render`].
    pub fn code_header(&self) -> [(HeaderName, HeaderValue); 1] {
        [(ERROR_HEADER, self.code.header_value())]
    }

    pub fn render(&self, format: Format) -> Response {
        let (content_type, body) = match format {
            Format::Page => ("text/html; charset=utf-8", self.page().to_string()),
            Format::Json => ("application/json", format!("{}\n", json!(self.body()))),
            Format::Text => ("text/plain; charset=utf-8", self.text()),
        };
        let headers = [
            (CONTENT_TYPE, content_type),
            (CACHE_CONTROL, "no-store"),
            (X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (CROSS_ORIGIN_RESOURCE_POLICY, "same-origin"),
            (CONTENT_SECURITY_POLICY, PLAIN_PAGE_POLICY),
        ];
        (self.status, headers, self.code_header(), body).into_response()
    }

    /// The content of the error page, for embedding in the dashboard's layout.
    pub fn html_fragment(&self) -> String {
        self.page().as_main().to_string()
    }

    fn page(&self) -> ErrorTemplate<'_> {
        ErrorTemplate {
            status: self.status.as_u16(),
            title: self.status.canonical_reason().unwrap_or("Error"),
            sentence: to_sentence(
                self.message.strip_prefix("forbidden: ").unwrap_or(&self.message),
            ),
            grant: self.grant().map(|grant| pretty_grant(&grant)),
            rejected: self.rejected(),
        }
    }

    fn body(&self) -> ErrorBody {
        let error = self.message.clone();
        let Some(denied) = &self.denied else { return ErrorBody { error, ..ErrorBody::default() } };
        ErrorBody {
            error,
            caller: Some(denied.identity.to_string()),
            needed: json!(denied.needed).as_str().map(str::to_owned),
            // A refusal always has this field, as `null` if no grant would help.
            grant: Some(self.grant().unwrap_or_default()),
            rejected_grants: serde_json::from_value(json!(denied.rejected)).ok(),
        }
    }

    pub fn text(&self) -> String {
        format!("{}\n", self.body())
    }

    fn grant(&self) -> Option<Value> {
        self.denied.as_ref()?.grant_to_ask_for()
    }

    fn rejected(&self) -> &[Rejected] {
        self.denied.as_ref().map_or(&[], |denied| &denied.rejected)
    }
}

impl From<Denied> for HttpError {
    fn from(denied: Denied) -> Self {
        Self::forbidden(format!("forbidden: {denied}"), denied)
    }
}

impl From<InvalidSiteName> for HttpError {
    fn from(error: InvalidSiteName) -> Self {
        Self::bad_request(error).with_code(ErrorCode::InvalidSiteName)
    }
}

impl From<StoreError> for HttpError {
    fn from(error: StoreError) -> Self {
        let (status, code) = match error {
            // Released clients match on this error's message, so it must stay "site not found".
            StoreError::NoSuchSite => (StatusCode::NOT_FOUND, ErrorCode::SiteNotFound),
            StoreError::NoSuchDeployment => (StatusCode::NOT_FOUND, ErrorCode::DeploymentNotFound),
            StoreError::NoSuchDelivery => (StatusCode::NOT_FOUND, ErrorCode::DeliveryNotFound),
            StoreError::SiteExists => (StatusCode::CONFLICT, ErrorCode::SiteExists),
            StoreError::TooManySites(_) => (StatusCode::CONFLICT, ErrorCode::TooManySites),
            StoreError::StillLive { .. } => (StatusCode::CONFLICT, ErrorCode::DeploymentIsLive),
            StoreError::Failed(_) => (StatusCode::CONFLICT, ErrorCode::DeploymentFailed),
            StoreError::NothingEarlier => (StatusCode::CONFLICT, ErrorCode::NothingToRollBack),
            StoreError::Bucket(error) => return error.into(),
            _ if error.is_disk_full() => {
                tracing::error!(%error, "the disk is full");
                let message =
                    "the server's disk is full; nothing was changed. Make room, then try again";
                return Self::new(StatusCode::INSUFFICIENT_STORAGE, message)
                    .with_code(ErrorCode::DiskFull);
            }
            StoreError::Config(_)
            | StoreError::Damaged(_)
            | StoreError::Missing(_)
            | StoreError::Database(_)
            | StoreError::Io(_) => return Self::internal(error),
        };
        Self::new(status, error).with_code(code)
    }
}

impl From<BucketError> for HttpError {
    fn from(error: BucketError) -> Self {
        let logged = |what_happened: &str| {
            tracing::error!(%error, "a request failed");
            format!("the server's bucket {what_happened} shortly; the server's log has the cause")
        };
        let (code, message) = match error {
            BucketError::Replaced(_) => (ErrorCode::PrimaryReplaced, error.to_string()),
            BucketError::ReadOnly => (ErrorCode::ReadOnlyReplica, error.to_string()),
            BucketError::Unavailable(_) => (
                ErrorCode::BucketUnavailable,
                logged("is not answering as it should; nothing was changed. Try again"),
            ),
            BucketError::Unconfirmed(_) => (
                ErrorCode::ChangeUnconfirmed,
                logged(
                    "did not confirm the change, which may yet take effect, whole or not at all. Look again",
                ),
            ),
            BucketError::Missing(_) | BucketError::Unreadable(_) => return Self::internal(error),
        };
        Self::new(StatusCode::SERVICE_UNAVAILABLE, message).with_code(code)
    }
}

fn to_sentence(message: &str) -> String {
    let mut characters = message.chars();
    let first: String = characters.next().into_iter().flat_map(char::to_uppercase).collect();
    format!("{first}{}.", characters.as_str())
}
