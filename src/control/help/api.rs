//! The description of the API as a page. It is read as JSON, so the page says just what clients are told.

use askama::Template;
use axum::response::Response;
use serde_json::Value;

use super::markdown;
use crate::control::extract::Who;
use crate::control::page::{Layout, Page};
use crate::control::{App, openapi};
use crate::web::HttpError;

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
    /// Parameters, then the body.
    inputs: Vec<Entry>,
    replies: Vec<Entry>,
}

/// A row of a table: a parameter, a reply or a field.
struct Entry {
    name: String,
    kind: Kind,
    /// HTML.
    description: String,
}

#[derive(Default)]
struct Kind {
    /// What comes before `name`, such as "list of".
    words: String,
    /// A type that has a table of its own.
    name: Option<String>,
}

/// This description, as a page
///
/// Needs `view` on any site.
#[utoipa::path(
    get, path = "/api", tag = "Help", operation_id = "api_page",
    responses((status = 200, description = "The page", content_type = "text/html")),
)]
pub async fn show(app: App, who: Who, page: Page) -> Result<Response, HttpError> {
    who.view_scope()?;
    let root = serde_json::to_value(openapi::describe(&app)).map_err(HttpError::internal)?;
    let types = members(&root["components"]["schemas"]);
    Ok(page.html(&ApiPage {
        layout: page.layout("API"),
        introduction: prose(&root["info"]),
        groups: groups(&root),
        types: types.map(|(name, schema)| (name.clone(), fields(&root, schema))).collect(),
    }))
}

/// The same page, under the address that Go tspages has for it
///
/// Needs `view` on any site.
#[utoipa::path(
    get, path = "/openapi", tag = "Help", operation_id = "openapi_page",
    responses((status = 200, description = "The page", content_type = "text/html")),
)]
pub async fn show_as_openapi(app: App, who: Who, page: Page) -> Result<Response, HttpError> {
    show(app, who, page).await
}

/// By tag, in the order in which the description lists those.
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

/// Those of an object, or of all the objects that it is made of.
fn fields(root: &Value, schema: &Value) -> Vec<Entry> {
    let inherited = items(&schema["allOf"]).flat_map(|part| fields(root, resolve(root, part)));
    let own = members(&schema["properties"]).map(|(name, field)| {
        let is_required = items(&schema["required"]).any(|required| required == name);
        let name = if is_required { name.clone() } else { format!("{name}?") };
        Entry { name, kind: Kind::of(field), description: prose(field) }
    });
    inherited.chain(own).collect()
}

impl Operation {
    fn read(root: &Value, method: &str, path: &str, operation: &Value) -> Self {
        let parameter = |it: &Value| Entry {
            name: format!("{}{}", if it["in"] == "query" { "?" } else { "" }, text(&it["name"])),
            kind: Kind::of(&it["schema"]),
            description: prose(it),
        };
        let content = |name: &str, it: &Value| Entry {
            name: name.to_owned(),
            kind: Kind::of_content(&it["content"]),
            description: prose(it),
        };
        let body = operation.get("requestBody").map(|body| content("body", body));
        let replies = members(&operation["responses"]);
        Self {
            method: method.to_uppercase(),
            path: path.to_owned(),
            summary: text(&operation["summary"]),
            description: prose(operation),
            inputs: items(&operation["parameters"]).map(parameter).chain(body).collect(),
            replies: replies.map(|(status, reply)| content(status, resolve(root, reply))).collect(),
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

impl Kind {
    fn of(schema: &Value) -> Self {
        if let Some(reference) = schema["$ref"].as_str() {
            return Self {
                words: String::new(),
                name: reference.rsplit('/').next().map(str::to_owned),
            };
        }
        if let Some(choice) = items(&schema["oneOf"]).find(|choice| choice["type"] != "null") {
            return Self::of(choice);
        }
        let word = schema["type"].as_str().or(schema["type"][0].as_str()).unwrap_or("any");
        if word != "array" {
            return Self { words: word.to_owned(), name: None };
        }
        let item = Self::of(&schema["items"]);
        Self { words: format!("list of {}", item.words), ..item }
    }

    /// The type of a body that has one, else its media types.
    fn of_content(content: &Value) -> Self {
        let mut kinds = members(content).map(|(_, media)| Self::of(&media["schema"]));
        kinds.find(|kind| kind.name.is_some()).unwrap_or_else(|| {
            let media_types: Vec<_> = members(content).map(|(name, _)| name.as_str()).collect();
            Self { words: media_types.join(", "), name: None }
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

fn prose(described: &Value) -> String {
    markdown::inline(&text(&described["description"]))
}
