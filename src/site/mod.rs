//! Serves the hosted sites. A request goes through these stages:
//!
//! 1. The caller's access is checked. For a preview's host name, `preview` first finds the label.
//! 2. `response_cache` returns a copy, if the same request was answered a moment ago.
//! 3. `routing::Resolver` turns the URL into a file, a redirect, a listing or an error.
//! 4. `file` sends a file, and `pages` renders anything else. `context` adds the shared headers.

mod body;
pub(crate) mod conditional;
mod context;
pub(crate) mod encoding;
mod file;
pub(crate) mod fingerprint;
mod pages;
pub(crate) mod preload;
mod preview;
mod response_cache;

use std::sync::Arc;
use std::time::Instant;

use axum::body::{Body, HttpBody};
use axum::extract::Request;
use axum::response::Response;
use http::header::{ALLOW, CONTENT_LENGTH, IF_MODIFIED_SINCE};
use http::request::Parts;
use http::{HeaderValue, Method, StatusCode};
use jiff::Timestamp;

use self::context::RequestContext;
use self::file::FileResponse;
use self::response_cache::{CacheKey, ResponseCache};
use crate::access::Caller;
use crate::activity::Activity;
use crate::names::{SHARED_PREVIEW, SiteName};
use crate::network::Network;
use crate::routing::{Resolution, Resolver, SiteRequest};
use crate::store::{LiveSite, SiteView, Store, StoreError};
use crate::web::{Format, HttpError};

pub struct Sites {
    store: Arc<Store>,
    activity: Activity,
    network: Network,
    cache: ResponseCache,
}

impl Sites {
    pub fn new(store: Arc<Store>, activity: Activity, network: Network) -> Self {
        Self { store, activity, network, cache: ResponseCache::default() }
    }

    /// The listener determines `name`. The request's `Host` header is ignored.
    pub async fn serve(&self, name: &SiteName, caller: &Arc<Caller>, request: Request) -> Response {
        let started = Instant::now();
        let (mut request, _) = request.into_parts();
        let live = self.store.catalog.site(name);
        let outcome = match live.is_none().then(|| name.split_label()).flatten() {
            // Boxed, to keep this future small for requests to live sites.
            Some((label, site)) => {
                Box::pin(self.serve_preview(&site, label, caller, &mut request)).await
            }
            None => self.serve_live(name, caller, live.as_ref(), &request).await,
        };
        let mut response = outcome.unwrap_or_else(|error| render_error(&error, &request));
        if request.method == Method::HEAD {
            drop_body(&mut response);
        }
        if let Some(live) = live {
            self.activity.metrics.count_request(name, response.status(), started.elapsed());
            if live.counts_visits() {
                self.activity.analytics.count(
                    name,
                    caller.identity(),
                    request.uri.path(),
                    &response,
                );
            }
        }
        response
    }

    async fn serve_live(
        &self,
        name: &SiteName,
        caller: &Caller,
        live: Option<&Arc<LiveSite>>,
        request: &Parts,
    ) -> Result<Response, HttpError> {
        let Some(live) = live else {
            caller.may_view(name)?;
            let message = format!("there is no site named {name}");
            return Err(HttpError::new(StatusCode::NOT_FOUND, message));
        };
        let view = self.store.catalog.visit(caller, live.clone())?;
        let key = CacheKey { permit: view.permit(), live, request };
        self.cache.get_or_build(key, || self.serve_view(&view, request)).await
    }

    /// A preview needs view access to the site. A deployment opened by its id needs deploy access.
    async fn serve_preview(
        &self,
        site: &SiteName,
        label: &str,
        caller: &Arc<Caller>,
        request: &mut Parts,
    ) -> Result<Response, HttpError> {
        let (viewer, deployer) = (caller.may_view(site)?, caller.may_deploy(site).ok());
        let label = if label == SHARED_PREVIEW {
            if let Some(response) = preview::select(request) {
                return Ok(response);
            }
            preview::selected_label(request).ok_or_else(preview::none_selected)?
        } else {
            label.to_owned()
        };
        let view = self.store.catalog.open_preview(&viewer, deployer.as_ref(), &label).await?;
        let view = view.ok_or_else(|| preview::not_found(site, &label))?;

        // Only the ETag can tell one preview's file from another's. A date cannot.
        request.headers.remove(IF_MODIFIED_SINCE);
        let mut response = self.serve_view(&view, request).await?;
        preview::prevent_caching_and_indexing(&mut response);
        Ok(response)
    }

    async fn serve_view(
        &self,
        view: &SiteView<'_>,
        request: &Parts,
    ) -> Result<Response, HttpError> {
        if !matches!(request.method, Method::GET | Method::HEAD) {
            let message = "a site answers only GET and HEAD";
            return Err(HttpError::new(StatusCode::METHOD_NOT_ALLOWED, message));
        }
        let name = view.site().name();
        let Some(deployment) = view.deployment().await.map_err(HttpError::unreadable)? else {
            return Ok(pages::placeholder(
                name,
                self.network.control_url().as_deref(),
                request.uri.path(),
            ));
        };
        let resolver = Resolver::new(deployment.files(), deployment.config(), || {
            self.network.address(name).url
        });
        let query = request.uri.query().unwrap_or_default();
        let context = RequestContext {
            view,
            deployment,
            request: &SiteRequest::new(request.uri.path(), query, &request.headers),
            origin: resolver.origin(),
            is_head: request.method == Method::HEAD,
        };
        respond(&resolver, &context).await.map_err(HttpError::unreadable)
    }
}

async fn respond(
    resolver: &Resolver<'_>,
    context: &RequestContext<'_>,
) -> Result<Response, StoreError> {
    let RequestContext { view, deployment, request, .. } = *context;
    let resolution = resolver.resolve(request);

    // A tab that was opened before the last deploy may still request the previous build's assets.
    let is_found = matches!(
        &resolution,
        Resolution::File { status: StatusCode::OK, path } if *path == request.path
    );
    if !is_found
        && fingerprint::may_be_old_asset(&request.path, deployment.files())
        && resolver.is_vacant(request)
        && let Some(file) = view.replaced_file(&request.path[1..], Timestamp::now()).await?
    {
        let (path, status) = (&request.path, StatusCode::OK);
        return FileResponse { path, file, status, is_current: false }.send(context).await;
    }

    Ok(match resolution {
        Resolution::File { status, path } => {
            let file = deployment.file(&path[1..]).expect("the resolver returns only listed files");
            FileResponse { path: &path, file, status, is_current: true }.send(context).await?
        }
        Resolution::Redirect { status, location } => {
            context.finish_generated(pages::redirect(status, location))
        }
        Resolution::Listing { folder } => {
            context.finish_generated(pages::listing(deployment.files(), &folder))
        }
        Resolution::Error(status) => context.finish_generated(pages::error(status, &request.path)),
    })
}

fn render_error(error: &HttpError, request: &Parts) -> Response {
    let mut response = error.render(Format::accepted(&request.headers));
    if error.status() == StatusCode::METHOD_NOT_ALLOWED {
        response.headers_mut().insert(ALLOW, HeaderValue::from_static("GET, HEAD"));
    }
    response
}

fn drop_body(response: &mut Response) {
    let length = std::mem::replace(response.body_mut(), Body::empty()).size_hint().lower();
    if length > 0 {
        response.headers_mut().insert(CONTENT_LENGTH, length.into());
    }
}
