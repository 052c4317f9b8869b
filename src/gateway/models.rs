//! Routes a model request to its provider. Requests are not translated from one API to another.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};

use axum::Json;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use http::header::CONTENT_LENGTH;
use http::{Method, StatusCode};
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, json};

use super::{Gateway, GatewayState};
use crate::access::{Caller, ModelPermit, Role};
use crate::api::ErrorCode;
use crate::config::upstreams::{Api, Provider};
use crate::upstream::UpstreamError;
use crate::upstream::relay::{Relay, forwarded_headers};
use crate::upstream::urls::upstream_url;
use crate::web::{CurrentCaller, HttpError};

const MAX_REQUEST_BYTES: usize = 32 << 20;

/// Client libraries require an API key, so callers send a dummy one. It must not reach the provider.
const API_KEY_HEADERS: [&str; 3] = ["x-api-key", "x-goog-api-key", "api-key"];

/// Values are forwarded byte for byte, because prompt caches and schemas depend on the order of their keys.
type Fields<'a> = BTreeMap<String, &'a RawValue>;

/// List models
///
/// Needs a `role`, and shows the models that the caller may use.
#[utoipa::path(
    get, path = "/v1/models", tag = "Gateway", operation_id = "list_models",
    responses((status = 200, description = "In the form that OpenAI's and Anthropic's clients read", content_type = "application/json")),
)]
pub async fn list(gateway: GatewayState, caller: CurrentCaller) -> Result<Json<Value>, HttpError> {
    caller.has_role(Role::User)?;
    let file = gateway.checker.file();
    let mut seen = HashSet::new();
    let describe = |(provider, permit): (&Provider, ModelPermit)| {
        let (model, full_name) = (permit.model(), format!("{}/{}", provider.id, permit.model()));
        let is_unambiguous = !model.contains('/') && seen.insert(model.to_owned());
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
    let models: Vec<_> = available_models(&file.upstreams.providers, &caller, |_, _| true)
        .into_iter()
        .map(describe)
        .collect();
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
    gateway: GatewayState,
    caller: CurrentCaller,
    request: Request,
) -> Result<Response, HttpError> {
    serve(&gateway, &caller, Api::OpenAiChat, request).await
}

/// OpenAI's responses
///
/// Needs a `role`, and a `models` grant for the body's `model`.
#[utoipa::path(
    post, path = "/v1/responses", tag = "Gateway", request_body(content_type = "application/json"),
    responses((status = "default", description = "The provider's own reply, or our refusal", content_type = "*/*")),
)]
pub async fn responses(
    gateway: GatewayState,
    caller: CurrentCaller,
    request: Request,
) -> Result<Response, HttpError> {
    serve(&gateway, &caller, Api::OpenAiResponses, request).await
}

/// Anthropic's messages
///
/// Needs a `role`, and a `models` grant for the body's `model`.
#[utoipa::path(
    post, path = "/v1/messages", tag = "Gateway", request_body(content_type = "application/json"),
    responses((status = "default", description = "The provider's own reply, or our refusal", content_type = "*/*")),
)]
pub async fn messages(
    gateway: GatewayState,
    caller: CurrentCaller,
    request: Request,
) -> Result<Response, HttpError> {
    serve(&gateway, &caller, Api::AnthropicMessages, request).await
}

async fn serve(
    gateway: &Gateway,
    caller: &Caller,
    api: Api,
    request: Request,
) -> Result<Response, HttpError> {
    caller.has_role(Role::User)?;
    Ok(route(gateway, caller, api, request).await.unwrap_or_else(|error| as_api_error(&error)))
}

