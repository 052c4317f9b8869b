//! The audit trail: who created, deployed, activated or deleted what, and from which device.

use askama::Template;
use axum::response::Response;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::access::AdminScope;
use crate::control::App;
use crate::control::extract::{Query, Site, Who};
use crate::control::json::is_default;
use crate::control::page::{HumanTime, Layout, Link, Page, PageQuery, Paging};
use crate::names::SiteName;
use crate::store::{AuditEntry, AuditFilter, StoreError};
use crate::web::HttpError;

/// The one action that has no site.
const GRANTS_SAVED: &str = "grants.saved";

/// Each action as it is stored, in words, and the tone of its badge.
const ACTIONS: [(&str, &str, &str); 8] = [
    ("deploy.success", "Uploaded", "plain"),
    ("deploy.activated", "Made live", "info"),
    ("deploy.failed", "Upload failed", "bad"),
    ("deploy.deleted", "Deleted deployment", "warn"),
    ("site.created", "Created site", "plain"),
    ("site.deleted", "Deleted site", "warn"),
    ("analytics.purged", "Purged analytics", "warn"),
    (GRANTS_SAVED, "Saved grants", "info"),
];

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct AuditQuery {
    /// Only this: `site.created`, `site.deleted`, `deploy.success`, `deploy.failed`, `deploy.activated`,
    /// `deploy.deleted`, `analytics.purged` or `grants.saved`.
    action: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct AuditTrail {
    events: Vec<AuditEvent>,
    page: usize,
    total_pages: usize,
}

#[derive(Serialize, ToSchema)]
struct AuditEvent {
    #[schema(format = DateTime)]
    at: String,
    /// A change to the grants file has none.
    #[serde(skip_serializing_if = "is_default")]
    site: Option<String>,
    action: String,
    #[serde(skip_serializing_if = "is_default")]
    deployment_id: Option<String>,
    actor: String,
    /// A tagged device has none.
    #[serde(skip_serializing_if = "is_default")]
    login: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    device: Option<String>,
}

#[derive(Template)]
#[template(path = "control/audit.html")]
struct AuditPage {
    layout: Layout,
    actions: Vec<Link>,
    entries: Vec<AuditEntry>,
    paging: Paging,
}

/// The audit trail
///
/// Needs `admin` on any site, and shows the admin's own. Only an admin of all sites sees those that were deleted,
/// and changes to the grants file.
#[utoipa::path(
    get, path = "/audit", tag = "Audit trail", operation_id = "audit_trail",
    params(AuditQuery, PageQuery),
    responses((status = 200, description = "Newest first", content((AuditTrail = "application/json"), ("text/html")))),
)]
pub async fn of_all(
    app: App,
    who: Who,
    page: Page,
    Query(query): Query<AuditQuery>,
) -> Result<Response, HttpError> {
    answer(&app, &page, page.layout("Audit trail"), who.admin_scope()?, query.filter(None)).await
}

/// A site's audit trail
///
/// Needs `admin`.
#[utoipa::path(
    get, path = "/sites/{site}/audit", tag = "Audit trail", operation_id = "site_audit_trail",
    params(("site" = String, Path), AuditQuery, PageQuery),
    responses((status = 200, description = "Newest first", content((AuditTrail = "application/json"), ("text/html")))),
)]
pub async fn of_site(
    app: App,
    who: Who,
    page: Page,
    Site(site): Site,
    Query(query): Query<AuditQuery>,
) -> Result<Response, HttpError> {
    let permit = who.may_administer(&site)?;
    app.store.live(&site).ok_or(StoreError::NoSuchSite)?;
    let layout = page.site_layout(&permit, "Audit trail");
    answer(&app, &page, layout, who.admin_scope()?, query.filter(Some(site))).await
}

async fn answer(
    app: &App,
    page: &Page,
    layout: Layout,
    scope: AdminScope,
    filter: AuditFilter,
) -> Result<Response, HttpError> {
    let is_whole = filter.site.is_none() && scope.covers_every_site();
    let offered = ACTIONS.iter().filter(|(action, ..)| is_whole || *action != GRANTS_SAVED);
    let mut choices = vec![("All", "")];
    choices.extend(offered.map(|&(action, words, _)| (words, action)));
    let actions = page.choices("action", filter.action.as_deref().unwrap_or_default(), &choices);
    let window = page.window();
    let found = app.store.run(move |store| store.audit_trail(&scope, &filter, window)).await?;
    let paging = page.paging(found.total);
    if page.wants_json() {
        let events = found.items.into_iter().map(AuditEvent::from).collect();
        return Ok(page.json(AuditTrail {
            events,
            page: paging.page,
            total_pages: paging.total_pages,
        }));
    }
    Ok(page.html(&AuditPage { layout, actions, entries: found.items, paging }))
}

/// The words for an action, and their tone.
fn describe(entry: &AuditEntry) -> (&str, &str) {
    let known = ACTIONS.iter().find(|(action, ..)| *action == entry.action);
    known.map_or((&entry.action, "plain"), |&(_, words, tone)| (words, tone))
}

impl AuditQuery {
    fn filter(self, site: Option<SiteName>) -> AuditFilter {
        AuditFilter { site, action: self.action.filter(|action| !action.is_empty()) }
    }
}

impl From<AuditEntry> for AuditEvent {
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
