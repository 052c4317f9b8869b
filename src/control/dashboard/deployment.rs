//! One deployment: its files and what changed, or why it failed.

use askama::Template;
use axum::response::Response;
use serde::Serialize;
use utoipa::ToSchema;

use super::deployments::Row;
use super::files::{Changes, File, FilesQuery};
use crate::access::DeployPermit;
use crate::control::App;
use crate::control::extract::{Id, Query, Site, Who};
use crate::control::json::{Deployment, is_default};
use crate::control::page::{HumanNumber, HumanTime, Layout, Link, Page, PageQuery, Paging};
use crate::routing::url::encode_path;
use crate::store::{DeploymentId, Store, StoreError};
use crate::web::HttpError;

#[derive(Serialize, ToSchema)]
struct DeploymentDetail {
    #[serde(flatten)]
    deployment: Deployment,
    /// What it is compared with: the latest before it that is still kept, and neither failed nor is a preview.
    #[serde(skip_serializing_if = "is_default")]
    previous_id: Option<String>,
    changes: Changes,
    files: Vec<File>,
    page: usize,
    total_pages: usize,
}

struct Inspection {
    row: Row,
    previous: Option<Row>,
    changes: Changes,
    files: Vec<File>,
    paging: Paging,
}

#[derive(Template)]
#[template(path = "control/deployments/one.html")]
struct DeploymentPage {
    layout: Layout,
    it: Inspection,
    query: FilesQuery,
    kinds: Vec<Link>,
    /// Where the files can be opened, if they are live.
    live_url: Option<String>,
}

/// A deployment
///
/// Needs `deploy`.
#[utoipa::path(
    get, path = "/sites/{site}/deployments/{id}", tag = "Deployments", operation_id = "show_deployment",
    params(("site" = String, Path), ("id" = String, Path), FilesQuery, PageQuery),
    responses((status = 200, description = "With a page of its files", content((DeploymentDetail = "application/json"), ("text/html")))),
)]
pub async fn show(
    app: App,
    who: Who,
    page: Page,
    Site(site): Site,
    Id(id): Id,
    Query(query): Query<FilesQuery>,
) -> Result<Response, HttpError> {
    let permit = who.may_deploy(&site)?;
    let layout = page.site_layout(&permit, format!("Deployment {id}"));
    let (request, filter) = (page.clone(), query.clone());
    let it = app.store.run(move |store| inspect(store, &permit, &id, &filter, &request)).await?;

    if page.wants_json() {
        return Ok(page.json(DeploymentDetail {
            deployment: it.row.deployment.into(),
            previous_id: it.previous.map(|row| row.deployment.id.to_string()),
            changes: it.changes,
            files: it.files,
            page: it.paging.page,
            total_pages: it.paging.total_pages,
        }));
    }
    let label = |word, count: usize| format!("{} {word}", count.grouped());
    let kinds = [
        ("All", ""),
        (&label("added", it.changes.added), "added"),
        (&label("changed", it.changes.changed), "changed"),
        (&label("removed", it.changes.removed), "removed"),
    ];
    let kinds = page.choices("change", &query.change, &kinds);
    let live_url = app.network.address(&site).url.filter(|_| it.row.deployment.active);
    Ok(page.html(&DeploymentPage { layout, it, query, kinds, live_url }))
}

fn inspect(
    store: &Store,
    permit: &DeployPermit,
    id: &DeploymentId,
    query: &FilesQuery,
    page: &Page,
) -> Result<Inspection, StoreError> {
    let mut history = Row::history(permit.site(), store.deployments(permit)?);
    let row = history.find(|row| row.deployment.id == *id).ok_or(StoreError::NoSuchDeployment)?;
    let has_files = |row: &Row| row.deployment.failed_reason.is_none();
    let previous = history
        .find(|row| has_files(row) && row.deployment.preview.is_none())
        .filter(|_| has_files(&row));
    let before = previous.as_ref().map(|row| &row.deployment);
    let (files, changes) = query.run(store, permit, before, &row.deployment)?;
    let paging = page.paging(files.len());
    Ok(Inspection { row, previous, changes, files: paging.cut(files), paging })
}

impl DeploymentPage {
    fn url_of(&self, file: &File) -> Option<String> {
        let site = self.live_url.as_ref().filter(|_| file.change != "removed")?;
        Some(format!("{site}{}", encode_path(&file.path)))
    }
}
