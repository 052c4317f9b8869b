//! A site's settings page: the settings and rules of its live deployment, and a sample grant.

use askama::Template;
use axum::response::Response;
use serde::Deserialize;
use serde_json::{Value, json};
use utoipa::IntoParams;

use crate::access::policy_entry;
use crate::api::{EffectiveSettings, HeaderRuleInfo, RedirectInfo, SettingInfo, pretty_grant};
use crate::control::App;
use crate::control::extract::{Query, Site};
use crate::control::page::{FormatNumber, Layout, Page};
use crate::names::SiteName;
use crate::routing::{Options, SiteConfig, TrailingSlash};
use crate::store::{Store, StoreError};
use crate::web::{CurrentCaller, HttpError};

/// How many redirect rules, and how many header rules, the page shows. The JSON has them all.
const RULES_SHOWN: usize = 100;

#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(default)]
pub struct GrantQuery {
    /// Who the sample grant is for: logins, groups or tags, separated by commas.
    who: String,
    /// The sample grant's access level: `view`, which is the default, `deploy` or `admin`.
    access: String,
}

#[derive(Template)]
#[template(path = "control/site/settings.html")]
struct SettingsPage {
    layout: Layout,
    site: SiteName,
    effective: EffectiveSettings,
    query: GrantQuery,
    grant: String,
    is_admin: bool,
}

/// A site's settings and rules
///
/// Needs `deploy`. Only the host of a webhook's URL is shown.
#[utoipa::path(
    get, path = "/sites/{site}/settings", tag = "Sites", operation_id = "site_settings",
    params(("site" = String, Path), GrantQuery),
    responses((status = 200, description = "The effective settings", content((EffectiveSettings = "application/json"), ("text/html")))),
)]
pub async fn show(
    app: App,
    caller: CurrentCaller,
    page: Page,
    Site(site): Site,
    Query(query): Query<GrantQuery>,
) -> Result<Response, HttpError> {
    let permit = caller.may_deploy(&site)?;
    app.store.catalog.site(&site).ok_or(StoreError::NoSuchSite)?;
    let layout = page.site_layout(&permit, "Settings");
    let load = move |store: &Store| {
        let history = store.catalog.history(&permit);
        let live = history.deployments()?.into_iter().find(|deployment| deployment.is_live);
        history.settings(live.as_ref().map(|live| &live.id)).map(|config| (live, config))
    };
    let (live, config) = app.store.run(load).await?;
    let effective = EffectiveSettings {
        deployment_id: live.map(|deployment| deployment.id.to_string()),
        settings: settings(&config.options, app.store.catalog.is_public(&site)),
        redirects: redirects(&config),
        headers: headers(&config),
        grant: query.grant(&site, &app.settings.tailscale.capability),
    };
    if page.wants_json() {
        return Ok(page.json(effective));
    }
    let (grant, is_admin) = (pretty_grant(&effective.grant), caller.may_administer(&site).is_ok());
    Ok(page.html(&SettingsPage { layout, site, effective, query, grant, is_admin }))
}

fn settings(options: &Options, is_public: bool) -> Vec<SettingInfo> {
    let trailing_slash = match options.trailing_slash {
        TrailingSlash::Natural => "",
        TrailingSlash::Add => "add",
        TrailingSlash::Remove => "remove",
    };
    // The URL's path often contains a secret.
    let receiver = options.webhook.as_ref().and_then(|hook| hook.url.host());
    let receiver = receiver.map(|host| format!("{host}/…")).unwrap_or_default();
    let all = [
        ("public", json!(is_public), "Whether anyone can read it, with no grant"),
        ("spa_routing", json!(options.spa_routing), "Whether unknown routes get the index page"),
        (
            "directory_listing",
            json!(options.directory_listing),
            "Whether folders with no index page are listed",
        ),
        ("html_extensions", json!(!options.clean_urls), "Whether addresses keep their .html"),
        ("index_page", json!(options.index_page), "The page of a folder"),
        ("not_found_page", json!(options.not_found_page), "The page for a missing address"),
        (
            "trailing_slash",
            json!(trailing_slash),
            "Add or remove it; if empty, only folders have one",
        ),
        ("analytics", json!(options.analytics), "Whether visits are counted"),
        ("webhook_url", json!(receiver), "Where events are sent"),
    ];
    all.map(|(key, value, meaning)| SettingInfo { key, value, meaning }).into()
}

fn redirects(config: &SiteConfig) -> Vec<RedirectInfo> {
    let rules = config.redirects.rules().iter();
    rules
        .map(|rule| RedirectInfo {
            rule: rule.written.to_string(),
            status: rule.status.as_u16(),
            line: rule.line,
        })
        .collect()
}

fn headers(config: &SiteConfig) -> Vec<HeaderRuleInfo> {
    let blocks = config.headers.as_written();
    blocks
        .map(|(pattern, headers)| HeaderRuleInfo { pattern: pattern.to_owned(), headers })
        .collect()
}

impl GrantQuery {
    fn level(&self) -> &str {
        if matches!(self.access.as_str(), "deploy" | "admin") { &self.access } else { "view" }
    }

    fn grant(&self, site: &SiteName, capability: &str) -> Value {
        let who = if self.who.trim().is_empty() { "group:TEAM" } else { &self.who };
        let who: Vec<_> = who.split([',', ' ']).filter(|name| !name.is_empty()).collect();
        policy_entry(&who, capability, &json!({"access": self.level(), "sites": [site]}))
    }
}

fn effect(rule: &RedirectInfo) -> &'static str {
    match rule.status {
        200 => "Rewrite",
        300..400 => "Redirect",
        _ => "Error page",
    }
}
