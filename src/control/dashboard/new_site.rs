//! Creating a site.

use axum::extract::{Form, FromRequest, Multipart, Request};
use axum::response::{IntoResponse, Redirect, Response};
use http::header::CONTENT_TYPE;

use crate::api::{CreateSiteReply, ErrorCode, NewSite};
use crate::control::App;
use crate::control::extract::Query;
use crate::control::json::Json;
use crate::names::SiteName;
use crate::web::{CurrentCaller, Format, HttpError};

/// Create a site
///
/// Needs `admin`. `name` may also be in the query, or in a multipart form.
#[utoipa::path(
    post, path = "/sites", tag = "Sites", operation_id = "create_site",
    request_body(content = NewSite, content_type = "application/x-www-form-urlencoded"),
    responses(
        (status = 200, description = "Created, when JSON is asked for", body = CreateSiteReply),
        (status = 303, description = "Created"),
    ),
)]
pub async fn create(
    app: App,
    caller: CurrentCaller,
    format: Format,
    Query(query): Query<NewSite>,
    request: Request,
) -> Result<Response, HttpError> {
    let name = name_in_form(request).await?.or(query.name);
    let name = name.ok_or_else(|| {
        HttpError::bad_request("invalid site name: send it as the form field `name`")
            .with_code(ErrorCode::InvalidSiteName)
    })?;
    let site: SiteName = name.trim().parse()?;
    let published = app.publisher.create_site(caller.may_administer(&site)?).await?;
    Ok(match format {
        Format::Json => Json(CreateSiteReply {
            name: site.to_string(),
            url: published.url,
            warnings: published.warnings,
        })
        .into_response(),
        Format::Page | Format::Text => Redirect::to(&format!("/sites/{site}")).into_response(),
    })
}

async fn name_in_form(request: Request) -> Result<Option<String>, HttpError> {
    let content_type =
        request.headers().get(CONTENT_TYPE).map(http::HeaderValue::as_bytes).unwrap_or_default();
    if content_type.starts_with(b"application/x-www-form-urlencoded") {
        return Ok(Form::<NewSite>::from_request(request, &())
            .await
            .map_err(HttpError::bad_request)?
            .0
            .name);
    }
    if content_type.starts_with(b"multipart/form-data") {
        let mut form =
            Multipart::from_request(request, &()).await.map_err(HttpError::bad_request)?;
        while let Some(field) = form.next_field().await.map_err(HttpError::bad_request)? {
            if field.name() == Some("name") {
                return field.text().await.map(Some).map_err(HttpError::bad_request);
            }
        }
    }
    Ok(None)
}
