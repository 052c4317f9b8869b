//! What holds for every request to the control plane, whatever its route.

use std::sync::Arc;

use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use http::header::{
    ALLOW, CACHE_CONTROL, CONTENT_SECURITY_POLICY, HOST, ORIGIN, REFERER, REFERRER_POLICY, VARY,
    X_CONTENT_TYPE_OPTIONS,
};
use http::{HeaderMap, HeaderValue, Method, StatusCode, Uri};

use crate::access::{Caller, Denied, Role};
use crate::web::{CROSS_ORIGIN_RESOURCE_POLICY, Format, HttpError};

/// Nothing inline, nothing from another host, and no framing.
const PAGE_POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; \
                           connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

pub fn admit(caller: &Caller, request: &Request) -> Result<(), HttpError> {
    caller.has_any_grant().map_err(|any| what_is_lacking(caller, request).unwrap_or(any))?;
    if !request.method().is_safe() && !is_from_our_page_or_no_page(request.headers()) {
        let message = "forbidden: a browser may make changes only from the dashboard's own pages";
        return Err(HttpError::new(StatusCode::FORBIDDEN, message));
    }
    if is_for_the_gateway(request.uri()) && is_from_another_page(request.headers()) {
        let message = "forbidden: a browser may call this only from the dashboard's own pages";
        return Err(HttpError::new(StatusCode::FORBIDDEN, message));
    }
    Ok(())
}

/// Someone with no grant reaches no handler, yet must hear of the grant that this route needs, not of
/// the least one. This only words the refusal.
fn what_is_lacking(caller: &Caller, request: &Request) -> Option<Denied> {
    let segments: Vec<_> = request.uri().path().split('/').skip(1).collect();
    match (request.method(), segments.as_slice()) {
        (&Method::DELETE, ["deploy", site])
        | (_, ["sites", site, "analytics" | "audit" | "delete" | "webhooks", ..]) => {
            caller.may_administer(&site.parse().ok()?).err()
        }
        (_, ["sites", site, "healthz"]) => caller.may_view(&site.parse().ok()?).err(),
        (_, ["deploy" | "uploads" | "sites", site, ..]) => {
            caller.may_deploy(&site.parse().ok()?).err()
        }
        (&Method::POST, ["sites"]) | (_, ["analytics" | "audit" | "webhooks", ..]) => {
            caller.admin_scope().err()
        }
        (_, ["deployments" | "feed.atom"]) => caller.deploy_scope().err(),
        (_, ["metrics"]) => caller.metrics_scope().err(),
        (_, ["settings"] | ["api", "config"]) => caller.has_role(Role::Admin).err(),
        (_, ["v1", "models" | "chat" | "responses" | "messages", ..]) => {
            caller.has_role(Role::User).err()
        }
        _ => None,
    }
}

/// There even a read can spend the caller's credentials at another service.
pub fn is_for_the_gateway(uri: &Uri) -> bool {
    ["/v1/", "/api/"].iter().any(|prefix| uri.path().starts_with(prefix))
}

/// `none` is an address that the user typed. Over plain HTTP a browser's reads carry only `Referer`.
fn is_from_another_page(headers: &HeaderMap) -> bool {
    match (headers.get("sec-fetch-site"), headers.get(ORIGIN).or(headers.get(REFERER))) {
        (Some(site), _) => site != "same-origin" && site != "none",
        (None, page) => page.is_some_and(|page| !is_on_our_host(page, headers)),
    }
}

fn is_on_our_host(url: &HeaderValue, headers: &HeaderMap) -> bool {
    let authority = url.to_str().ok().and_then(|url| url.split('/').nth(2));
    authority.zip(headers.get(HOST)).is_some_and(|(authority, host)| host == authority)
}

/// A device's identity comes with every request, including those that a hosted site's script makes it
/// send. Browsers say where a request comes from; curl and the command line send neither header.
fn is_from_our_page_or_no_page(headers: &HeaderMap) -> bool {
    match (headers.get("sec-fetch-site"), headers.get(ORIGIN)) {
        (Some(site), _) => site == "same-origin",
        (None, Some(origin)) => is_on_our_host(origin, headers),
        (None, None) => true,
    }
}

/// Decides the format of the reply, and takes a suffix off the path so that one route serves each form of it.
pub fn take_format(request: &mut Request) -> Format {
    let path = request.uri().path();
    let accepted = Format::accepted(request.headers());
    match path.split('/').nth(1).unwrap_or_default() {
        // Scripts and feed readers print these errors as they come, whatever they sent as `Accept`.
        "deploy" | "uploads" | "metrics" => return Format::Text,
        // Under `/v1/` a path belongs to a connector, `.json` and all.
        "openapi.json" | "v1" => return Format::Json,
        // Its forms are sent by browsers; any other client expects JSON.
        "api" if is_for_the_gateway(request.uri()) && accepted != Format::Page => {
            return Format::Json;
        }
        _ if path.ends_with("/feed.atom") => return Format::Text,
        _ => {}
    }
    let (bare, format) = match path.rsplit_once('.') {
        _ if !request.method().is_safe() => return accepted,
        Some((bare, "json")) => (bare, Format::Json),
        Some((bare, "html")) if path.starts_with("/sites/") => (bare, accepted),
        None if path == "/help/" => ("/help", accepted),
        _ => return accepted,
    };
    if let Ok(uri) = format!("{bare}?{}", request.uri().query().unwrap_or_default()).parse() {
        *request.uri_mut() = uri;
    }
    format
}

/// A handler's problem travels as an extension, until [`finish`] can put it in the caller's format.
impl IntoResponse for HttpError {
    fn into_response(self) -> Response {
        (self.status(), axum::Extension(Arc::new(self))).into_response()
    }
}

pub fn finish(mut response: Response, render: impl FnOnce(&HttpError) -> Response) -> Response {
    if let Some(problem) = response.extensions_mut().remove::<Arc<HttpError>>() {
        let allowed_methods = response.headers_mut().remove(ALLOW);
        response = render(&problem);
        response.headers_mut().extend(allowed_methods.map(|methods| (ALLOW, methods)));
    }
    let defaults = [
        (CACHE_CONTROL, "no-store"),
        (CONTENT_SECURITY_POLICY, PAGE_POLICY),
        (CROSS_ORIGIN_RESOURCE_POLICY, "same-origin"),
        (REFERRER_POLICY, "same-origin"),
        (VARY, "Accept"),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    for (name, value) in defaults {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}
