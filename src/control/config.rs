//! `/api/config`: reading and saving the grants file, which needs the role `admin`.

use std::sync::Arc;

use axum::extract::rejection::BytesRejection;
use bytes::Bytes;
use http::StatusCode;

use super::json::Json;
use super::{App, ControlState};
use crate::access::ConfigPermit;
use crate::api::{ErrorCode, GrantsFileEdit, GrantsFileInfo};
use crate::config::text;
use crate::grants::{GrantsStore, MaskedGrants, SaveError};
use crate::store::run_blocking;
use crate::web::{CurrentCaller, HttpError};

const MALFORMED_EDIT: &str =
    r#"send {"config": "…", "hash": "…"}: the file as one string, and the hash that came with it"#;

/// Read the grants file
///
/// Needs the role `admin`.
#[utoipa::path(
    get, path = "/api/config", tag = "Gateway", operation_id = "get_config",
    responses((status = 200, description = "The version in use", body = GrantsFileInfo)),
)]
pub async fn get(app: App, caller: CurrentCaller) -> Result<Json<GrantsFileInfo>, HttpError> {
    read(&app, caller.may_configure()?).await.map(Json)
}

/// Save the grants file
///
/// Needs the role `admin`, which the caller must still have in the new version.
#[utoipa::path(
    put, path = "/api/config", tag = "Gateway", operation_id = "put_config", request_body = GrantsFileEdit,
    responses(
        (status = 200, description = "Saved and applied", body = GrantsFileInfo),
        (status = 400, description = "The file is not valid, or would lock the caller out"),
        (status = 409, description = "The file has changed since `hash`"),
    ),
)]
pub async fn put(
    app: App,
    caller: CurrentCaller,
    body: Result<Bytes, BytesRejection>,
) -> Result<Json<GrantsFileInfo>, HttpError> {
    let permit = caller.may_configure()?;
    let body = body.map_err(|rejection| {
        HttpError::new(rejection.status(), "the request broke off, or is over the limit of 2 MiB")
    })?;
    let body = text::decode(&body).map_err(HttpError::bad_request)?;
    let edit =
        serde_json::from_str(&body.content).map_err(|_| HttpError::bad_request(MALFORMED_EDIT))?;
    save(&app, permit, &edit).await.map(Json)
}

pub async fn read(app: &ControlState, permit: ConfigPermit) -> Result<GrantsFileInfo, HttpError> {
    let grants = grants_store(app)?;
    Ok(run_blocking(move || grants.show(&permit)).await.map_err(HttpError::internal)?.into())
}

pub async fn save(
    app: &ControlState,
    permit: ConfigPermit,
    edit: &GrantsFileEdit,
) -> Result<GrantsFileInfo, HttpError> {
    let grants = grants_store(app)?;
    let edited = text::decode(edit.config.as_bytes())
        .map_err(|error| HttpError::bad_request(error).with_code(ErrorCode::InvalidGrantsFile))?;
    let hash = edit.hash.clone();
    let saved = run_blocking(move || grants.save(&permit, &edited.content, &hash)).await;
    saved.map(GrantsFileInfo::from).map_err(save_error)
}

fn save_error(error: SaveError) -> HttpError {
    let (status, code) = match error {
        SaveError::Invalid(_) => (StatusCode::BAD_REQUEST, ErrorCode::InvalidGrantsFile),
        SaveError::LosesRole(_) => (StatusCode::BAD_REQUEST, ErrorCode::WouldLoseAdminRole),
        SaveError::Stale => (StatusCode::CONFLICT, ErrorCode::GrantsFileChanged),
        SaveError::Unwritable(_) => {
            (StatusCode::INTERNAL_SERVER_ERROR, ErrorCode::GrantsFileUnwritable)
        }
        SaveError::Store(error) => return error.into(),
    };
    HttpError::new(status, error).with_code(code)
}

fn grants_store(app: &ControlState) -> Result<Arc<GrantsStore>, HttpError> {
    let message = "this server has no grants file; name one in server.grants_file or TSPAGES_GRANTS_FILE, and restart it";
    app.grants.clone().ok_or_else(|| {
        HttpError::new(StatusCode::NOT_FOUND, message).with_code(ErrorCode::NoGrantsFile)
    })
}

impl From<MaskedGrants> for GrantsFileInfo {
    fn from(MaskedGrants { text, hash, warnings, problem }: MaskedGrants) -> Self {
        Self { text, hash, warnings, problem }
    }
}
