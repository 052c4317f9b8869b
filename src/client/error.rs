//! Why a request to the control plane failed.

use http::{HeaderMap, StatusCode};

use crate::api::{ErrorBody, ErrorCode, ServerHealth};

#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    #[error("no answer from {server} (is it running, and is this device on its tailnet?)")]
    NoResponse { server: String, source: reqwest::Error },
    /// The server answered with an error. Branch on `code` or `status`; `message` is for people.
    #[error("{message}")]
    Api { status: StatusCode, code: ErrorCode, message: String },
    #[error("{server} does not answer like a tspages server")]
    InvalidReply { server: String, source: serde_json::Error },
}

impl ClientError {
    pub(super) fn from_response(status: StatusCode, headers: &HeaderMap, body: &str) -> Self {
        // Control characters could be escape sequences for the terminal that shows the message.
        let message = message_in(body).replace(|c: char| c.is_control() && c != '\n', " ");
        Self::Api { status, code: ErrorCode::of_response(status, headers), message }
    }

    pub fn code(&self) -> Option<ErrorCode> {
        match self {
            Self::Api { code, .. } => Some(*code),
            Self::NoResponse { .. } | Self::InvalidReply { .. } => None,
        }
    }

    pub fn status(&self) -> Option<StatusCode> {
        match self {
            Self::Api { status, .. } => Some(*status),
            Self::NoResponse { .. } | Self::InvalidReply { .. } => None,
        }
    }
}

/// Some routes send their errors as JSON and others as text, and `/healthz` sends its report.
fn message_in(body: &str) -> String {
    if let Ok(error) = serde_json::from_str::<ErrorBody>(body) {
        error.to_string()
    } else if let Ok(ServerHealth { problem: Some(problem), .. }) = serde_json::from_str(body) {
        problem
    } else if body.trim().is_empty() {
        "the reply names no cause; check the server's address, and any proxy before it".into()
    } else {
        body.trim_end().into()
    }
}
