//! The grants file, for those with the admin role: `/api/config`.

use std::sync::Arc;

use axum::extract::rejection::BytesRejection;
use bytes::Bytes;
use http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::extract::Who;
use super::json::Json;
use super::{App, Services};
use crate::access::ConfigPermit;
use crate::config::text;
use crate::store::{SaveError, SavedGrants, ShownGrants};
use crate::web::HttpError;

const HOW_TO_EDIT: &str =
    r#"send {"config": "…", "hash": "…"}: the file as one string, and the hash that came with it"#;

#[derive(Deserialize, ToSchema)]
pub struct Edit {
    /// The whole file. A secret that is left masked is kept, while its entry has the same id and URLs.
    pub config: String,
    /// The one that came with the version that was edited.
    pub hash: String,
}

#[derive(Serialize, ToSchema)]
pub struct Config {
    /// The version in force, as HuJSON, with its secrets masked.
    #[serde(rename = "config")]
    pub text: String,
    pub hash: String,
    pub warnings: Vec<String>,
    /// Why the file on disk is not the one in force.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub problem: Option<String>,
}

/// Read the grants file
///
/// Needs the role `admin`.
#[utoipa::path(
    get, path = "/api/config", tag = "Gateway", operation_id = "get_config",
    responses((status = 200, description = "The version in force", body = Config)),
)]
pub async fn get(app: App, who: Who) -> Result<Json<Config>, HttpError> {
    read(&app, who.may_configure()?).await.map(Json)
}

/// Save the grants file
///
/// Needs the role `admin`, and must leave it with the caller.
#[utoipa::path(
    put, path = "/api/config", tag = "Gateway", operation_id = "put_config", request_body = Edit,
    responses(
        (status = 200, description = "Saved, and in force", body = Config),
        (status = 400, description = "It is not valid, or would lock the caller out"),
        (status = 409, description = "The file has changed since `hash`"),
    ),
)]
pub async fn put(
    app: App,
    who: Who,
    body: Result<Bytes, BytesRejection>,
) -> Result<Json<Config>, HttpError> {
    let permit = who.may_configure()?;
    let body = body.map_err(|rejection| {
        HttpError::new(rejection.status(), "the request broke off, or is over the limit of 2 MiB")
    })?;
    let body = text::decode(&body).map_err(HttpError::bad_request)?;
    let edit =
        serde_json::from_str(&body.content).map_err(|_| HttpError::bad_request(HOW_TO_EDIT))?;
    save(&app, permit, &edit).await.map(Json)
}

pub async fn read(app: &Services, permit: ConfigPermit) -> Result<Config, HttpError> {
    let grants = saved_grants(app)?;
    Ok(app.store.run(move |_| grants.show(&permit)).await.map_err(HttpError::internal)?.into())
}

pub async fn save(app: &Services, permit: ConfigPermit, edit: &Edit) -> Result<Config, HttpError> {
    let grants = saved_grants(app)?;
    let edited = text::decode(edit.config.as_bytes()).map_err(HttpError::bad_request)?;
    let hash = edit.hash.clone();
    match app.store.run(move |_| grants.save(&permit, &edited.content, &hash)).await {
        Ok(saved) => Ok(saved.into()),
        Err(error @ (SaveError::Invalid(_) | SaveError::LosesRole(_))) => {
            Err(HttpError::bad_request(error))
        }
        Err(error @ SaveError::Stale) => Err(HttpError::new(StatusCode::CONFLICT, error)),
        Err(error @ SaveError::Unwritable(_)) => {
            Err(HttpError::new(StatusCode::INTERNAL_SERVER_ERROR, error))
        }
        Err(SaveError::Store(error)) => Err(error.into()),
    }
}

fn saved_grants(app: &Services) -> Result<Arc<SavedGrants>, HttpError> {
    let remedy = "this server has no grants file; name one in server.grants_file or TSPAGES_GRANTS_FILE, and restart it";
    app.grants.clone().ok_or_else(|| HttpError::new(StatusCode::NOT_FOUND, remedy))
}

impl From<ShownGrants> for Config {
    fn from(ShownGrants { text, hash, warnings, problem }: ShownGrants) -> Self {
        Self { text, hash, warnings, problem }
    }
}
