//! The lists of deployments, for one site and for all sites.

use askama::Template;
use axum::response::Response;

use crate::api::{DeploymentList, ListedDeployment};
use crate::config::abridge;
use crate::control::App;
use crate::control::extract::Site;
use crate::control::page::{FormatNumber, FormatTime, Layout, Page, PageQuery, Paging};
use crate::names::SiteName;
use crate::store::{DeploymentRecord, StoreError};
use crate::web::{CurrentCaller, HttpError};

/// A row of `control/deployments/table.html`.
pub struct DeploymentRow {
    pub site: SiteName,
    pub deployment: DeploymentRecord,
    /// The label of the button that activates the deployment, if it can be activated.
    pub activate_label: Option<&'static str>,
}

#[derive(Template)]
#[template(path = "control/deployments/list.html")]
struct DeploymentsPage {
    layout: Layout,
    rows: Vec<DeploymentRow>,
    paging: Paging,
}

/// List deployments of all sites
///
/// Needs `deploy` on any site, and shows the sites that the caller may deploy to.
#[utoipa::path(
    get, path = "/deployments", tag = "Deployments", operation_id = "list_all_deployments",
    params(PageQuery),
    responses((status = 200, description = "Newest first", content((DeploymentList = "application/json"), ("text/html")))),
)]
pub async fn all_sites(app: App, caller: CurrentCaller, page: Page) -> Result<Response, HttpError> {
    let (scope, window) = (caller.deploy_scope()?, page.window());
    let found =
        app.store.run(move |store| store.catalog.recent_deployments(&scope, window)).await?;
    let rows = found.items.into_iter().map(|(site, deployment)| DeploymentRow {
        site,
        deployment,
        activate_label: None,
    });
    let page = page.with_feed("/feed.atom");
    Ok(respond(&page, page.layout("Deployments"), rows.collect(), page.paging(found.total)))
}

/// A site's history
///
/// Needs `deploy`. In JSON, a site that does not exist has no deployments.
#[utoipa::path(
    get, path = "/sites/{site}/deployments", tag = "Deployments", operation_id = "site_history",
    params(("site" = String, Path), PageQuery),
    responses((status = 200, description = "Newest first", content((DeploymentList = "application/json"), ("text/html")))),
)]
pub async fn one_site(
    app: App,
    caller: CurrentCaller,
    page: Page,
    Site(site): Site,
) -> Result<Response, HttpError> {
    let permit = caller.may_deploy(&site)?;
    if !page.wants_json() {
        app.store.catalog.site(&site).ok_or(StoreError::NoSuchSite)?;
    }
    let page = page.with_feed(format!("/sites/{site}/feed.atom"));
    let layout = page.site_layout(&permit, "Deployments");
    let history = app.store.run(move |store| store.catalog.history(&permit).deployments()).await?;
    let paging = page.paging(history.len());
    Ok(respond(&page, layout, paging.slice(DeploymentRow::history(&site, history)), paging))
}

fn respond(page: &Page, layout: Layout, rows: Vec<DeploymentRow>, paging: Paging) -> Response {
    if !page.wants_json() {
        return page.html(&DeploymentsPage { layout, rows, paging });
    }
    let list = |row: DeploymentRow| ListedDeployment {
        deployment: row.deployment.into(),
        site: row.site.to_string(),
    };
    page.json(DeploymentList {
        deployments: rows.into_iter().map(list).collect(),
        page: paging.page,
        total_pages: paging.total_pages,
    })
}

impl DeploymentRow {
    /// Takes all of a site's deployments, newest first.
    pub fn history(
        site: &SiteName,
        deployments: Vec<DeploymentRecord>,
    ) -> impl Iterator<Item = Self> {
        let mut is_older_than_live = false;
        deployments.into_iter().map(move |deployment| {
            is_older_than_live |= deployment.is_live;
            let activate_label = match &deployment.preview {
                _ if deployment.is_live || deployment.failed_reason.is_some() => None,
                Some(_) => Some("Promote"),
                None if is_older_than_live => Some("Roll back"),
                None => Some("Make live"),
            };
            Self { site: site.clone(), deployment, activate_label }
        })
    }

    pub fn href(&self) -> String {
        format!("/sites/{}/deployments/{}", self.site, self.deployment.id)
    }

    pub fn short_commit(&self) -> Option<&str> {
        self.deployment.commit.as_deref().map(abridge::short_commit)
    }
}
