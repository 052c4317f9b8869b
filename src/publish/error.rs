//! Why publishing failed, and the HTTP status and error code of each cause.

use std::io;

use http::StatusCode;

use super::deploy::MAX_UPLOADS_AT_ONCE;
use crate::access::Denied;
use crate::api::ErrorCode;
use crate::names::{InvalidPreviewName, SiteName};
use crate::routing::ConfigError;
use crate::store::StoreError;
use crate::upload::UploadError;
use crate::web::HttpError;

#[derive(Debug, thiserror::Error)]
pub enum PublishError {
    #[error(
        "forbidden: {0}, which does not exist yet; only an admin can create it; ask one to do that first"
    )]
    CannotCreate(Denied),
    #[error("invalid site name: {0}; choose another")]
    UnusableName(&'static str),
    #[error(
        "empty upload: send the archive or file as the request's body, as `curl -T site.zip` does"
    )]
    Empty,
    #[error("upload too large: the limit is {0} MiB (server.max_upload_mb)")]
    TooLarge(u32),
    #[error("reading upload: it broke off before its end; send it again")]
    BrokenOff,
    #[error("reading upload: nothing arrived for {0} seconds; send it again")]
    Stalled(u64),
    #[error("the limit of {MAX_UPLOADS_AT_ONCE} uploads at once is reached; try again shortly")]
    Busy,
    #[error("this upload has expired, or the server was restarted; send its list again")]
    NoSuchUpload,
    #[error(
        "the site {0} has the address that this preview needs; deploy that site under another name, \
         and delete it"
    )]
    AddressTaken(SiteName),
    #[error(transparent)]
    Preview(#[from] InvalidPreviewName),
    #[error(transparent)]
    Unpacking(UploadError),
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl From<io::Error> for PublishError {
    fn from(error: io::Error) -> Self {
        Self::Store(error.into())
    }
}

impl From<UploadError> for PublishError {
    fn from(error: UploadError) -> Self {
        match error {
            UploadError::Storage(error) => error.into(),
            invalid => Self::Unpacking(invalid),
        }
    }
}

impl From<PublishError> for HttpError {
    fn from(error: PublishError) -> Self {
        use PublishError as E;
        let message = error.to_string();
        let (status, code) = match error {
            E::CannotCreate(denied) => {
                return Self::forbidden(message, denied).with_code(ErrorCode::CannotCreateSite);
            }
            E::Store(error) => return error.into(),
            E::TooLarge(_) | E::Unpacking(UploadError::TooLarge(_)) => {
                (StatusCode::PAYLOAD_TOO_LARGE, ErrorCode::UploadTooLarge)
            }
            E::UnusableName(_) => (StatusCode::BAD_REQUEST, ErrorCode::InvalidSiteName),
            E::Preview(_) => (StatusCode::BAD_REQUEST, ErrorCode::InvalidPreviewName),
            E::Empty | E::Unpacking(_) => (StatusCode::BAD_REQUEST, ErrorCode::InvalidUpload),
            E::Config(_) => (StatusCode::BAD_REQUEST, ErrorCode::InvalidSiteConfig),
            E::BrokenOff => (StatusCode::BAD_REQUEST, ErrorCode::UploadInterrupted),
            E::Stalled(_) => (StatusCode::REQUEST_TIMEOUT, ErrorCode::UploadInterrupted),
            E::AddressTaken(_) => (StatusCode::CONFLICT, ErrorCode::PreviewAddressTaken),
            E::NoSuchUpload => (StatusCode::GONE, ErrorCode::UploadNotFound),
            E::Busy => (StatusCode::SERVICE_UNAVAILABLE, ErrorCode::TooManyUploads),
        };
        Self::new(status, message).with_code(code)
    }
}
