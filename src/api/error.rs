//! What an error response carries: a stable code in a header, and a message in the body.

use std::fmt;

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use serde::de::value::{Error, StrDeserializer};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::grants::{RejectedGrant, pretty_grant};

/// Carries the [`ErrorCode`]. It is a header so that error bodies stay the same as Go tspages'.
pub const ERROR_HEADER: HeaderName = HeaderName::from_static("tspages-error");

// A variant's name in `snake_case` is sent to clients, so never rename one. Each needs a row in
// `docs/api.md`. A code must not reveal more than the response's message does.
/// Why a request failed. Sent in the `Tspages-Error` header. Later versions may add codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ErrorCode {
    // General codes, which say no more than the status.
    BadRequest,
    Forbidden,
    NotFound,
    MethodNotAllowed,
    RequestTimeout,
    TooLarge,
    InternalError,
    BadGateway,
    Unavailable,
    GatewayTimeout,

    // Access.
    /// The same whether or not the site exists.
    MissingGrant,
    /// The caller may deploy to the site, but it does not exist and only an admin can create it.
    CannotCreateSite,

    // Sites and deployments.
    InvalidSiteName,
    SiteNotFound,
    SiteExists,
    TooManySites,
    DeploymentNotFound,
    /// The live deployment cannot be deleted.
    DeploymentIsLive,
    /// A failed deployment has no files, so it cannot be activated.
    DeploymentFailed,
    NothingToRollBack,
    InvalidPreviewName,
    PreviewAddressTaken,
    PreviewNotReady,
    AnalyticsDisabled,
    DeliveryNotFound,

    // Uploads.
    InvalidUpload,
    /// The upload's `tspages.toml`, `_redirects` or `_headers` is not valid.
    InvalidSiteConfig,
    UploadTooLarge,
    /// The body ended early or stalled.
    UploadInterrupted,
    /// An incremental upload has expired, and must start again from its file list.
    UploadNotFound,
    TooManyUploads,

    // The grants file.
    NoGrantsFile,
    InvalidGrantsFile,
    /// Someone else has changed the file since it was read.
    GrantsFileChanged,
    GrantsFileUnwritable,
    WouldLoseAdminRole,

    // The gateway.
    ConnectorNotFound,
    /// The user has to authorize the connector, for the first time or again.
    ConnectorNotAuthorized,
    /// The same whether the model is not configured, or not granted to the caller.
    ModelNotFound,

    // The server.
    /// The request went to one server's own name, which serves only `/metrics` and `/healthz`.
    NotControlPlane,
    DiskFull,
    ReadOnlyReplica,
    /// Another server has taken over the bucket.
    PrimaryReplaced,
    /// Nothing was changed.
    BucketUnavailable,
    /// The bucket did not confirm a change, which may still take effect.
    ChangeUnconfirmed,
}

/// The body of an error response, as JSON.
#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
#[schema(as = Failure)]
pub struct ErrorBody {
    pub error: String,
    /// If a grant is missing: the caller's identity.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub caller: Option<String>,
    /// If a grant is missing: the level of access that is needed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub needed: Option<String>,
    /// If a grant is missing: an entry for the tailnet policy that would give access.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub grant: Option<Value>,
    /// If a grant is missing: the caller's grants that are ignored as invalid, each with its `reason`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<Value>>)]
    pub rejected_grants: Option<Vec<RejectedGrant>>,
}

impl ErrorCode {
    /// The code of an error that has no specific one.
    pub fn for_status(status: StatusCode) -> Self {
        match status {
            StatusCode::FORBIDDEN => Self::Forbidden,
            StatusCode::NOT_FOUND => Self::NotFound,
            StatusCode::METHOD_NOT_ALLOWED => Self::MethodNotAllowed,
            StatusCode::REQUEST_TIMEOUT => Self::RequestTimeout,
            StatusCode::PAYLOAD_TOO_LARGE => Self::TooLarge,
            StatusCode::BAD_GATEWAY => Self::BadGateway,
            StatusCode::SERVICE_UNAVAILABLE => Self::Unavailable,
            StatusCode::GATEWAY_TIMEOUT => Self::GatewayTimeout,
            _ if status.is_client_error() => Self::BadRequest,
            _ => Self::InternalError,
        }
    }

    /// Falls back to the status: Go tspages and older servers send no code, and a newer server may
    /// send one that this version does not know.
    pub fn of_response(status: StatusCode, headers: &HeaderMap) -> Self {
        let name = headers.get(ERROR_HEADER).and_then(|value| value.to_str().ok());
        name.and_then(|name| Self::deserialize(StrDeserializer::<Error>::new(name)).ok())
            .unwrap_or_else(|| Self::for_status(status))
    }

    pub fn header_value(self) -> HeaderValue {
        HeaderValue::try_from(self.to_string()).expect("a variant's name is ASCII")
    }
}

impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// The error as plain text, without a final newline.
impl fmt::Display for ErrorBody {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.error)?;
        if let Some(grant) = self.grant.as_ref().filter(|grant| grant.is_object()) {
            let grant = pretty_grant(grant);
            write!(f, "\nAsk an administrator of your tailnet to add this grant:\n{grant}")?;
        }
        self.rejected_grants.iter().flatten().try_for_each(|rejected| write!(f, "\n{rejected}"))
    }
}
