//! Incremental uploads, which send only the content that the site is missing.
//!
//! These routes are outside `/deploy/`, where an older server would take the file list for an upload, and
//! deploy it as the site.

use axum::body::Body;
use http::HeaderMap;

use super::App;
use super::deploy::{upload_options, upload_reply};
use super::extract::{Id, Query, Site};
use super::json::Json;
use crate::api::{BeginUploadReply, Sha256Digest, UploadQuery, UploadReply};
use crate::publish::MissingContent;
use crate::web::{CurrentCaller, HttpError};

/// Begin an incremental upload
///
/// Needs `deploy`, or `admin` if the site does not exist yet. The body has a line of JSON for each file,
/// with its `path`, `sha256` and `size`, and may be compressed.
#[utoipa::path(
    post, path = "/uploads/{site}", tag = "Deploy", operation_id = "begin_upload",
    params(("site" = String, Path), UploadQuery),
    request_body(content_type = "application/jsonl"),
    responses((status = 200, description = "The hashes of the files to send", body = BeginUploadReply)),
)]
pub async fn begin(
    app: App,
    caller: CurrentCaller,
    Site(site): Site,
    Query(query): Query<UploadQuery>,
    list: Body,
) -> Result<Json<BeginUploadReply>, HttpError> {
    let permit = caller.may_deploy(&site)?;
    let upload = upload_options(query, &site, &HeaderMap::new(), None)?;
    let MissingContent { upload_id, hashes } =
        app.deployer.begin_upload(permit, caller.may_administer(&site), upload, list).await?;
    let missing = hashes.iter().map(|hash| Sha256Digest(*hash.as_bytes())).collect();
    Ok(Json(BeginUploadReply { upload_id, missing }))
}

/// Finish an incremental upload
///
/// Needs `deploy`. The body is an archive with the missing content, each entry named by its hash, or is
/// empty if none is missing. The request must start within five minutes of sending the file list.
#[utoipa::path(
    put, path = "/uploads/{site}/{id}", tag = "Deploy", operation_id = "finish_upload",
    params(("site" = String, Path), ("id" = String, Path, description = "The `upload_id`")),
    request_body(content_type = "application/octet-stream"),
    responses((status = 200, description = "Stored durably", body = UploadReply)),
)]
pub async fn finish(
    app: App,
    caller: CurrentCaller,
    Site(site): Site,
    Id(id): Id,
    contents: Body,
) -> Result<Json<UploadReply>, HttpError> {
    let (permit, creator) = (caller.may_deploy(&site)?, caller.may_administer(&site));
    let published = app.deployer.finish_upload(permit, creator, id.to_string(), contents).await?;
    Ok(Json(upload_reply(&site, published)))
}
