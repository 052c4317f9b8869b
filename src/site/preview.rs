//! Serving `LABEL--SITE`: a preview to those who may view the site, or a kept deployment to those who may deploy.
//!
//! On the name that previews share, a link sets a cookie that stands for the label.

use std::sync::Arc;

use axum::response::{IntoResponse, Response};
use headers::{Cookie, HeaderMapExt};
use http::header::{
    CACHE_CONTROL, EXPIRES, IF_MODIFIED_SINCE, LAST_MODIFIED, LOCATION, SET_COOKIE,
};
use http::request::Parts;
use http::{HeaderValue, StatusCode};
use jiff::Timestamp;

use super::Sites;
use super::exchange::Caching;
use crate::access::Caller;
use crate::names::{SHARED_PREVIEW, SiteName};
use crate::network::PREVIEW_LINK_PATH;
use crate::routing::url;
use crate::web::HttpError;

/// The prefix keeps every other host, the hosted sites included, from setting it.
const COOKIE: &str = "__Host-tspages-preview";

impl Sites {
    pub(super) async fn answer_preview(
        &self,
        site: &SiteName,
        label: &str,
        caller: &Arc<Caller>,
        request: &mut Parts,
    ) -> Result<Response, HttpError> {
        let (viewer, deployer) = (caller.may_view(site)?, caller.may_deploy(site).ok());
        let label = if label == SHARED_PREVIEW {
            if let Some(response) = pick(request) {
                return Ok(response);
            }
            picked(request).ok_or_else(nothing_picked)?
        } else {
            label.to_owned()
        };
        let missing = no_such_preview(site, &label);
        let shown = self
            .store
            .run(move |store| store.show(&viewer, deployer.as_ref(), &label, Timestamp::now()));
        let shown = shown.await?.ok_or(missing)?;

        // A date cannot tell one preview from another. The ETag can.
        request.headers.remove(IF_MODIFIED_SINCE);
        let permit = self.checker.admit(caller, site, false)?;
        let mut response = self.answer_admitted(&permit, &shown, request).await?;
        keep_out_of_caches_and_indexes(&mut response);
        Ok(response)
    }
}

/// Answers a preview's link. What follows the label is the page to go on to.
fn pick(request: &Parts) -> Option<Response> {
    let link = request.uri.path().strip_prefix(PREVIEW_LINK_PATH)?;
    let (label, page) = link.split_once('/').unwrap_or((link, ""));
    let label: SiteName = label.parse().ok()?;
    let query = request.uri.query().map(|query| format!("?{query}")).unwrap_or_default();
    let location = format!("/{}{query}", page.trim_start_matches(['/', '\\']));
    let headers = [
        (LOCATION, url::mend(&location).into_owned()),
        (SET_COOKIE, format!("{COOKIE}={label}; Path=/; Secure; HttpOnly; SameSite=Lax")),
    ];
    let caching = [(CACHE_CONTROL, Caching::Never.header())];
    // Another preview's service worker would otherwise go on answering for this one.
    let is_a_change = picked(request).as_deref() != Some(label.as_str());
    let clearing = is_a_change.then_some([("clear-site-data", "\"storage\"")]);
    Some((StatusCode::SEE_OTHER, headers, caching, clearing, ()).into_response())
}

fn picked(request: &Parts) -> Option<String> {
    request.headers.typed_get::<Cookie>()?.get(COOKIE).map(str::to_owned)
}

/// What a preview's URL shows changes with every push, and on the shared name with every link.
fn keep_out_of_caches_and_indexes(response: &mut Response) {
    let headers = response.headers_mut();
    let caching = headers.get(CACHE_CONTROL).and_then(|value| value.to_str().ok());
    if !caching.is_some_and(|caching| caching.contains("no-store")) {
        headers.insert(CACHE_CONTROL, Caching::Revalidate { public: false }.header());
    }
    headers.remove(EXPIRES);
    headers.remove(LAST_MODIFIED);
    headers.insert("x-robots-tag", HeaderValue::from_static("noindex"));
}

fn nothing_picked() -> HttpError {
    let message = "no preview is picked; open a preview's link, with a client that keeps cookies";
    HttpError::new(StatusCode::NOT_FOUND, message)
}

fn no_such_preview(site: &SiteName, label: &str) -> HttpError {
    let message = format!(
        "{site} has no preview named {label}. It may have expired or gone live, \
         and opening a deployment by its id takes deploy access"
    );
    HttpError::new(StatusCode::NOT_FOUND, message)
}
