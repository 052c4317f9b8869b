//! The dashboard's Help: the manual in `docs/`, and the API reference.

mod api;
mod manual;
mod markdown;

use std::sync::Arc;

use askama::Template;
use axum::extract::Path;
use axum::response::{IntoResponse, Redirect, Response};
use http::StatusCode;
use http::header::CONTENT_TYPE;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use self::manual::Chapter;
use super::page::{Layout, Page, assets};
use super::{App, ControlState};
use crate::web::{CurrentCaller, HttpError};

#[derive(Template)]
#[template(path = "control/help/index.html")]
struct IndexPage {
    layout: Layout,
    chapters: &'static [Chapter],
    control_url: String,
}

#[derive(Template)]
#[template(path = "control/help/topic.html")]
struct TopicPage {
    layout: Layout,
    chapters: &'static [Chapter],
    current: &'static manual::Topic,
}

pub fn routes() -> OpenApiRouter<Arc<ControlState>> {
    OpenApiRouter::new()
        .routes(routes!(index))
        .routes(routes!(topic))
        .routes(routes!(image))
        .routes(routes!(api::show))
        .routes(routes!(api::show_as_openapi))
}

/// The index of the manual
///
/// Needs `view` on any site.
#[utoipa::path(
    get, path = "/help", tag = "Help", operation_id = "help",
    responses((status = 200, description = "The list of pages", content_type = "text/html")),
)]
pub async fn index(app: App, caller: CurrentCaller, page: Page) -> Result<Response, HttpError> {
    caller.view_scope()?;
    let control_url = app.network.control_url().unwrap_or_default();
    Ok(page.html(&IndexPage {
        layout: page.layout("Help"),
        chapters: manual::chapters(),
        control_url,
    }))
}

/// A page of the manual
///
/// Needs `view` on any site.
#[utoipa::path(
    get, path = "/help/{page}", tag = "Help", operation_id = "help_page",
    params(("page" = String, Path)),
    responses(
        (status = 200, description = "The page", content_type = "text/html"),
        (status = 308, description = "Redirects a page name of Go tspages to the matching page"),
    ),
)]
pub async fn topic(
    caller: CurrentCaller,
    page: Page,
    Path(name): Path<String>,
) -> Result<Response, HttpError> {
    caller.view_scope()?;
    let Some(current) = manual::find(&name) else {
        let target = manual::redirect_target(&name).ok_or_else(not_found)?;
        return Ok(Redirect::permanent(target).into_response());
    };
    let layout = page.layout(&current.document.title);
    Ok(page.html(&TopicPage { layout, chapters: manual::chapters(), current }))
}

/// An image in the manual
///
/// Needs `view` on any site.
#[utoipa::path(
    get, path = "/help/images/{name}", tag = "Help", operation_id = "help_image",
    params(("name" = String, Path)),
    responses((status = 200, description = "The picture", content_type = "image/*")),
)]
pub async fn image(caller: CurrentCaller, Path(name): Path<String>) -> Result<Response, HttpError> {
    caller.view_scope()?;
    let bytes = manual::image(&name).ok_or_else(not_found)?;
    Ok(([(CONTENT_TYPE, assets::media_type(&name))], bytes).into_response())
}

fn not_found() -> HttpError {
    HttpError::new(StatusCode::NOT_FOUND, "the help has no such page; /help lists them")
}
