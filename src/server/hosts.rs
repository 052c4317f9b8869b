//! Hands each request to the part that answers for its host, and logs it.

use std::sync::Arc;
use std::time::Instant;

use axum::extract::Request;
use axum::response::Response;
use futures_util::future::BoxFuture;

use crate::access::Caller;
use crate::control::Control;
use crate::network::{Handler, Host};
use crate::site::Sites;

pub struct Hosts {
    pub control: Control,
    pub sites: Sites,
}

impl Handler for Hosts {
    fn handle(&self, host: Host, caller: Arc<Caller>, request: Request) -> BoxFuture<'_, Response> {
        if tracing::enabled!(tracing::Level::INFO) {
            Box::pin(self.answer_and_log(host, caller, request))
        } else {
            self.answer(host, caller, request)
        }
    }
}

impl Hosts {
    /// Each arm is boxed by itself, so that a site's request does not pay for the control plane's larger future.
    fn answer(&self, host: Host, caller: Arc<Caller>, request: Request) -> BoxFuture<'_, Response> {
        match host {
            Host::Site(site) => {
                Box::pin(async move { self.sites.serve(&site, &caller, request).await })
            }
            Host::Control => Box::pin(self.control.serve(caller, request)),
            Host::Node => Box::pin(self.control.serve_node(caller, request)),
            Host::Health => Box::pin(self.control.serve_health(request)),
        }
    }

    /// The query is left out, since sites may carry tokens in it.
    async fn answer_and_log(&self, host: Host, caller: Arc<Caller>, request: Request) -> Response {
        let (start, method, uri) =
            (Instant::now(), request.method().clone(), request.uri().clone());
        let response = self.answer(host.clone(), caller.clone(), request).await;
        tracing::info!(
            site = if let Host::Site(site) = &host { Some(site.as_str()) } else { None },
            %method,
            path = uri.path(),
            status = response.status().as_u16(),
            caller = %caller.identity(),
            micros = start.elapsed().as_micros(),
            "request"
        );
        response
    }
}
