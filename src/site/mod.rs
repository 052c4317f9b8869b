//! Serving a site. A request is admitted, resolved to an [`Answer`] without any I/O, and then answered.

mod body;
mod conditional;
mod encoding;
mod exchange;
mod file;
mod hashed;
mod media;
mod pages;
mod preload;
mod preview;
mod repeats;
mod resolve;

use std::sync::Arc;
use std::time::Instant;

use axum::body::{Body, HttpBody};
use axum::extract::Request;
use axum::response::Response;
use http::header::{ALLOW, CONTENT_LENGTH};
use http::request::Parts;
use http::{HeaderValue, Method, StatusCode};
use jiff::Timestamp;

use self::exchange::Exchange;
use self::file::File;
use self::repeats::{Question, Repeats};
use self::resolve::{Answer, Files, Site, Visit, resolve};
use crate::access::{Caller, Checker, VisitPermit};
use crate::activity::{Analytics, Metrics};
use crate::names::SiteName;
use crate::network::Network;
use crate::routing::url::Origin;
use crate::store::{LiveSite, Manifest, Store, StoreError};
use crate::web::{Format, HttpError};

pub struct Sites {
    store: Arc<Store>,
    checker: Arc<Checker>,
    metrics: Arc<Metrics>,
    analytics: Arc<Analytics>,
    network: Network,
    repeats: Repeats,
}

impl Sites {
    pub fn new(
        store: Arc<Store>,
        checker: Arc<Checker>,
        metrics: Arc<Metrics>,
        analytics: Arc<Analytics>,
        network: Network,
    ) -> Self {
        Self { store, checker, metrics, analytics, network, repeats: Repeats::default() }
    }

    /// The listener says which site is meant. The request's own `Host` plays no part.
    pub async fn serve(&self, name: &SiteName, caller: &Arc<Caller>, request: Request) -> Response {
        let started = Instant::now();
        let (mut request, _) = request.into_parts();
        let live = self.store.live(name);
        let outcome = match live.is_none().then(|| name.split_label()).flatten() {
            // Boxed, so that the live sites' requests do not carry its weight.
            Some((label, site)) => {
                Box::pin(self.answer_preview(&site, label, caller, &mut request)).await
            }
            None => self.admit_and_answer(name, caller, live.as_ref(), &request).await,
        };
        let mut response = outcome.unwrap_or_else(|problem| explain(&problem, &request));
        if request.method == Method::HEAD {
            drop_body(&mut response);
        }
        if let Some(live) = live {
            self.metrics.count_request(name, response.status(), started.elapsed());
            if live.counts_visits() {
                self.analytics.count(name, caller.identity(), request.uri.path(), &response);
            }
        }
        response
    }

    async fn admit_and_answer(
        &self,
        name: &SiteName,
        caller: &Caller,
        live: Option<&Arc<LiveSite>>,
        request: &Parts,
    ) -> Result<Response, HttpError> {
        let permit =
            self.checker.admit(caller, name, live.is_some_and(|live| live.asks_to_be_public()))?;
        let live = live.ok_or_else(|| {
            HttpError::new(StatusCode::NOT_FOUND, format!("there is no site named {name}"))
        })?;
        let question = Question { permit: &permit, live, request };
        self.repeats.answer(question, || self.answer_admitted(&permit, live, request)).await
    }

    async fn answer_admitted(
        &self,
        permit: &VisitPermit,
        live: &LiveSite,
        request: &Parts,
    ) -> Result<Response, HttpError> {
        if !matches!(request.method, Method::GET | Method::HEAD) {
            let message = "a site answers only GET and HEAD";
            return Err(HttpError::new(StatusCode::METHOD_NOT_ALLOWED, message));
        }
        let name = permit.site();
        let Some(deployment) = live.active() else {
            return Ok(pages::placeholder(
                name,
                self.network.control_url().as_deref(),
                request.uri.path(),
            ));
        };
        let contents =
            self.store.contents(permit, deployment).await.map_err(HttpError::unreadable)?;
        let origin = contents.config.names_hosts().then(|| self.origin(name)).flatten();
        let query = request.uri.query().unwrap_or_default();
        let visit = Visit::new(request.uri.path(), query, &request.headers, origin.as_ref());
        let is_head = request.method == Method::HEAD;
        let exchange =
            Exchange { store: &self.store, permit, live, contents, visit: &visit, is_head };
        answer(&exchange).await.map_err(HttpError::unreadable)
    }

    fn origin(&self, name: &SiteName) -> Option<Origin> {
        Origin::split(&self.network.address(name).url?).map(|(origin, _)| origin)
    }
}

async fn answer(exchange: &Exchange<'_>) -> Result<Response, StoreError> {
    let Exchange { store, permit, live, contents, visit, .. } = *exchange;
    let site = Site { files: &contents.files, config: &contents.config };
    let answer = resolve(site, visit);

    // A tab that was opened before the last deploy may still ask for the chunks of its own.
    let is_found =
        matches!(&answer, Answer::File { status: StatusCode::OK, path } if *path == visit.path);
    if !is_found
        && hashed::is_from_a_build(&visit.path, &contents.files)
        && site.lacks(visit)
        && let Some(blob) =
            store.find_replaced(permit, live, &visit.path[1..], Timestamp::now()).await?
    {
        return File { path: &visit.path, blob, status: StatusCode::OK, is_current: false }
            .send(exchange)
            .await;
    }

    Ok(match answer {
        Answer::File { status, path } => {
            let blob = contents
                .files
                .get(&path[1..])
                .expect("only files of the deployment are resolved to");
            File { path: &path, blob, status, is_current: true }.send(exchange).await?
        }
        Answer::Redirect { status, location } => {
            exchange.generated(pages::redirect(status, location))
        }
        Answer::Listing { folder } => exchange.generated(pages::listing(&contents.files, &folder)),
        Answer::Error(status) => exchange.generated(pages::error(status, &visit.path)),
    })
}

fn explain(problem: &HttpError, request: &Parts) -> Response {
    let mut response = problem.render(Format::accepted(&request.headers));
    if problem.status() == StatusCode::METHOD_NOT_ALLOWED {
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

impl Files for Manifest {
    fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    fn has_under(&self, folder: &str) -> bool {
        self.under(folder).next().is_some()
    }
}
