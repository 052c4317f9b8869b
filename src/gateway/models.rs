//! Routes a request for a model to its provider, in the API that it came in.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};

use axum::Json;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use http::header::CONTENT_LENGTH;
use http::{Method, StatusCode};
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, json};

use super::relay::{self, Relay};
use super::urls::upstream_url;
use super::{App, Failure, Gateway, Who};
use crate::access::{Caller, ModelPermit, Role};
use crate::config::upstreams::{Api, Provider};
use crate::web::HttpError;

const REQUEST_BYTES: usize = 32 << 20;

/// Clients insist on a key, so callers make one up. It must not reach the provider.
const CALLERS_KEYS: [&str; 3] = ["x-api-key", "x-goog-api-key", "api-key"];

/// Values stay exactly as they were written, since caches and schemas depend on their order.
type Fields<'a> = BTreeMap<String, &'a RawValue>;

/// List models
///
/// Needs a `role`, and shows the models that the caller may use.
#[utoipa::path(
    get, path = "/v1/models", tag = "Gateway", operation_id = "list_models",
    responses((status = 200, description = "In the form that OpenAI's and Anthropic's clients read", content_type = "application/json")),
)]
pub async fn list(gateway: App, who: Who) -> Result<Json<Value>, HttpError> {
    who.has_role(Role::User)?;
    let file = gateway.checker.file();
    let mut named = HashSet::new();
    let describe = |(provider, permit): (&Provider, ModelPermit)| {
        let (model, full_name) = (permit.model(), format!("{}/{}", provider.id, permit.model()));
        let is_unambiguous = !model.contains('/') && named.insert(model.to_owned());
        let id = if is_unambiguous { model } else { &full_name };
        json!({
            "id": id,
            "object": "model",
            "type": "model",
            "owned_by": provider.id,
            "display_name": full_name,
            "created": 0,
        })
    };
    let models: Vec<_> =
        on_offer(&file.upstreams.providers, &who, |_, _| true).into_iter().map(describe).collect();
    Ok(Json(json!({"object": "list", "data": models, "has_more": false})))
}

/// OpenAI's chat completions
///
/// Needs a `role`, and a `models` grant for the body's `model`.
#[utoipa::path(
    post, path = "/v1/chat/completions", tag = "Gateway", request_body(content_type = "application/json"),
    responses((status = "default", description = "The provider's own reply, or our refusal", content_type = "*/*")),
)]
pub async fn chat_completions(
    gateway: App,
    who: Who,
    request: Request,
) -> Result<Response, HttpError> {
    serve(&gateway, &who, Api::OpenAiChat, request).await
}

/// OpenAI's responses
///
/// Needs a `role`, and a `models` grant for the body's `model`.
#[utoipa::path(
    post, path = "/v1/responses", tag = "Gateway", request_body(content_type = "application/json"),
    responses((status = "default", description = "The provider's own reply, or our refusal", content_type = "*/*")),
)]
pub async fn responses(gateway: App, who: Who, request: Request) -> Result<Response, HttpError> {
    serve(&gateway, &who, Api::OpenAiResponses, request).await
}

/// Anthropic's messages
///
/// Needs a `role`, and a `models` grant for the body's `model`.
#[utoipa::path(
    post, path = "/v1/messages", tag = "Gateway", request_body(content_type = "application/json"),
    responses((status = "default", description = "The provider's own reply, or our refusal", content_type = "*/*")),
)]
pub async fn messages(gateway: App, who: Who, request: Request) -> Result<Response, HttpError> {
    serve(&gateway, &who, Api::AnthropicMessages, request).await
}

async fn serve(
    gateway: &Gateway,
    who: &Caller,
    api: Api,
    request: Request,
) -> Result<Response, HttpError> {
    who.has_role(Role::User)?;
    Ok(route(gateway, who, api, request).await.unwrap_or_else(|problem| as_api_error(&problem)))
}