async fn route(
    gateway: &Gateway,
    caller: &Caller,
    api: Api,
    request: Request,
) -> Result<Response, HttpError> {
    let user = caller.may_use_gateway()?;
    let (parts, body) = request.into_parts();
    let (body, _reservation) = gateway.body_budget.read(body, MAX_REQUEST_BYTES).await?;
    let (mut fields, requested) = parse(&body)?;
    let file = gateway.checker.file();
    let (provider, permit) = choose_provider(&file.upstreams.providers, caller, &requested, api)?;

    let bare_name = to_raw_value(permit.model()).map_err(HttpError::internal)?;
    fields.insert("model".to_owned(), &bare_name);
    let body = serde_json::to_vec(&fields).map_err(HttpError::internal)?;
    let mut headers = forwarded_headers(&parts.headers);
    for name in API_KEY_HEADERS.into_iter().chain([CONTENT_LENGTH.as_str()]) {
        headers.remove(name);
    }
    headers.extend(permit.add_headers().clone());

    let relay = Relay {
        method: Method::POST,
        url: upstream_url(&provider.base_url, parts.uri.path(), parts.uri.query()),
        headers,
        credential: provider.credential.as_ref(),
        timeout: provider.timeout,
    };
    let exchange = async {
        let in_flight = gateway.limits.acquire_for_provider(provider, &user)?;
        let response = relay.send(&gateway.client, Some(body.into())).await?;
        relay.response_for_caller(response, in_flight).await
    };
    exchange.await.map_err(|error: UpstreamError| {
        tracing::warn!(provider = provider.id, "{error}");
        HttpError::new(error.status(), format!("provider {}: {error}", provider.id))
    })
}

fn parse(body: &[u8]) -> Result<(Fields<'_>, String), HttpError> {
    let mut fields: Fields = serde_json::from_slice(body).map_err(|error| {
        HttpError::bad_request(format!("the body must be a JSON object: {error}"))
    })?;
    let model = fields.remove("model").and_then(|model| serde_json::from_str(model.get()).ok());
    // Go matches JSON keys in any case, so a provider could use a "Model" that was never checked.
    let has_case_variant = fields.keys().any(|key| key.eq_ignore_ascii_case("model"));
    let no_model = || HttpError::bad_request(r#"the body must have one "model", a string"#);
    Ok((fields, model.filter(|_| !has_case_variant).ok_or_else(no_model)?))
}

/// `lab/big` means the model `big` of the provider `lab`, or else any provider's model named `lab/big`.
fn choose_provider<'a>(
    providers: &'a [Provider],
    caller: &Caller,
    requested: &str,
    api: Api,
) -> Result<(&'a Provider, ModelPermit), HttpError> {
    let mut candidates = available_models(providers, caller, |provider, model| {
        requested.split_once('/') == Some((&provider.id, model))
    });
    candidates.extend(available_models(providers, caller, |_, model| model == requested));
    let message = match candidates.first() {
        Some((provider, _)) => format!(
            "the provider of {requested:?} is not set up for this API; it lacks {:?} in providers.{}.compatibility",
            api.name(),
            provider.id
        ),
        None => format!(
            "the model {requested:?} is not configured, or not granted to you; GET /v1/models lists those that are"
        ),
    };
    let chosen = candidates.into_iter().find(|(provider, _)| provider.apis.contains(&api));
    chosen.ok_or_else(|| {
        HttpError::new(StatusCode::NOT_FOUND, message).with_code(ErrorCode::ModelNotFound)
    })
}

/// The models that pass `filter` and that the caller may use, with preferred providers first.
fn available_models<'a>(
    providers: &'a [Provider],
    caller: &Caller,
    filter: impl Fn(&Provider, &str) -> bool,
) -> Vec<(&'a Provider, ModelPermit)> {
    let mut candidates = Vec::new();
    for provider in providers.iter().filter(|provider| !provider.apis.is_empty()) {
        let models = provider.models.iter().filter(|model| filter(provider, model));
        candidates.extend(
            models.filter_map(|model| {
                Some((provider, caller.may_use_model(&provider.id, model).ok()?))
            }),
        );
    }
    candidates.sort_by_key(|(provider, _)| Reverse(provider.preference));
    candidates
}

/// An error in a shape that the clients of all three APIs understand.
fn as_api_error(error: &HttpError) -> Response {
    let kind = match error.status() {
        StatusCode::NOT_FOUND => "not_found_error",
        status if status.is_client_error() => "invalid_request_error",
        _ => "api_error",
    };
    let body =
        json!({"type": "error", "error": {"type": kind, "message": error.text().trim_end()}});
    (error.status(), error.code_header(), Json(body)).into_response()
}
