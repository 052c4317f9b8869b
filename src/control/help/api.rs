//! The API reference page. It is built from the serialised OpenAPI description, so it shows exactly
//! what API clients see.

use askama::Template;
use axum::response::Response;
use serde_json::Value;

use super::markdown;
use crate::control::page::{Layout, Page};
use crate::control::{App, openapi};
use crate::web::{CurrentCaller, HttpError};

const METHODS: [&str; 5] = ["get", "put", "post", "patch", "delete"];

#[derive(Template)]
#[template(path = "control/help/api.html")]
struct ApiPage {
    layout: Layout,
    introduction: String,
    groups: Vec<(String, Vec<Operation>)>,
    types: Vec<(String, Vec<Entry>)>,
}

struct Operation {
    method: String,
    path: String,
    summary: String,
    description: String,
    /// The parameters, followed by the request body.
    inputs: Vec<Entry>,
    responses: Vec<Entry>,
}

/// A row of a table: a parameter, a response or a field.
struct Entry {
    name: String,
    type_label: TypeLabel,
    /// HTML.
    description: String,
}

/// What the "Type" column shows.
struct TypeLabel {
    /// Plain text before the link, such as "list of", or the whole label if there is no link.
    text: String,
    /// A named schema, which is shown as a link to its own table.
    schema: Option<String>,
}

/// The API reference page
///
/// Needs `view` on any site.
#[utoipa::path(
    get, path = "/api", tag = "Help", operation_id = "api_page",
    responses((status = 200, description = "The page", content_type = "text/html")),
)]
pub async fn show(app: App, caller: CurrentCaller, page: Page) -> Result<Response, HttpError> {
    caller.view_scope()?;
    let root = serde_json::to_value(openapi::describe(&app)).map_err(HttpError::internal)?;
    let types = members(&root["components"]["schemas"]);
    Ok(page.html(&ApiPage {
        layout: page.layout("API"),
        introduction: description_html(&root["info"]),
        groups: groups(&root),
        types: types.map(|(name, schema)| (name.clone(), fields(&root, schema))).collect(),
    }))
}

/// The API reference page, at the path that Go tspages uses
///
/// Needs `view` on any site.
#[utoipa::path(
    get, path = "/openapi", tag = "Help", operation_id = "openapi_page",
    responses((status = 200, description = "The page", content_type = "text/html")),
)]
pub async fn show_as_openapi(
    app: App,
    caller: CurrentCaller,
    page: Page,
) -> Result<Response, HttpError> {
    show(app, caller, page).await
}

/// The operations grouped by tag, in the order of the description's `tags`.
fn groups(root: &Value) -> Vec<(String, Vec<Operation>)> {
    let group = |tag: &Value| {
        let mut operations = Vec::new();
        for (path, item) in members(&root["paths"]) {
            let tagged =
                METHODS.into_iter().filter(|method| item[method]["tags"][0] == tag["name"]);
            operations
                .extend(tagged.map(|method| Operation::read(root, method, path, &item[method])));
        }
        (text(&tag["name"]), operations)
    };
    items(&root["tags"]).map(group).collect()
}

/// An object's fields, including those that it inherits through `allOf`, or an enum's values.
fn fields(root: &Value, schema: &Value) -> Vec<Entry> {
    let inherited = items(&schema["allOf"]).flat_map(|part| fields(root, resolve(root, part)));
    let own = members(&schema["properties"]).map(|(name, field)| {
        let is_required = items(&schema["required"]).any(|required| required == name);
        let name = if is_required { name.clone() } else { format!("{name}?") };
        Entry { name, type_label: TypeLabel::of(field), description: description_html(field) }
    });
    let values = items(&schema["enum"]).map(|value| Entry {
        name: value.to_string(),
        type_label: TypeLabel::of(schema),
        description: String::new(),
    });
    inherited.chain(own).chain(values).collect()
}

impl Operation {
    fn read(root: &Value, method: &str, path: &str, operation: &Value) -> Self {
        let parameter = |it: &Value| Entry {
            name: format!("{}{}", if it["in"] == "query" { "?" } else { "" }, text(&it["name"])),
            type_label: TypeLabel::of(&it["schema"]),
            description: description_html(it),
        };
        let content = |name: &str, it: &Value| Entry {
            name: name.to_owned(),
            type_label: TypeLabel::of_content(&it["content"]),
            description: description_html(it),
        };
        let body = operation.get("requestBody").map(|body| content("body", body));
        let responses = members(&operation["responses"]);
        Self {
            method: method.to_uppercase(),
            path: path.to_owned(),
            summary: text(&operation["summary"]),
            description: description_html(operation),
            inputs: items(&operation["parameters"]).map(parameter).chain(body).collect(),
            responses: responses
                .map(|(status, response)| content(status, resolve(root, response)))
                .collect(),
        }
    }

    fn tone(&self) -> &'static str {
        match self.method.as_str() {
            "GET" => "info",
            "DELETE" => "bad",
            _ => "warn",
        }
    }
}

impl TypeLabel {
    fn of(schema: &Value) -> Self {
        if let Some(reference) = schema["$ref"].as_str() {
            return Self {
                text: String::new(),
                schema: reference.rsplit('/').next().map(str::to_owned),
            };
        }
        if let Some(choice) = items(&schema["oneOf"]).find(|choice| choice["type"] != "null") {
            return Self::of(choice);
        }
        let word = schema["type"].as_str().or(schema["type"][0].as_str()).unwrap_or("any");
        if word != "array" {
            return Self { text: word.to_owned(), schema: None };
        }
        let item = Self::of(&schema["items"]);
        Self { text: format!("list of {}", item.text), ..item }
    }

    /// A body's named schema, or its media types if it has no such schema.
    fn of_content(content: &Value) -> Self {
        let mut labels = members(content).map(|(_, media)| Self::of(&media["schema"]));
        labels.find(|label| label.schema.is_some()).unwrap_or_else(|| {
            let media_types: Vec<_> = members(content).map(|(name, _)| name.as_str()).collect();
            Self { text: media_types.join(", "), schema: None }
        })
    }
}

fn resolve<'a>(root: &'a Value, value: &'a Value) -> &'a Value {
    let pointer = value["$ref"].as_str().and_then(|reference| reference.strip_prefix('#'));
    pointer.and_then(|pointer| root.pointer(pointer)).unwrap_or(value)
}

fn members(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn text(value: &Value) -> String {
    value.as_str().unwrap_or_default().to_owned()
}

fn description_html(described: &Value) -> String {
    markdown::inline(&text(&described["description"]))
}
