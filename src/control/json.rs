//! JSON replies, and the shapes that several routes share. Field names are a promise to clients.

use axum::response::{IntoResponse, Response};
use http::header::CONTENT_TYPE;
use serde::Serialize;
use utoipa::ToSchema;

use crate::store::DeploymentRecord;
use crate::web::HttpError;

/// Compact, with a final newline for the terminal.
pub struct Json<T>(pub T);

impl<T: Serialize> IntoResponse for Json<T> {
    fn into_response(self) -> Response {
        match serde_json::to_string(&self.0) {
            Ok(json) => {
                ([(CONTENT_TYPE, "application/json")], escape_markup(&json) + "\n").into_response()
            }
            Err(error) => HttpError::internal(error).into_response(),
        }
    }
}

/// These only ever occur inside strings, and escaped they stay text even if the reply is pasted into a page.
fn escape_markup(json: &str) -> String {
    json.replace('<', "\\u003c").replace('>', "\\u003e").replace('&', "\\u0026")
}

#[derive(Serialize, ToSchema)]
pub struct Deployment {
    pub id: String,
    pub active: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub failed: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub failed_reason: Option<String>,
    #[schema(format = DateTime)]
    pub created_at: String,
    pub created_by: String,
    #[serde(skip_serializing_if = "is_default")]
    pub created_by_avatar: Option<String>,
    /// Unpacked.
    #[serde(default, skip_serializing_if = "is_default")]
    pub size_bytes: u64,
    #[serde(default, skip_serializing_if = "is_default")]
    pub file_count: u64,
    #[serde(skip_serializing_if = "is_default")]
    pub message: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub commit: Option<String>,
    /// Its name, while it is a preview.
    #[serde(skip_serializing_if = "is_default")]
    pub preview: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    #[schema(format = DateTime)]
    pub expires_at: Option<String>,
    pub warnings: Vec<String>,
}

impl From<DeploymentRecord> for Deployment {
    fn from(record: DeploymentRecord) -> Self {
        Self {
            id: record.id.to_string(),
            active: record.active,
            failed: record.failed_reason.is_some(),
            failed_reason: record.failed_reason,
            // A fixed number of digits, so that these sort as text.
            created_at: format!("{:.6}", record.created_at),
            created_by: record.created_by,
            created_by_avatar: record.created_by_avatar,
            size_bytes: record.size_bytes,
            file_count: record.file_count,
            message: record.message,
            commit: record.commit,
            preview: record.preview,
            expires_at: record.expires_at.map(|time| format!("{time:.0}")),
            warnings: record.warnings,
        }
    }
}

/// For the fields that are left out when empty, zero or false.
pub fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
