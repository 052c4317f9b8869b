//! Refusals and errors, as a page, JSON or text. Shared by everything that answers HTTP.

use std::fmt::{Display, Write};

use askama::Template;
use axum::response::{IntoResponse, Response};
use http::header::{
    ACCEPT, CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS,
};
use http::{HeaderMap, HeaderName, StatusCode};
use serde_json::{Value, json};

use crate::access::{Denied, Rejected};
use crate::store::{BucketError, StoreError};

pub const CROSS_ORIGIN_RESOURCE_POLICY: HeaderName =
    HeaderName::from_static("cross-origin-resource-policy");

/// The policy for pages that extend `plain.html`: inline style, and nothing else.
pub const PLAIN_PAGE_POLICY: &str =
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Page,
    Json,
    Text,
}

/// A request that failed, in words meant for whoever made it.
#[derive(Debug)]
pub struct HttpError {
    status: StatusCode,
    message: String,
    denied: Option<Box<Denied>>,
}

#[derive(Template)]
#[template(path = "problem.html", blocks = ["main"])]
struct ProblemPage<'a> {
    status: u16,
    title: &'a str,
    sentence: String,
    grant: Option<String>,
    rejected: &'a [Rejected],
}

impl Format {
    /// Browsers ask for HTML by name. curl asks for anything, and gets text.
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
    pub fn new(status: StatusCode, message: impl Display) -> Self {
        Self { status, message: message.to_string(), denied: None }
    }

    pub fn bad_request(cause: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, cause)
    }

    /// Logs the cause, and keeps it from the visitor.
    pub fn internal(cause: impl Display) -> Self {
        tracing::error!(cause = cause.to_string(), "a request failed");
        Self::new(
            StatusCode::INTERNAL_SERVER_ERROR,
            "internal error; the server's log has the cause",
        )
    }

    /// A refusal, with a message of its own in place of the usual one.
    pub fn forbidden(message: impl Display, denied: Denied) -> Self {
        Self {
            status: StatusCode::FORBIDDEN,
            message: message.to_string(),
            denied: Some(Box::new(denied)),
        }
    }

    pub fn status(&self) -> StatusCode {
        self.status
    }

    pub fn render(&self, format: Format) -> Response {
        let (content_type, body) = match format {
            Format::Page => ("text/html; charset=utf-8", self.page().to_string()),
            Format::Json => ("application/json", format!("{}\n", self.json())),
            Format::Text => ("text/plain; charset=utf-8", self.text()),
        };
        let headers = [
            (CONTENT_TYPE, content_type),
            (CACHE_CONTROL, "no-store"),
            (X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (CROSS_ORIGIN_RESOURCE_POLICY, "same-origin"),
            (CONTENT_SECURITY_POLICY, PLAIN_PAGE_POLICY),
        ];
        (self.status, headers, body).into_response()
    }

    /// The HTML within the page, for showing it in another frame.
    pub fn explanation(&self) -> String {
        self.page().as_main().to_string()
    }

    fn page(&self) -> ProblemPage<'_> {
        ProblemPage {
            status: self.status.as_u16(),
            title: self.status.canonical_reason().unwrap_or("Error"),
            sentence: sentence(self.message.strip_prefix("forbidden: ").unwrap_or(&self.message)),
            grant: self.grant().map(|grant| pretty_grant(&grant)),
            rejected: self.rejected(),
        }
    }

    fn json(&self) -> Value {
        let Some(denied) = &self.denied else { return json!({"error": self.message}) };
        json!({
            "error": self.message,
            "caller": denied.identity.to_string(),
            "needed": denied.needed,
            "grant": self.grant(),
            "rejected_grants": denied.rejected,
        })
    }

    pub fn text(&self) -> String {
        let mut text = format!("{}\n", self.message);
        if let Some(grant) = self.grant() {
            let _ = writeln!(text, "{}", ask_for(&grant));
        }
        for rejected in self.rejected() {
            let _ = writeln!(
                text,
                "Your grant {} does not count: {}.",
                rejected.grant, rejected.reason
            );
        }
        text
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

impl From<StoreError> for HttpError {
    fn from(error: StoreError) -> Self {
        use StoreError::{
            Bucket, Config, Damaged, Database, Failed, Io, Missing, NoSuchDelivery,
            NoSuchDeployment, NoSuchSite, NothingEarlier, SiteExists, StillLive, TooManySites,
        };
        match error {
            NoSuchSite | NoSuchDeployment | NoSuchDelivery => {
                Self::new(StatusCode::NOT_FOUND, error)
            }
            SiteExists | TooManySites(_) | StillLive { .. } | Failed(_) | NothingEarlier => {
                Self::new(StatusCode::CONFLICT, error)
            }
            Bucket(error) => error.into(),
            _ if error.is_disk_full() => {
                tracing::error!(%error, "the disk is full");
                Self::new(
                    StatusCode::INSUFFICIENT_STORAGE,
                    "the server's disk is full; nothing was changed. Make room, then try again",
                )
            }
            Config(_) | Damaged(_) | Missing(_) | Database(_) | Io(_) => Self::internal(error),
        }
    }
}

impl HttpError {
    /// For a visit, whose only cause that passes by itself is an outage of the bucket.
    pub fn unreadable(error: StoreError) -> Self {
        let StoreError::Bucket(BucketError::Unavailable(_)) = error else {
            return Self::internal(error);
        };
        tracing::error!(%error, "a request failed");
        let message = "this file cannot be fetched from storage just now; try again shortly";
        Self::new(StatusCode::SERVICE_UNAVAILABLE, message)
    }
}

impl From<BucketError> for HttpError {
    fn from(error: BucketError) -> Self {
        use BucketError::{Missing, ReadOnly, Replaced, Unavailable, Unconfirmed, Unreadable};
        let outcome = match error {
            Replaced(_) | ReadOnly => return Self::new(StatusCode::SERVICE_UNAVAILABLE, error),
            Missing(_) | Unreadable(_) => return Self::internal(error),
            Unavailable(_) => "is not answering as it should; nothing was changed. Try again",
            Unconfirmed(_) => {
                "did not confirm the change, which may yet take effect, whole or not at all. Look again"
            }
        };
        tracing::error!(%error, "a request failed");
        let message =
            format!("the server's bucket {outcome} shortly; the server's log has the cause");
        Self::new(StatusCode::SERVICE_UNAVAILABLE, message)
    }
}

pub fn ask_for(grant: &Value) -> String {
    format!("Ask an administrator of your tailnet to add this grant:\n{}", pretty_grant(grant))
}

/// A line to a key, in the order in which policy files have them.
pub fn pretty_grant(grant: &Value) -> String {
    let lines = ["src", "dst", "ip", "app"].map(|key| format!("  \"{key}\": {}", grant[key]));
    format!("{{\n{}\n}}", lines.join(",\n"))
}

fn sentence(message: &str) -> String {
    let mut characters = message.chars();
    let first: String = characters.next().into_iter().flat_map(char::to_uppercase).collect();
    format!("{first}{}.", characters.as_str())
}
