//! The two pages of the gateway: a user's connectors, and the grants file.

use askama::Template;
use axum::extract::rejection::FormRejection;
use axum::extract::{Form, RawQuery};
use axum::response::{IntoResponse, Redirect, Response};
use serde::Serialize;
use utoipa::ToSchema;

use crate::api::{ConnectorState, ConnectorStatus};
use crate::api::{GrantsFileEdit, GrantsFileInfo};
use crate::config::upstreams::Protocol;
use crate::control::App;
use crate::control::config;
use crate::control::page::{Layout, Page};
use crate::web::{CurrentCaller, HttpError};

#[derive(Serialize, ToSchema)]
struct Connectors {
    connectors: Vec<ConnectorState>,
    /// The URL to configure in an MCP client.
    mcp_url: String,
}

#[derive(Template)]
#[template(path = "control/gateway/connectors.html")]
struct ConnectorsPage {
    layout: Layout,
    connectors: Vec<ConnectorState>,
    mcp_url: String,
}

#[derive(Template)]
#[template(path = "control/gateway/settings.html")]
struct SettingsPage {
    layout: Layout,
    /// The file's path and content, if the server has one.
    file: Option<(String, GrantsFileInfo)>,
    was_saved: bool,
    save_error: Option<String>,
}

/// The caller's connectors
///
/// Needs any grant but `metrics`.
#[utoipa::path(
    get, path = "/connectors", tag = "Gateway", operation_id = "connectors_page",
    responses((status = 200, description = "The connectors, each with its status", content((Connectors = "application/json"), ("text/html")))),
)]
pub async fn connectors(
    app: App,
    caller: CurrentCaller,
    page: Page,
) -> Result<Response, HttpError> {
    let permit = caller.may_use_gateway()?;
    let connectors = app.credentials.run(move |all| all.states(&caller, &permit)).await?;
    let mcp_url = app.network.control_url().unwrap_or_default() + "v1/mcp";
    if page.wants_json() {
        return Ok(page.json(Connectors { connectors, mcp_url }));
    }
    Ok(page.html(&ConnectorsPage { layout: page.layout("Connectors"), connectors, mcp_url }))
}

/// The editor of the grants file
///
/// Needs the role `admin`.
#[utoipa::path(
    get, path = "/settings", tag = "Gateway", operation_id = "settings_page",
    responses((status = 200, description = "The version in use", content((GrantsFileInfo = "application/json"), ("text/html")))),
)]
pub async fn settings(
    app: App,
    caller: CurrentCaller,
    page: Page,
    RawQuery(query): RawQuery,
) -> Result<Response, HttpError> {
    if page.wants_json() {
        return Ok(page.json(config::read(&app, caller.may_configure()?).await?));
    }
    let settings = SettingsPage::load(&app, &caller, &page).await?;
    Ok(page.html(&SettingsPage { was_saved: query.as_deref() == Some("saved"), ..settings }))
}

/// Save the editor's form
///
/// Needs the role `admin`. If saving fails, the response is the editor again, with the error and the submitted text.
#[utoipa::path(
    post, path = "/settings", tag = "Gateway",
    request_body(content = GrantsFileEdit, content_type = "application/x-www-form-urlencoded"),
    responses((status = 303, description = "Saved and applied")),
)]
pub async fn save_settings(
    app: App,
    caller: CurrentCaller,
    page: Page,
    form: Result<Form<GrantsFileEdit>, FormRejection>,
) -> Result<Response, HttpError> {
    let permit = caller.may_configure()?;
    let Form(edit) =
        form.map_err(|rejection| HttpError::new(rejection.status(), rejection.body_text()))?;
    let Err(error) = config::save(&app, permit, &edit).await else {
        return Ok(Redirect::to("/settings?saved").into_response());
    };
    if page.wants_json() {
        return Err(error);
    }
    let mut settings = SettingsPage::load(&app, &caller, &page).await?;
    settings.save_error = Some(error.text());
    if let Some((_, grants_file)) = &mut settings.file {
        (grants_file.text, grants_file.hash, grants_file.warnings) =
            (edit.config, edit.hash, Vec::new());
    }
    Ok((error.status(), error.code_header(), page.html(&settings)).into_response())
}

impl SettingsPage {
    async fn load(app: &App, caller: &CurrentCaller, page: &Page) -> Result<Self, HttpError> {
        let permit = caller.may_configure()?;
        let file = match &app.grants {
            Some(grants) => {
                Some((grants.path().display().to_string(), config::read(app, permit).await?))
            }
            None => None,
        };
        Ok(Self { layout: page.layout("Settings"), file, was_saved: false, save_error: None })
    }
}
