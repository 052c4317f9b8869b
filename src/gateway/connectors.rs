//! The routes by which users see their connectors, and connect to them or disconnect.

use std::sync::Arc;

use askama::Template;
use axum::extract::{Path, RawQuery};
use axum::response::{Html, IntoResponse, Redirect, Response};
use axum::{Extension, Json};
use http::StatusCode;
use http::header::{CONTENT_SECURITY_POLICY, REFERRER_POLICY};
use jiff::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use super::oauth::{self, NotAuthorized};
use super::{App, Gateway, Who};
use crate::access::Caller;
use crate::config::upstreams::Connector;
use crate::store::ConnectorState;
use crate::web::{Format, HttpError, PLAIN_PAGE_POLICY};

#[derive(Serialize, ToSchema)]
pub struct ConnectorList {
    pub connectors: Vec<ConnectorState>,
}

#[derive(Serialize, ToSchema)]
struct Started {
    /// To be opened in a browser, by the same user, within 15 minutes.
    auth_url: String,
}

/// A form's redirect may not leave our origin, so a page takes the user to the provider.
#[derive(Template)]
#[template(path = "gateway/leaving.html")]
struct LeavingPage<'a> {
    connector: &'a str,
    auth_url: &'a str,
}

#[derive(Template)]
#[template(path = "gateway/callback.html")]
struct CallbackPage<'a> {
    connector: &'a str,
    /// On success, whether the provider gave a refresh token.
    outcome: Result<bool, NotAuthorized>,
}

/// List connectors
///
/// Needs any grant but `metrics`. Each has its status for the caller.
#[utoipa::path(
    get, path = "/api/connectors", tag = "Gateway", operation_id = "list_connectors",
    responses((status = 200, description = "In the order of the grants file", body = ConnectorList)),
)]
pub async fn list(gateway: App, who: Who) -> Result<Json<ConnectorList>, HttpError> {
    Ok(Json(ConnectorList { connectors: gateway.connector_states(&who).await? }))
}

/// Start authorizing a per-user connector
///
/// Needs a `connectors` grant on it.
#[utoipa::path(
    post, path = "/api/connectors/{connector}/connect", tag = "Gateway", params(("connector" = String, Path)),
    responses((status = 200, description = "Where to agree", content((Started = "application/json"), ("text/html")))),
)]
pub async fn connect(
    gateway: App,
    who: Who,
    format: Extension<Format>,
    Path(id): Path<String>,
) -> Result<Response, HttpError> {
    who.may_use_gateway()?;
    let permit = who.may_use_connector(&gateway.connector(&id)?)?;
    let redirect_uri = gateway.url_of(&format!("/aperture/auth/{id}/callback"));
    let auth_url = gateway.flows.start(&permit, redirect_uri, Timestamp::now())?;
    match *format {
        Format::Page => page(StatusCode::OK, &LeavingPage { connector: &id, auth_url: &auth_url }),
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
    gateway: App,
    who: Who,
    format: Extension<Format>,
    Path(id): Path<String>,
) -> Result<Response, HttpError> {
    let permit = who.may_use_gateway()?;
    let connector = gateway.connector(&id)?;
    gateway.flows.abandon(&permit, &id);
    gateway.sessions.end(&permit, &connector);
    gateway.credentials.run(move |credentials| credentials.forget(&permit, &id)).await?;
    match *format {
        Format::Page => Ok(Redirect::to("/connectors").into_response()),
        _ => Ok(list(gateway, who).await.into_response()),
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
    gateway: App,
    who: Who,
    Path(id): Path<String>,
    RawQuery(query): RawQuery,
) -> Result<Response, HttpError> {
    who.may_use_gateway()?;
    let connector = gateway.connector(&id)?;
    let outcome = oauth::finish(&gateway, &who, &connector, &query.unwrap_or_default()).await;
    if let Err(cause) = &outcome {
        tracing::warn!(connector = id, caller = %who.identity(), "authorization failed: {cause}");
    }
    let status = outcome.as_ref().map_or_else(NotAuthorized::status, |_| StatusCode::OK);
    page(status, &CallbackPage { connector: &id, outcome })
}

impl Gateway {
    pub(super) fn connector(&self, id: &str) -> Result<Arc<Connector>, HttpError> {
        self.checker.file().upstreams.connector(id).cloned().ok_or_else(|| {
            let message = format!("there is no connector {id:?}, or the connectors flag is off; GET /api/connectors lists them");
            HttpError::new(StatusCode::NOT_FOUND, message)
        })
    }

    pub(super) async fn connector_states(
        &self,
        who: &Arc<Caller>,
    ) -> Result<Vec<ConnectorState>, HttpError> {
        let (permit, who) = (who.may_use_gateway()?, who.clone());
        Ok(self.credentials.run(move |credentials| credentials.states(&who, &permit)).await?)
    }
}

fn page(status: StatusCode, page: &impl Template) -> Result<Response, HttpError> {
    let headers = [(CONTENT_SECURITY_POLICY, PLAIN_PAGE_POLICY), (REFERRER_POLICY, "no-referrer")];
    Ok((status, headers, Html(page.render().map_err(HttpError::internal)?)).into_response())
}
