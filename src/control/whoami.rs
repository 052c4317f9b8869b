//! `/whoami`: the caller's identity and grants.

use std::sync::Arc;

use askama::Template;
use axum::response::Response;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::App;
use super::page::{Layout, Page};
use crate::access::{ApertureGrant, Caller, Source};
use crate::api::WhoAmI;
use crate::web::{CurrentCaller, Format, HttpError};

#[derive(Template)]
#[template(path = "control/whoami.html")]
struct WhoAmIPage {
    layout: Layout,
    me: WhoAmI,
    caller: Arc<Caller>,
}

/// The caller's identity and grants
///
/// Needs any grant. Unlike other pages, this is JSON unless HTML is asked for.
#[utoipa::path(
    get, path = "/whoami", tag = "Help", operation_id = "whoami",
    responses((status = 200, description = "The caller", content((WhoAmI = "application/json"), ("text/html")))),
)]
pub async fn show(
    app: App,
    caller: CurrentCaller,
    format: Format,
    page: Page,
) -> Result<Response, HttpError> {
    let identity = caller.identity();
    let me = WhoAmI {
        name: identity.actor(),
        login: identity.user().map(|user| user.login.clone()),
        groups: identity.user().map(|user| user.groups.clone()).unwrap_or_default(),
        tags: identity.tags().to_vec(),
        device: identity.device().map(|device| device.name.clone()),
        capability: app.settings.tailscale.capability.clone(),
        grants: convert(caller.grants())?,
        gateway_grants: convert(caller.aperture_grants())?,
        rejected_grants: convert(caller.rejected_grants())?,
    };
    if format != Format::Page {
        return Ok(page.json(me));
    }
    Ok(page.html(&WhoAmIPage { layout: page.layout("Who you are"), me, caller: caller.0 }))
}

/// Grants have private fields, so they are converted to API types through their JSON.
fn convert<T: DeserializeOwned>(grants: &[impl Serialize]) -> Result<Vec<T>, HttpError> {
    serde_json::from_value(json!(grants)).map_err(HttpError::internal)
}

/// The grant as it would be written in a policy file.
fn as_written(grant: &ApertureGrant) -> Value {
    let mut grant = json!(grant);
    grant.as_object_mut().map(|fields| fields.remove("source"));
    grant
}

fn source_label(source: Source) -> &'static str {
    match source {
        Source::TailnetPolicy => "The tailnet policy",
        Source::GrantsFile => "The server's grants file",
        Source::LocalMode => "Local mode",
    }
}
