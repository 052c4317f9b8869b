//! The deploy API, under `/deploy/`. Successes are JSON and errors are text.

use axum::body::Body;
use http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use http::{HeaderMap, StatusCode};

use super::App;
use super::extract::{Filename, Id, Query, Site};
use super::json::Json;
use crate::api::{DeleteReply, DeploymentInfo, UploadQuery, UploadReply};
use crate::names::{PreviewName, SiteName};
use crate::publish::{PublishError, Published, Upload};
use crate::store::{DeploymentRecord, Notes};
use crate::upload::Hints;
use crate::web::{CurrentCaller, HttpError};

/// Upload a site
///
/// Needs `deploy`, or `admin` if the site does not exist yet. The body is an archive or one file, never a form.
#[utoipa::path(
    method(put, post), path = "/deploy/{site}", tag = "Deploy",
    params(("site" = String, Path), UploadQuery),
    request_body(content_type = "application/octet-stream"),
    responses((status = 200, description = "Stored durably", body = UploadReply)),
)]
pub async fn upload(
    app: App,
    caller: CurrentCaller,
    Site(site): Site,
    Query(query): Query<UploadQuery>,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<UploadReply>, HttpError> {
    receive(&app, &caller, &site, upload_options(query, &site, &headers, None)?, body).await
}

/// Upload a site, naming the file
///
/// The name's extension distinguishes Markdown from plain text. A file that is not a page is stored under this name.
#[utoipa::path(
    method(put, post), path = "/deploy/{site}/{id}", tag = "Deploy",
    params(("site" = String, Path), ("id" = String, Path, description = "The file's name"), UploadQuery),
    request_body(content_type = "application/octet-stream"),
    responses((status = 200, description = "Stored durably", body = UploadReply)),
)]
pub async fn upload_file(
    app: App,
    caller: CurrentCaller,
    Site(site): Site,
    Filename(filename): Filename,
    Query(query): Query<UploadQuery>,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<UploadReply>, HttpError> {
    receive(&app, &caller, &site, upload_options(query, &site, &headers, Some(filename))?, body)
        .await
}

/// List a site's deployments
///
/// Needs `deploy`. Ordered by id; a site that does not exist has none.
#[utoipa::path(
    get, path = "/deploy/{site}", tag = "Deploy", operation_id = "list_deployments",
    params(("site" = String, Path)),
    responses((status = 200, description = "All deployments, including failed ones", body = [DeploymentInfo])),
)]
pub async fn list(
    app: App,
    caller: CurrentCaller,
    Site(site): Site,
) -> Result<Json<Vec<DeploymentInfo>>, HttpError> {
    let permit = caller.may_deploy(&site)?;
    let mut deployments =
        app.store.run(move |store| store.catalog.history(&permit).deployments()).await?;
    deployments.sort_by(|a, b| a.id.cmp(&b.id));
    Ok(Json(deployments.into_iter().map(DeploymentInfo::from).collect()))
}

/// Make a deployment live
///
/// Needs `deploy`. This is also how to roll back. `warnings` are about the activation, not about the upload.
#[utoipa::path(
    post, path = "/deploy/{site}/{id}/activate", tag = "Deploy",
    params(("site" = String, Path), ("id" = String, Path)),
    responses((status = 200, description = "The deployment that is now live", body = DeploymentInfo)),
)]
pub async fn activate(
    app: App,
    caller: CurrentCaller,
    Site(site): Site,
    Id(id): Id,
) -> Result<Json<DeploymentInfo>, HttpError> {
    let published = app.publisher.activate(caller.may_deploy(&site)?, id).await?;
    Ok(Json(DeploymentInfo { warnings: published.warnings, ..published.subject.into() }))
}

/// Roll back
///
/// Needs `deploy`. Activates the most recent older deployment that has been live before. Repeating it goes further back.
#[utoipa::path(
    post, path = "/sites/{site}/rollback", tag = "Deploy",
    params(("site" = String, Path)),
    responses((status = 200, description = "The deployment that is now live", body = DeploymentInfo)),
)]
pub async fn roll_back(
    app: App,
    caller: CurrentCaller,
    Site(site): Site,
) -> Result<Json<DeploymentInfo>, HttpError> {
    let published = app.publisher.roll_back(caller.may_deploy(&site)?).await?;
    Ok(Json(DeploymentInfo { warnings: published.warnings, ..published.subject.into() }))
}

