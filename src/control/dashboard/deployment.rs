//! One deployment: its files and what changed, or why it failed.

use askama::Template;
use axum::response::Response;

use super::deployments::DeploymentRow;
use super::files::FilesQuery;
use crate::access::DeployPermit;
use crate::api::{ChangeCounts, DeployedFile, DeploymentDetail};
use crate::control::App;
use crate::control::extract::{Id, Query, Site, Who};
use crate::control::page::{FormatNumber, FormatTime, Layout, NavLink, Page, PageQuery, Paging};
use crate::routing::url::encode_path;
use crate::store::{DeploymentId, Store, StoreError};
use crate::web::HttpError;

struct Inspection {
    row: DeploymentRow,
    previous: Option<DeploymentRow>,
    changes: ChangeCounts,
    files: Vec<DeployedFile>,
    paging: Paging,
}

#[derive(Template)]
#[template(path = "control/deployments/one.html")]
struct DeploymentPage {
    layout: Layout,
    it: Inspection,
    query: FilesQuery,
    kinds: Vec<NavLink>,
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
    let mut history = DeploymentRow::history(permit.site(), store.deployments(permit)?);
    let row = history.find(|row| row.deployment.id == *id).ok_or(StoreError::NoSuchDeployment)?;
    let has_files = |row: &DeploymentRow| row.deployment.failed_reason.is_none();
    let previous = history
        .find(|row| has_files(row) && row.deployment.preview.is_none())
        .filter(|_| has_files(&row));
    let before = previous.as_ref().map(|row| &row.deployment);
    let (files, changes) = query.run(store, permit, before, &row.deployment)?;
    let paging = page.paging(files.len());
    Ok(Inspection { row, previous, changes, files: paging.slice(files), paging })
}

/// The tone of the badge that says how a file changed.
fn change_tone(file: &DeployedFile) -> &'static str {
    match file.change {
        "added" => "info",
        "removed" => "bad",
        _ => "warn",
    }
}

impl DeploymentPage {
    fn url_of(&self, file: &DeployedFile) -> Option<String> {
        let site = self.live_url.as_ref().filter(|_| file.change != "removed")?;
        Some(format!("{site}{}", encode_path(&file.path)))
    }
}
