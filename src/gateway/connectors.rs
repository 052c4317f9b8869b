//! The routes that list a user's connectors, connect to one through OAuth, and disconnect.

use std::sync::Arc;

use askama::Template;
use axum::Json;
use axum::extract::{Path, RawQuery};
use axum::response::{Html, IntoResponse, Redirect, Response};
use http::StatusCode;
use http::header::{CONTENT_SECURITY_POLICY, REFERRER_POLICY};
use jiff::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Gateway, GatewayState};
use crate::access::Caller;
use crate::api::ConnectorState;
use crate::api::{ERROR_HEADER, ErrorCode};
use crate::config::upstreams::Connector;
use crate::upstream::oauth::{AuthorizationError, CallbackQuery, StartFlowError, exchange_code};
use crate::web::{CurrentCaller, Format, HttpError, PLAIN_PAGE_POLICY};

#[derive(Serialize, ToSchema)]
pub struct ConnectorList {
    pub connectors: Vec<ConnectorState>,
}

#[derive(Serialize, ToSchema)]
struct Started {
    /// To be opened in a browser, by the same user, within 15 minutes.
    auth_url: String,
}

/// Our content security policy forbids a form to redirect to another origin, so this page sends the
/// user on to the provider.
#[derive(Template)]
#[template(path = "gateway/redirect.html")]
struct RedirectPage<'a> {
    connector: &'a str,
    auth_url: &'a str,
}

#[derive(Template)]
#[template(path = "gateway/callback.html")]
struct CallbackPage<'a> {
    connector: &'a str,
    /// On success, whether the provider gave a refresh token.
    outcome: Result<bool, AuthorizationError>,
}

/// List connectors
///
/// Needs any grant but `metrics`. Each has its status for the caller.
#[utoipa::path(
    get, path = "/api/connectors", tag = "Gateway", operation_id = "list_connectors",
    responses((status = 200, description = "In the order of the grants file", body = ConnectorList)),
)]
pub async fn list(
    gateway: GatewayState,
    caller: CurrentCaller,
) -> Result<Json<ConnectorList>, HttpError> {
    Ok(Json(ConnectorList { connectors: gateway.connector_states(&caller).await? }))
}

/// Start authorizing a per-user connector
///
/// Needs a `connectors` grant on it.
#[utoipa::path(
    post, path = "/api/connectors/{connector}/connect", tag = "Gateway", params(("connector" = String, Path)),
    responses((status = 200, description = "Where to agree", content((Started = "application/json"), ("text/html")))),
)]
pub async fn connect(
    gateway: GatewayState,
    caller: CurrentCaller,
    format: Format,
    Path(id): Path<String>,
) -> Result<Response, HttpError> {
    caller.may_use_gateway()?;
    let permit = caller.may_use_connector(&gateway.connector(&id)?)?;
    let redirect_uri = gateway.url_of(&format!("/aperture/auth/{id}/callback"));
    let auth_url = gateway.flows.start(&permit, redirect_uri, Timestamp::now())?;
    match format {
        Format::Page => {
            render_page(StatusCode::OK, &RedirectPage { connector: &id, auth_url: &auth_url })
        }
        _ => Ok(Json(Started { auth_url }).into_response()),
    }
}

/// Forget the caller's credential for a connector
///
/// Needs any grant but `metrics`. Succeeds if there is none, too.
#[utoipa::path(
    post, path = "/api/connectors/{connector}/disconnect", tag = "Gateway", params(("connector" = String, Path)),
    responses(
        (status = 200, description = "The connectors, as they now are", body = ConnectorList),
        (status = 303, description = "For a form: to `/connectors`"),
    ),
)]
pub async fn disconnect(
    gateway: GatewayState,
    caller: CurrentCaller,
    format: Format,
    Path(id): Path<String>,
) -> Result<Response, HttpError> {
    let permit = caller.may_use_gateway()?;
    let connector = gateway.connector(&id)?;
    gateway.flows.cancel(&permit, &id);
    gateway.sessions.close(&permit, &connector);
    gateway.credentials.run(move |credentials| credentials.delete(&permit, &id)).await?;
    match format {
        Format::Page => Ok(Redirect::to("/connectors").into_response()),
        _ => Ok(list(gateway, caller).await.into_response()),
    }
}

/// Finish authorizing a per-user connector
///
/// The provider sends the user's browser here. Only the user who started can finish.
#[utoipa::path(
    get, path = "/aperture/auth/{connector}/callback", tag = "Gateway", params(("connector" = String, Path)),
    responses(
        (status = 200, description = "A page that confirms it", content_type = "text/html"),
        (status = 400, description = "A page that says why not"),
    ),
)]
pub async fn callback(
    gateway: GatewayState,
    caller: CurrentCaller,
    Path(id): Path<String>,
    RawQuery(query): RawQuery,
) -> Result<Response, HttpError> {
    caller.may_use_gateway()?;
    let connector = gateway.connector(&id)?;
    let outcome = finish_flow(&gateway, &caller, &connector, &query.unwrap_or_default()).await;
    if let Err(cause) = &outcome {
        tracing::warn!(connector = id, caller = %caller.identity(), "authorization failed: {cause}");
    }
    let status = outcome.as_ref().map_or_else(AuthorizationError::status, |_| StatusCode::OK);
    let code =
        outcome.is_err().then(|| [(ERROR_HEADER, ErrorCode::for_status(status).header_value())]);
    Ok((code, render_page(status, &CallbackPage { connector: &id, outcome })?).into_response())
}

/// Stores the user's tokens. Returns whether the provider issued a refresh token.
async fn finish_flow(
    gateway: &Gateway,
    caller: &Caller,
    connector: &Arc<Connector>,
    query: &str,
) -> Result<bool, AuthorizationError> {
    let (query, user) = (CallbackQuery::parse(query), caller.may_use_gateway()?);
    let flow = gateway.flows.take(&user, connector, query.state(), Timestamp::now())?;
    let permit = caller.may_use_connector(connector)?;
    let tokens = exchange_code(&gateway.client, &permit, &flow, &query).await?;

    let can_refresh = tokens.refresh.is_some();
    let stored =
        gateway.credentials.run(move |credentials| credentials.put(&permit, &tokens)).await;
    stored.map_err(|error| AuthorizationError::Storage(error.into()))?;
    // The user may have signed in to another account this time.
    gateway.sessions.close(&user, connector);
    Ok(can_refresh)
}

impl From<StartFlowError> for HttpError {
    fn from(error: StartFlowError) -> Self {
        match error {
            StartFlowError::NotPerUser(_) => Self::bad_request(error),
            StartFlowError::Random(_) => Self::internal(error),
        }
    }
}

fn render_page(status: StatusCode, page: &impl Template) -> Result<Response, HttpError> {
    let headers = [(CONTENT_SECURITY_POLICY, PLAIN_PAGE_POLICY), (REFERRER_POLICY, "no-referrer")];
    Ok((status, headers, Html(page.render().map_err(HttpError::internal)?)).into_response())
}
