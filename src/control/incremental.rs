//! Deploys that send only what the site lacks.
//!
//! These routes lie outside `/deploy/`, where a server without them would take the list for a site.

use axum::body::Body;
use http::HeaderMap;
use serde::Serialize;
use utoipa::ToSchema;

use super::App;
use super::deploy::{UploadQuery, Uploaded};
use super::extract::{Id, Query, Site, Who};
use super::json::Json;
use crate::store::Hash;
use crate::web::HttpError;

#[derive(Serialize, ToSchema)]
pub struct UploadBegun {
    upload_id: String,
    /// The SHA-256 of each content to send.
    #[schema(value_type = Vec<String>)]
    missing: Vec<Hash>,
}

/// Begin an incremental upload
///
/// Needs `deploy`, or `admin` if the site does not exist yet. The body has a line of JSON for each file,
/// with its `path`, `sha256` and `size`, and may be compressed.
#[utoipa::path(
    post, path = "/uploads/{site}", tag = "Deploy", operation_id = "begin_upload",
    params(("site" = String, Path), UploadQuery),
    request_body(content_type = "application/jsonl"),
    responses((status = 200, description = "What the site lacks", body = UploadBegun)),
)]
pub async fn begin(
    app: App,
    who: Who,
    Site(site): Site,
    Query(query): Query<UploadQuery>,
    list: Body,
) -> Result<Json<UploadBegun>, HttpError> {
    let permit = who.may_deploy(&site)?;
    let upload = query.describe(&site, &HeaderMap::new(), None)?;
    let begun = app.publisher.begin_upload(permit, who.may_administer(&site), upload, list).await?;
    Ok(Json(UploadBegun { upload_id: begun.id, missing: begun.missing }))
}

/// Finish an incremental upload
///
/// Needs `deploy`. The body is an archive with the missing content, each entry named by its hash, or is
/// empty if none is missing. It must begin within five minutes of the list.
#[utoipa::path(
    put, path = "/uploads/{site}/{id}", tag = "Deploy", operation_id = "finish_upload",
    params(("site" = String, Path), ("id" = String, Path, description = "The `upload_id`")),
    request_body(content_type = "application/octet-stream"),
    responses((status = 200, description = "Stored durably", body = Uploaded)),
)]
pub async fn finish(
    app: App,
    who: Who,
    Site(site): Site,
    Id(id): Id,
    contents: Body,
) -> Result<Json<Uploaded>, HttpError> {
    let (permit, creator) = (who.may_deploy(&site)?, who.may_administer(&site));
    let published = app.publisher.finish_upload(permit, creator, id.to_string(), contents).await?;
    Ok(Json(Uploaded::of(&site, published)))
}
