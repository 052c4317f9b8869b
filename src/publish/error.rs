//! Why a change was not made, and the status that goes with each cause.

use std::io;

use http::StatusCode;

use super::MAX_UPLOADS_AT_ONCE;
use crate::access::Denied;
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
            fault_of_the_upload => Self::Unpacking(fault_of_the_upload),
        }
    }
}

impl From<PublishError> for HttpError {
    fn from(error: PublishError) -> Self {
        use PublishError::{
            AddressTaken, BrokenOff, Busy, CannotCreate, Config, Empty, NoSuchUpload, Preview,
            Stalled, Store, TooLarge, Unpacking, UnusableName,
        };
        let message = error.to_string();
        let status = match error {
            CannotCreate(denied) => return Self::forbidden(message, denied),
            Store(error) => return error.into(),
            TooLarge(_) | Unpacking(UploadError::TooLarge(_)) => StatusCode::PAYLOAD_TOO_LARGE,
            UnusableName(_) | Preview(_) | Empty | BrokenOff | Unpacking(_) | Config(_) => {
                StatusCode::BAD_REQUEST
            }
            AddressTaken(_) => StatusCode::CONFLICT,
            NoSuchUpload => StatusCode::GONE,
            Stalled(_) => StatusCode::REQUEST_TIMEOUT,
            Busy => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self::new(status, message)
    }
}
