//! The reasons why the network layer rejects a request itself, and their responses.

use axum::response::{IntoResponse, Response};
use hyper::StatusCode;
use hyper::header::{CACHE_CONTROL, X_CONTENT_TYPE_OPTIONS};

use super::limits::HEAD_BYTES;
use crate::api::{ERROR_HEADER, ErrorCode};

#[derive(Debug, thiserror::Error)]
pub enum Rejection {
    #[error("identity check failed")]
    Unidentified,
    #[error(
        "forbidden: a grant of yours was revoked while this request was being sent; send it again"
    )]
    Revoked,
    #[error("this server answers only to {0}")]
    UnknownHost(String),
    #[error("invalid Tspages-As header: {0}")]
    InvalidActAs(String),
    #[error("the URL and headers are over the limit of {} KiB; clearing cookies may help", HEAD_BYTES / 1024)]
    HeadTooLarge,
    #[error("this server no longer serves sites; its /healthz says why")]
    Withdrawn,
}

impl IntoResponse for Rejection {
    fn into_response(self) -> Response {
        let status = match self {
            Self::Unidentified | Self::Revoked => StatusCode::FORBIDDEN,
            Self::UnknownHost(_) => StatusCode::MISDIRECTED_REQUEST,
            Self::Withdrawn => StatusCode::SERVICE_UNAVAILABLE,
            Self::InvalidActAs(_) => StatusCode::BAD_REQUEST,
            Self::HeadTooLarge => StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE,
        };
        let headers = [(CACHE_CONTROL, "no-store"), (X_CONTENT_TYPE_OPTIONS, "nosniff")];
        let code = [(ERROR_HEADER, ErrorCode::for_status(status).header_value())];
        (status, headers, code, format!("{self}\n")).into_response()
    }
}