/// Delete a deployment
///
/// Needs `deploy`. The live one cannot be deleted.
#[utoipa::path(
    delete, path = "/deploy/{site}/{id}", tag = "Deploy",
    params(("site" = String, Path), ("id" = String, Path)),
    responses((status = 204, description = "Deleted")),
)]
pub async fn delete_deployment(
    app: App,
    caller: CurrentCaller,
    Site(site): Site,
    Id(id): Id,
) -> Result<StatusCode, HttpError> {
    app.publisher.delete_deployment(caller.may_deploy(&site)?, id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Delete all deployments but the live one
///
/// Needs `deploy`.
#[utoipa::path(
    delete, path = "/deploy/{site}/deployments", tag = "Deploy",
    params(("site" = String, Path)),
    responses((status = 200, description = "The number of deleted deployments", body = DeleteReply)),
)]
pub async fn delete_inactive(
    app: App,
    caller: CurrentCaller,
    Site(site): Site,
) -> Result<Json<DeleteReply>, HttpError> {
    Ok(Json(DeleteReply {
        deleted: app.publisher.delete_inactive(caller.may_deploy(&site)?).await?,
    }))
}

/// Delete a site
///
/// Needs `admin`. Also succeeds if the site does not exist.
#[utoipa::path(
    delete, path = "/deploy/{site}", tag = "Deploy",
    params(("site" = String, Path)),
    responses((status = 204, description = "Deleted")),
)]
pub async fn delete_site(
    app: App,
    caller: CurrentCaller,
    Site(site): Site,
) -> Result<StatusCode, HttpError> {
    app.publisher.delete_site(caller.may_administer(&site)?).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn receive(
    app: &App,
    caller: &CurrentCaller,
    site: &SiteName,
    upload: Upload,
    body: Body,
) -> Result<Json<UploadReply>, HttpError> {
    let (permit, creator) = (caller.may_deploy(site)?, caller.may_administer(site));
    Ok(Json(upload_reply(site, app.deployer.deploy(permit, creator, upload, body).await?)))
}

pub fn upload_reply(site: &SiteName, published: Published<DeploymentRecord>) -> UploadReply {
    UploadReply {
        deployment_id: published.subject.id.to_string(),
        site: site.to_string(),
        url: published.url,
        preview: published.subject.preview,
        warnings: published.warnings,
    }
}

/// The options of an upload, from its query and its headers.
pub fn upload_options(
    query: UploadQuery,
    site: &SiteName,
    headers: &HeaderMap,
    filename: Option<String>,
) -> Result<Upload, HttpError> {
    let header = |name| {
        headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes())).unwrap_or_default()
    };
    let is_false = |flag: Option<String>| flag.as_deref() == Some("false");
    let preview = query.preview.map(|name| PreviewName::new(&name, site));
    Ok(Upload {
        hints: Hints {
            filename: filename.or_else(|| disposition_filename(&header(CONTENT_DISPOSITION))),
            markdown: query.format.as_deref() == Some("markdown")
                || header(CONTENT_TYPE).to_ascii_lowercase().starts_with("text/markdown"),
            strip: !is_false(query.strip),
        },
        notes: Notes::new(query.message, query.commit),
        activate: !is_false(query.activate),
        preview: preview.transpose().map_err(PublishError::Preview)?,
    })
}

impl From<DeploymentRecord> for DeploymentInfo {
    fn from(record: DeploymentRecord) -> Self {
        Self {
            id: record.id.to_string(),
            active: record.is_live,
            failed: record.failed_reason.is_some(),
            failed_reason: record.failed_reason,
            // A fixed number of digits, so that timestamps sort as text.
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

/// RFC 6266: `filename*=UTF-8''…` wins over `filename=…`, which may be quoted.
fn disposition_filename(disposition: &str) -> Option<String> {
    let parameter = |name: &str| {
        let start = disposition.to_ascii_lowercase().find(name)? + name.len();
        match disposition[start..].strip_prefix('"') {
            Some(quoted) => quoted.split('"').next(),
            None => disposition[start..].split(';').next().map(str::trim),
        }
    };
    let encoded = parameter("filename*=").and_then(|value| value.splitn(3, '\'').nth(2));
    let decoded = encoded
        .map(|name| percent_encoding::percent_decode_str(name).decode_utf8_lossy().into_owned());
    decoded.or_else(|| parameter("filename=").map(str::to_owned))
}
