//! Who the server takes the caller for, and what they have been granted.

use askama::Template;
use axum::response::Response;
use serde::Serialize;
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::App;
use super::extract::{Wants, Who};
use super::page::{Layout, Page};
use crate::access::{ApertureGrant, Grant, Rejected, Source};
use crate::web::Format;

#[derive(Serialize, ToSchema)]
pub struct WhoAmI {
    /// The name that changes are recorded under.
    name: String,
    /// A tagged device has none.
    login: Option<String>,
    groups: Vec<String>,
    tags: Vec<String>,
    device: Option<String>,
    /// The name that grants must be given under.
    capability: String,
    /// Each has `access`, `sites` and `source`: `tailnet_policy`, `grants_file` or `local_mode`.
    #[schema(value_type = Vec<Value>)]
    grants: Vec<Grant>,
    /// Each has a `source`, and any of `role`, `models` and `connectors`.
    #[schema(value_type = Vec<Value>)]
    gateway_grants: Vec<ApertureGrant>,
    /// Each has the `grant` as written, its `source`, and the `reason` why it does not count.
    #[schema(value_type = Vec<Value>)]
    rejected_grants: Vec<Rejected>,
}

#[derive(Template)]
#[template(path = "control/whoami.html")]
struct WhoAmIPage {
    layout: Layout,
    me: WhoAmI,
}

/// The caller's identity and grants
///
/// Needs any grant. Unlike other pages, this is JSON unless HTML is asked for.
#[utoipa::path(
    get, path = "/whoami", tag = "Help", operation_id = "whoami",
    responses((status = 200, description = "The caller", content((WhoAmI = "application/json"), ("text/html")))),
)]
pub async fn show(app: App, who: Who, format: Wants, page: Page) -> Response {
    let identity = who.identity();
    let me = WhoAmI {
        name: identity.actor(),
        login: identity.user().map(|user| user.login.clone()),
        groups: identity.user().map(|user| user.groups.clone()).unwrap_or_default(),
        tags: identity.tags().to_vec(),
        device: identity.device().map(|device| device.name.clone()),
        capability: app.settings.tailscale.capability.clone(),
        grants: who.grants().to_vec(),
        gateway_grants: who.aperture_grants().to_vec(),
        rejected_grants: who.rejected_grants().to_vec(),
    };
    if *format != Format::Page {
        return page.json(me);
    }
    page.html(&WhoAmIPage { layout: page.layout("Who you are"), me })
}

/// As it would be written in a policy.
fn written(grant: &ApertureGrant) -> Value {
    let mut grant = json!(grant);
    grant.as_object_mut().map(|fields| fields.remove("source"));
    grant
}

fn origin(source: Source) -> &'static str {
    match source {
        Source::TailnetPolicy => "The tailnet policy",
        Source::GrantsFile => "The server's grants file",
        Source::LocalMode => "Local mode",
    }
}
