//! The list of sites: a table for deployers, and a simpler directory for viewers.

use std::cmp::Reverse;

use askama::Template;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::LOCATION;
use serde::Deserialize;
use utoipa::IntoParams;

use super::summary::{SiteSummary, add_totals};
use crate::access::{Caller, Level};
use crate::activity::analytics::Totals;
use crate::api::{SiteInfo, SiteList, UserInfo};
use crate::control::App;
use crate::control::extract::Query;
use crate::control::page::{
    FormatNumber, FormatTime, Layout, NavLink, Page, PageQuery, Paging, SiteState,
};
use crate::store::SiteRecord;
use crate::web::{CurrentCaller, HttpError};

#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(default)]
pub struct SitesQuery {
    /// Only the sites whose name contains this text.
    q: String,
    /// `live`, `empty`, `public`, or `attention`: the latest upload failed, or the address is not ready.
    state: String,
    /// `name`, which is the default, or `deployed` for the latest first.
    sort: String,
    #[param(ignore)]
    page: Option<String>,
}

#[derive(Template)]
#[template(path = "control/sites/list.html")]
struct SitesPage {
    layout: Layout,
    user: UserInfo,
    query: SitesQuery,
    has_sites: bool,
    states: Vec<NavLink>,
    orders: Vec<NavLink>,
    sites: Vec<SiteSummary>,
    paging: Paging,
    control_url: String,
}

/// The front page
///
/// Needs any grant but `metrics`. A caller who may not view any site is redirected to `/connectors`.
#[utoipa::path(get, path = "/", tag = "Sites", responses((status = 302, description = "Redirects to `/sites`")))]
pub async fn home(caller: CurrentCaller) -> Result<impl IntoResponse, HttpError> {
    caller.may_use_gateway()?;
    let start = if caller.has_level(Level::View) { "/sites" } else { "/connectors" };
    Ok((StatusCode::FOUND, [(LOCATION, start)]))
}

/// List sites
///
/// Needs `view` on any site, and shows those that the caller may view. Without `page`, the JSON has them all.
#[utoipa::path(
    get, path = "/sites", tag = "Sites", operation_id = "list_sites",
    params(SitesQuery, PageQuery),
    responses((status = 200, description = "The sites", content((SiteList = "application/json"), ("text/html")))),
)]
pub async fn list(
    app: App,
    caller: CurrentCaller,
    page: Page,
    Query(query): Query<SitesQuery>,
) -> Result<Response, HttpError> {
    let user = user_info(&caller);
    let page = if user.can_deploy { page.with_feed("/feed.atom") } else { page };
    let mut sites = summarize(&app, &caller).await?;
    let has_sites = !sites.is_empty();
    query.filter_and_sort(&mut sites);
    let paging = page.paging(sites.len());
    if query.page.is_some() || !page.wants_json() {
        sites = paging.slice(sites);
    }
    add_totals(&app, &caller, &mut sites).await?;

    if page.wants_json() {
        let dns_suffix = app.network.dns_suffix().unwrap_or_default();
        let sites = sites.into_iter().map(SiteInfo::from).collect();
        return Ok(page.json(SiteList { admin: user.admin, user, dns_suffix, sites }));
    }
    let states = [
        ("All", ""),
        ("Live", "live"),
        ("Empty", "empty"),
        ("Public", "public"),
        ("Needs attention", "attention"),
    ];
    Ok(page.html(&SitesPage {
        layout: page.layout("Sites"),
        states: page.choices("state", &query.state, &states),
        orders: page.choices("sort", &query.sort, &[("By name", ""), ("Latest first", "deployed")]),
        control_url: app.network.control_url().unwrap_or_default(),
        user,
        query,
        has_sites,
        sites,
        paging,
    }))
}

/// The sites that the caller may view, sorted by name.
async fn summarize(app: &App, caller: &CurrentCaller) -> Result<Vec<SiteSummary>, HttpError> {
    let (view_scope, deploy_scope) = (caller.view_scope()?, caller.deploy_scope().ok());
    let records = app.store.run(move |store| store.catalog.sites(&view_scope)).await?;
    let mut failures = match deploy_scope {
        Some(scope) => app.store.run(move |store| store.catalog.latest_failures(&scope)).await?,
        None => [].into(),
    };
    let summarize = |SiteRecord { name, live }| SiteSummary {
        state: SiteState::of(&name, app),
        failure: failures.remove(&name),
        can_deploy: caller.may_deploy(&name).is_ok(),
        totals: Totals::default(),
        live,
        name,
    };
    Ok(records.into_iter().map(summarize).collect())
}

impl SitesQuery {
    fn filter_and_sort(&self, sites: &mut Vec<SiteSummary>) {
        let text = self.q.trim().to_lowercase();
        sites.retain(|site| site.name.as_str().contains(&text) && self.matches_state(site));
        if self.sort == "deployed" {
            sites.sort_by_key(|site| Reverse(site.live.as_ref().map(|live| live.created_at)));
        }
    }

    fn matches_state(&self, site: &SiteSummary) -> bool {
        match self.state.as_str() {
            "live" => site.state.is_live && site.state.address.problem.is_none(),
            "empty" => !site.state.is_live,
            "public" => site.state.is_public,
            "attention" => site.failure.is_some() || site.problem().is_some(),
            _ => true,
        }
    }
}

fn user_info(caller: &Caller) -> UserInfo {
    UserInfo {
        name: caller.identity().actor(),
        profile_pic_url: caller.identity().user().and_then(|user| user.avatar_url.clone()),
        admin: caller.has_level(Level::Admin),
        can_deploy: caller.has_level(Level::Deploy),
    }
}
