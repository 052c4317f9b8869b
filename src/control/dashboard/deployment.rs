//! One deployment: its files and what changed, or why it failed.

use askama::Template;
use axum::response::Response;

use super::deployments::DeploymentRow;
use super::files::FilesQuery;
use crate::access::DeployPermit;
use crate::api::{ChangeCounts, DeployedFile, DeploymentDetail};
use crate::control::App;
use crate::control::extract::{Id, Query, Site};
use crate::control::page::{FormatNumber, FormatTime, Layout, NavLink, Page, PageQuery, Paging};
use crate::names::DeploymentId;
use crate::routing::url::encode_path;
use crate::store::{Store, StoreError};
use crate::web::{CurrentCaller, HttpError};

/// A deployment, and how its files differ from the previous deployment's.
struct Comparison {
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
    comparison: Comparison,
    query: FilesQuery,
    change_filters: Vec<NavLink>,
    /// The site's URL, if this is the live deployment.
    live_url: Option<String>,
}

/// A deployment
///
/// Needs `deploy`.
#[utoipa::path(
    get, path = "/sites/{site}/deployments/{id}", tag = "Deployments", operation_id = "show_deployment",
    params(("site" = String, Path), ("id" = String, Path), FilesQuery, PageQuery),
    responses((status = 200, description = "The deployment, with one page of its files", content((DeploymentDetail = "application/json"), ("text/html")))),
)]
pub async fn show(
    app: App,
    caller: CurrentCaller,
    page: Page,
    Site(site): Site,
    Id(id): Id,
    Query(query): Query<FilesQuery>,
) -> Result<Response, HttpError> {
    let permit = caller.may_deploy(&site)?;
    let layout = page.site_layout(&permit, format!("Deployment {id}"));
    let (request, filter) = (page.clone(), query.clone());
    let comparison = app
        .store
        .run(move |store| compare_with_previous(store, &permit, &id, &filter, &request))
        .await?;

    if page.wants_json() {
        return Ok(page.json(DeploymentDetail {
            deployment: comparison.row.deployment.into(),
            previous_id: comparison.previous.map(|row| row.deployment.id.to_string()),
            changes: comparison.changes,
            files: comparison.files,
            page: comparison.paging.page,
            total_pages: comparison.paging.total_pages,
        }));
    }
    let label = |word, count: usize| format!("{} {word}", count.grouped());
    let change_filters = [
        ("All", ""),
        (&label("added", comparison.changes.added), "added"),
        (&label("changed", comparison.changes.changed), "changed"),
        (&label("removed", comparison.changes.removed), "removed"),
    ];
    let change_filters = page.choices("change", &query.change, &change_filters);
    let live_url = app.network.address(&site).url.filter(|_| comparison.row.deployment.is_live);
    Ok(page.html(&DeploymentPage { layout, comparison, query, change_filters, live_url }))
}

fn compare_with_previous(
    store: &Store,
    permit: &DeployPermit,
    id: &DeploymentId,
    query: &FilesQuery,
    page: &Page,
) -> Result<Comparison, StoreError> {
    let mut history =
        DeploymentRow::history(permit.site(), store.catalog.history(permit).deployments()?);
    let row = history.find(|row| row.deployment.id == *id).ok_or(StoreError::NoSuchDeployment)?;
    let has_files = |row: &DeploymentRow| row.deployment.failed_reason.is_none();
    let previous = history
        .find(|row| has_files(row) && row.deployment.preview.is_none())
        .filter(|_| has_files(&row));
    let before = previous.as_ref().map(|row| &row.deployment);
    let (files, changes) = query.run(store, permit, before, &row.deployment)?;
    let paging = page.paging(files.len());
    Ok(Comparison { row, previous, changes, files: paging.slice(files), paging })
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
