//! The description of the API, derived from the handlers.

use std::collections::HashSet;

use axum::response::IntoResponse;
use http::header::CONTENT_TYPE;
use serde_json::Value;
use utoipa::ToSchema;
use utoipa::openapi::path::Operation;
use utoipa::openapi::{
    ComponentsBuilder, Content, InfoBuilder, OpenApi, OpenApiBuilder, PathItem, Ref, RefOr,
    Response, ResponseBuilder, Server, Tag,
};

use super::extract::Who;
use super::json::Json;
use super::{App, Services};
use crate::web::HttpError;

const INTRODUCTION: &str = "\
There are no tokens: the calling device's identity on the tailnet is its credential.

A page answers in JSON when `Accept` names `application/json`, or when its path ends in `.json`.";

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

/// The statuses of errors. For each, its name among the components, and what it means.
const ERRORS: [(&str, &str, &str); 3] = [
    (
        "403",
        "Refused",
        "The caller lacks the grant, or a browser sent this from another site's page",
    ),
    ("4XX", "Mistaken", "The request cannot be met; the message has the cause and the remedy"),
    ("5XX", "Unable", "The server is busy, out of disk or at fault"),
];

/// The JSON of a [`HttpError`].
#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes")]
struct Failure {
    error: String,
    /// In a refusal: who the server takes the caller for.
    caller: Option<String>,
    /// In a refusal: the level of access that is needed.
    needed: Option<String>,
    /// In a refusal: an entry for the tailnet policy that would let the caller in.
    grant: Option<Value>,
    /// In a refusal: the caller's grants that do not count, each with its `reason`.
    rejected_grants: Option<Vec<Value>>,
}

pub fn preamble() -> OpenApi {
    let info = InfoBuilder::new()
        .title("tspages")
        .version(env!("CARGO_PKG_VERSION"))
        .description(Some(INTRODUCTION));
    let errors = ERRORS.map(|(_, name, meaning)| (name, failure(meaning)));
    let components = ComponentsBuilder::new().schema_from::<Failure>().responses_from_iter(errors);
    OpenApiBuilder::new()
        .info(info)
        .servers(Some([Server::new("/")]))
        .components(Some(components.build()))
        .build()
}

/// What the handlers say of themselves, and what holds for them all.
pub fn describe(services: &Services) -> OpenApi {
    let mut description = super::routes(services).into_openapi();
    let mut tags = Vec::from(TAGS.map(Tag::new));
    for item in description.paths.paths.values_mut() {
        let mut ids = HashSet::new();
        for (method, operation) in operations(item) {
            // One handler may take several methods, but an id may stand only once.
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

/// A handler names only the errors that are its own, and need not say what an error looks like.
fn add_errors(operation: &mut Operation) {
    let responses = &mut operation.responses.responses;
    for (_, response) in responses.iter_mut().filter(|(status, _)| status.starts_with(['4', '5'])) {
        if let RefOr::T(response) = response
            && response.content.is_empty()
        {
            *response = failure(&response.description);
        }
    }
    // A route that passes on another server's reply can give any status, in any form.
    if responses.contains_key("default") {
        return;
    }
    for (status, name, _) in ERRORS {
        responses.entry(status.to_owned()).or_insert_with(|| Ref::from_response_name(name).into());
    }
}

fn failure(meaning: &str) -> Response {
    ResponseBuilder::new()
        .description(meaning)
        .content("application/json", Content::new(Some(Ref::from_schema_name("Failure"))))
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
pub async fn yaml(app: App, who: Who) -> Result<impl IntoResponse, HttpError> {
    who.view_scope()?;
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
pub async fn json(app: App, who: Who) -> Result<impl IntoResponse, HttpError> {
    who.view_scope()?;
    Ok(Json(describe(&app)))
}
