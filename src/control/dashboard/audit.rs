//! The audit trail: who created, deployed, activated or deleted what, and from which device.

use askama::Template;
use axum::response::Response;
use serde::Deserialize;
use utoipa::IntoParams;

use crate::access::AdminScope;
use crate::api::{AuditEntryInfo, AuditTrail, EventName};
use crate::control::App;
use crate::control::extract::{Query, Site};
use crate::control::page::{FormatTime, Layout, NavLink, Page, PageQuery, Paging};
use crate::names::SiteName;
use crate::store::{AuditEntry, AuditFilter, StoreError};
use crate::web::{CurrentCaller, HttpError};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct AuditQuery {
    /// Only entries with this action: `site.created`, `site.deleted`, `deploy.success`, `deploy.failed`, `deploy.activated`,
    /// `deploy.deleted`, `analytics.purged` or `grants.saved`.
    action: Option<String>,
}

#[derive(Template)]
#[template(path = "control/audit.html")]
struct AuditPage {
    layout: Layout,
    actions: Vec<NavLink>,
    entries: Vec<AuditEntry>,
    paging: Paging,
}

/// The audit trail
///
/// Needs `admin` on any site, and shows the sites that the caller administers. Only an admin of all sites sees deleted sites,
/// and changes to the grants file.
#[utoipa::path(
    get, path = "/audit", tag = "Audit trail", operation_id = "audit_trail",
    params(AuditQuery, PageQuery),
    responses((status = 200, description = "Newest first", content((AuditTrail = "application/json"), ("text/html")))),
)]
pub async fn all_sites(
    app: App,
    caller: CurrentCaller,
    page: Page,
    Query(query): Query<AuditQuery>,
) -> Result<Response, HttpError> {
    respond(&app, &page, page.layout("Audit trail"), caller.admin_scope()?, query.filter(None))
        .await
}

/// A site's audit trail
///
/// Needs `admin`.
#[utoipa::path(
    get, path = "/sites/{site}/audit", tag = "Audit trail", operation_id = "site_audit_trail",
    params(("site" = String, Path), AuditQuery, PageQuery),
    responses((status = 200, description = "Newest first", content((AuditTrail = "application/json"), ("text/html")))),
)]
pub async fn one_site(
    app: App,
    caller: CurrentCaller,
    page: Page,
    Site(site): Site,
    Query(query): Query<AuditQuery>,
) -> Result<Response, HttpError> {
    let permit = caller.may_administer(&site)?;
    app.store.catalog.site(&site).ok_or(StoreError::NoSuchSite)?;
    let layout = page.site_layout(&permit, "Audit trail");
    respond(&app, &page, layout, caller.admin_scope()?, query.filter(Some(site))).await
}

async fn respond(
    app: &App,
    page: &Page,
    layout: Layout,
    scope: AdminScope,
    filter: AuditFilter,
) -> Result<Response, HttpError> {
    let is_server_wide = filter.site.is_none() && scope.covers_every_site();
    let offered = EventName::ALL
        .into_iter()
        .filter(|&event| is_server_wide || event != EventName::GrantsSaved);
    let mut choices = vec![("All", "")];
    choices.extend(offered.map(|event| (badge(event).0, event.as_str())));
    let actions = page.choices("action", filter.action.as_deref().unwrap_or_default(), &choices);
    let window = page.window();
    let found =
        app.store.run(move |store| store.catalog.audit_trail(&scope, &filter, window)).await?;
    let paging = page.paging(found.total);
    if page.wants_json() {
        let events = found.items.into_iter().map(AuditEntryInfo::from).collect();
        return Ok(page.json(AuditTrail {
            events,
            page: paging.page,
            total_pages: paging.total_pages,
        }));
    }
    Ok(page.html(&AuditPage { layout, actions, entries: found.items, paging }))
}

/// The label and tone of an entry's badge. A newer server may have stored an action that is unknown here.
fn entry_badge(entry: &AuditEntry) -> (&str, &str) {
    match EventName::parse(&entry.action) {
        Some(event) => badge(event),
        None => (&entry.action, "plain"),
    }
}

fn badge(event: EventName) -> (&'static str, &'static str) {
    match event {
        EventName::DeploySuccess => ("Uploaded", "plain"),
        EventName::DeployActivated => ("Made live", "info"),
        EventName::DeployFailed => ("Upload failed", "bad"),
        EventName::DeployDeleted => ("Deleted deployment", "warn"),
        EventName::SiteCreated => ("Created site", "plain"),
        EventName::SiteDeleted => ("Deleted site", "warn"),
        EventName::AnalyticsPurged => ("Purged analytics", "warn"),
        EventName::GrantsSaved => ("Saved grants", "info"),
    }
}

impl AuditQuery {
    fn filter(self, site: Option<SiteName>) -> AuditFilter {
        AuditFilter { site, action: self.action.filter(|action| !action.is_empty()) }
    }
}

impl From<AuditEntry> for AuditEntryInfo {
    fn from(entry: AuditEntry) -> Self {
        Self {
            at: format!("{:.6}", entry.at),
            site: entry.site.map(|site| site.to_string()),
            action: entry.action,
            deployment_id: entry.deployment.map(|id| id.to_string()),
            actor: entry.actor,
            login: entry.login,
            device: entry.device,
        }
    }
}
