//! Atom feeds of the latest deployments.

use askama::Template;
use axum::response::{IntoResponse, Response};
use http::header::CONTENT_TYPE;
use jiff::Timestamp;

use crate::control::App;
use crate::control::extract::Site;
use crate::control::page::FormatNumber;
use crate::names::SiteName;
use crate::store::DeploymentRecord;
use crate::web::{CurrentCaller, HttpError};

const MAX_ENTRIES: usize = 50;

#[derive(Template)]
#[template(path = "control/feed.xml")]
struct Feed {
    /// The control plane's URL, ending in `/`.
    base: String,
    dns_suffix: String,
    site: Option<SiteName>,
    entries: Vec<(SiteName, DeploymentRecord)>,
}

/// The feed of all sites
///
/// Needs `deploy` on any site, and shows the sites that the caller may deploy to.
#[utoipa::path(
    get, path = "/feed.atom", tag = "Deployments", operation_id = "feed",
    responses((status = 200, description = "The 50 latest deployments", content_type = "application/atom+xml")),
)]
pub async fn all_sites(app: App, caller: CurrentCaller) -> Result<Response, HttpError> {
    let scope = caller.deploy_scope()?;
    let found = app
        .store
        .run(move |store| store.catalog.recent_deployments(&scope, |_| 0..MAX_ENTRIES))
        .await?;
    Ok(respond(&app, None, found.items))
}

/// A site's feed
///
/// Needs `deploy`. The feed is empty if the site does not exist.
#[utoipa::path(
    get, path = "/sites/{site}/feed.atom", tag = "Deployments", operation_id = "site_feed",
    params(("site" = String, Path)),
    responses((status = 200, description = "The 50 latest deployments", content_type = "application/atom+xml")),
)]
pub async fn one_site(
    app: App,
    caller: CurrentCaller,
    Site(site): Site,
) -> Result<Response, HttpError> {
    let permit = caller.may_deploy(&site)?;
    let history = app.store.run(move |store| store.catalog.history(&permit).deployments()).await?;
    let entries = history
        .into_iter()
        .take(MAX_ENTRIES)
        .map(|deployment| (site.clone(), deployment))
        .collect();
    Ok(respond(&app, Some(site), entries))
}

fn respond(
    app: &App,
    site: Option<SiteName>,
    entries: Vec<(SiteName, DeploymentRecord)>,
) -> Response {
    let feed = Feed {
        base: app.network.control_url().unwrap_or_default(),
        dns_suffix: app.network.dns_suffix().unwrap_or_default(),
        site,
        entries,
    };
    // XML does not allow these characters, even escaped. One in a message would make the whole feed invalid.
    let is_forbidden = |c: char| {
        (c < ' ' && !matches!(c, '\t' | '\n' | '\r')) || matches!(c, '\u{fffe}' | '\u{ffff}')
    };
    let xml = feed.to_string().replace(is_forbidden, "\u{fffd}");
    ([(CONTENT_TYPE, "application/atom+xml; charset=utf-8")], xml).into_response()
}

impl Feed {
    fn updated(&self) -> Timestamp {
        self.entries.first().map_or_else(Timestamp::now, |(_, latest)| latest.created_at)
    }
}
