//! The OpenAPI description, derived from the handlers.

use std::collections::HashSet;

use axum::response::IntoResponse;
use http::header::CONTENT_TYPE;
use utoipa::ToSchema;
use utoipa::openapi::path::Operation;
use utoipa::openapi::{
    ComponentsBuilder, Content, Header, InfoBuilder, OpenApi, OpenApiBuilder, PathItem, Ref, RefOr,
    Response, ResponseBuilder, Server, Tag,
};

use super::json::Json;
use super::{App, ControlState};
use crate::api::{ErrorBody, ErrorCode};
use crate::web::{CurrentCaller, HttpError};

const INTRODUCTION: &str = "\
There are no tokens: the calling device's identity on the tailnet is its credential.

A dashboard page responds with JSON when `Accept` names `application/json`, or when its path ends in `.json`.";

const ERROR_HEADER_DESCRIPTION: &str = "\
A stable code for the cause, such as `site_not_found`. Branch on this, not on the message. \
More codes may be added: for one that you do not know, go by the status.";

/// In reading order. Any other tag follows these.
const TAGS: [&str; 8] = [
    "Deploy",
    "Sites",
    "Deployments",
    "Analytics",
    "Webhooks",
    "Audit trail",
    "Gateway",
    "Monitoring",
];

/// The error responses that every route can give: the status, its released name in `components`, and
/// its description.
const ERRORS: [(&str, &str, &str); 3] = [
    (
        "403",
        "Refused",
        "The caller does not have the grant, or a browser sent this from another site's page",
    ),
    ("4XX", "Mistaken", "The request is not valid. The message gives the cause, and what to do"),
    ("5XX", "Unable", "The server is busy, is out of disk space, or had an internal error"),
];

/// The parts of the description that belong to no route.
pub fn preamble() -> OpenApi {
    let info = InfoBuilder::new()
        .title("tspages")
        .version(env!("CARGO_PKG_VERSION"))
        .description(Some(INTRODUCTION));
    let errors = ERRORS.map(|(_, name, description)| (name, error_response(description)));
    let components = ComponentsBuilder::new()
        .schema_from::<ErrorBody>()
        .schema_from::<ErrorCode>()
        .responses_from_iter(errors);
    OpenApiBuilder::new()
        .info(info)
        .servers(Some([Server::new("/")]))
        .components(Some(components.build()))
        .build()
}

/// The whole description: each handler's own annotations, plus the errors that all routes share.
pub fn describe(state: &ControlState) -> OpenApi {
    let mut description = super::routes(state).into_openapi();
    let mut tags = Vec::from(TAGS.map(Tag::new));
    for item in description.paths.paths.values_mut() {
        let mut ids = HashSet::new();
        for (method, operation) in operations(item) {
            // One handler may take several methods, but each operation id must be unique.
            if let Some(id) =
                operation.operation_id.as_mut().filter(|id| !ids.insert((*id).clone()))
            {
                *id = format!("{id}_by_{method}");
            }
            add_errors(operation);
            for tag in operation.tags.iter().flatten().map(Tag::new) {
                if !tags.contains(&tag) {
                    tags.push(tag);
                }
            }
        }
    }
    description.tags = Some(tags);
    description
}

fn operations(item: &mut PathItem) -> impl Iterator<Item = (&'static str, &mut Operation)> {
    let all = [
        ("get", &mut item.get),
        ("put", &mut item.put),
        ("post", &mut item.post),
        ("patch", &mut item.patch),
        ("delete", &mut item.delete),
    ];
    all.into_iter().filter_map(|(method, operation)| Some((method, operation.as_mut()?)))
}

/// Adds the shared error responses, and the body of those that the handler declares without one.
fn add_errors(operation: &mut Operation) {
    let responses = &mut operation.responses.responses;
    for (_, response) in responses.iter_mut().filter(|(status, _)| status.starts_with(['4', '5'])) {
        if let RefOr::T(response) = response
            && response.content.is_empty()
        {
            *response = error_response(&response.description);
        }
    }
    // A route that proxies another server can answer with any status and any body.
    if responses.contains_key("default") {
        return;
    }
    for (status, name, _) in ERRORS {
        responses.entry(status.to_owned()).or_insert_with(|| Ref::from_response_name(name).into());
    }
}

fn error_response(description: &str) -> Response {
    let mut code = Header::new(Ref::from_schema_name(ErrorCode::name()));
    code.description = Some(ERROR_HEADER_DESCRIPTION.to_owned());
    ResponseBuilder::new()
        .description(description)
        .header("Tspages-Error", code)
        .content("application/json", Content::new(Some(Ref::from_schema_name(ErrorBody::name()))))
        .content("text/html", Content::default())
        .content("text/plain", Content::default())
        .build()
}

/// This description, as YAML
///
/// Needs `view` on any site.
#[utoipa::path(
    get, path = "/openapi.yaml", tag = "Help", operation_id = "openapi_yaml",
    responses((status = 200, description = "OpenAPI 3.1", content_type = "application/openapi+yaml")),
)]
pub async fn yaml(app: App, caller: CurrentCaller) -> Result<impl IntoResponse, HttpError> {
    caller.view_scope()?;
    let yaml = describe(&app).to_yaml().map_err(HttpError::internal)?;
    Ok(([(CONTENT_TYPE, "application/openapi+yaml")], yaml))
}

/// This description, as JSON
///
/// Needs `view` on any site.
#[utoipa::path(
    get, path = "/openapi.json", tag = "Help", operation_id = "openapi_json",
    responses((status = 200, description = "OpenAPI 3.1", content_type = "application/json")),
)]
pub async fn json(app: App, caller: CurrentCaller) -> Result<impl IntoResponse, HttpError> {
    caller.view_scope()?;
    Ok(Json(describe(&app)))
}