async fn route(
    gateway: &Gateway,
    who: &Caller,
    api: Api,
    request: Request,
) -> Result<Response, HttpError> {
    let user = who.may_use_gateway()?;
    let (head, body) = request.into_parts();
    let (body, _share) = gateway.bodies.read(body, REQUEST_BYTES).await?;
    let (mut fields, asked) = parse(&body)?;
    let file = gateway.checker.file();
    let (provider, permit) = choose(&file.upstreams.providers, who, &asked, api)?;

    let bare_name = to_raw_value(permit.model()).map_err(HttpError::internal)?;
    fields.insert("model".to_owned(), &bare_name);
    let body = serde_json::to_vec(&fields).map_err(HttpError::internal)?;
    let mut headers = relay::outgoing(&head.headers);
    for name in CALLERS_KEYS.into_iter().chain([CONTENT_LENGTH.as_str()]) {
        headers.remove(name);
    }
    headers.extend(permit.add_headers().clone());

    let relay = Relay {
        method: Method::POST,
        url: upstream_url(&provider.base_url, head.uri.path(), head.uri.query()),
        headers,
        credential: provider.credential.as_ref(),
        timeout: provider.timeout,
    };
    let exchange = async {
        let slot = gateway.outbound.provider_slot(provider, &user)?;
        relay.pass_back(relay.send(&gateway.outbound, Some(body.into())).await?, slot).await
    };
    exchange.await.map_err(|failure: Failure| {
        tracing::warn!(provider = provider.id, "{failure}");
        HttpError::new(failure.status(), format!("provider {}: {failure}", provider.id))
    })
}

fn parse(body: &[u8]) -> Result<(Fields<'_>, String), HttpError> {
    let mut fields: Fields = serde_json::from_slice(body).map_err(|error| {
        HttpError::bad_request(format!("the body must be a JSON object: {error}"))
    })?;
    let model = fields.remove("model").and_then(|model| serde_json::from_str(model.get()).ok());
    // Servers written in Go would read "Model" as well, and so use one that was never checked.
    let has_another = fields.keys().any(|key| key.eq_ignore_ascii_case("model"));
    let no_model = || HttpError::bad_request(r#"the body must have one "model", a string"#);
    Ok((fields, model.filter(|_| !has_another).ok_or_else(no_model)?))
}

/// `lab/big` means the model `big` of the provider `lab`, and failing that a model of that whole name.
fn choose<'a>(
    providers: &'a [Provider],
    who: &Caller,
    asked: &str,
    api: Api,
) -> Result<(&'a Provider, ModelPermit), HttpError> {
    let mut offers = on_offer(providers, who, |provider, model| {
        asked.split_once('/') == Some((&provider.id, model))
    });
    offers.extend(on_offer(providers, who, |_, model| model == asked));
    let message = match offers.first() {
        Some((provider, _)) => format!(
            "the provider of {asked:?} is not set up for this API; it lacks {:?} in providers.{}.compatibility",
            api.name(),
            provider.id
        ),
        None => format!(
            "the model {asked:?} is not configured, or not granted to you; GET /v1/models lists those that are"
        ),
    };
    let offer = offers.into_iter().find(|(provider, _)| provider.apis.contains(&api));
    offer.ok_or_else(|| HttpError::new(StatusCode::NOT_FOUND, message))
}

/// The wanted models that the caller may use, those of preferred providers first.
fn on_offer<'a>(
    providers: &'a [Provider],
    who: &Caller,
    is_wanted: impl Fn(&Provider, &str) -> bool,
) -> Vec<(&'a Provider, ModelPermit)> {
    let mut offers = Vec::new();
    for provider in providers.iter().filter(|provider| !provider.apis.is_empty()) {
        let models = provider.models.iter().filter(|model| is_wanted(provider, model));
        offers
            .extend(models.filter_map(|model| {
                Some((provider, who.may_use_model(&provider.id, model).ok()?))
            }));
    }
    offers.sort_by_key(|(provider, _)| Reverse(provider.preference));
    offers
}

/// In the shape from which the clients of all three APIs take their message.
fn as_api_error(problem: &HttpError) -> Response {
    let kind = match problem.status() {
        StatusCode::NOT_FOUND => "not_found_error",
        status if status.is_client_error() => "invalid_request_error",
        _ => "api_error",
    };
    let error =
        json!({"type": "error", "error": {"type": kind, "message": problem.text().trim_end()}});
    (problem.status(), Json(error)).into_response()
}
