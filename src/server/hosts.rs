//! Routes each request by its host, and logs it.

use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::extract::Request;
use axum::response::Response;
use futures_util::future::BoxFuture;

use crate::access::Caller;
use crate::control::{self, ControlState, MonitoringHosts};
use crate::gateway::{self, Gateway};
use crate::network::{Handler, Host};
use crate::site::Sites;
use crate::web;

pub struct Hosts {
    sites: Sites,
    /// The routes of the control plane and of the gateway, which share a host.
    control_host: Router,
    monitoring: MonitoringHosts,
}

impl Handler for Hosts {
    fn handle(&self, host: Host, caller: Arc<Caller>, request: Request) -> BoxFuture<'_, Response> {
        if tracing::enabled!(tracing::Level::INFO) {
            Box::pin(self.serve_and_log(host, caller, request))
        } else {
            self.serve(host, caller, request)
        }
    }
}

impl Hosts {
    pub fn new(sites: Sites, control: ControlState, gateway: Gateway) -> Self {
        let state = Arc::new(control);
        let control_plane = control::router(&state);
        let gateway = gateway::router(gateway, Some(&control::error_page(&state)));
        Self {
            sites,
            control_host: control_plane.clone().merge(gateway),
            monitoring: MonitoringHosts::new(state, control_plane),
        }
    }

    /// Each arm is boxed separately, so that a site's request does not pay for the control plane's larger future.
    fn serve(&self, host: Host, caller: Arc<Caller>, request: Request) -> BoxFuture<'_, Response> {
        match host {
            Host::Site(site) => {
                Box::pin(async move { self.sites.serve(&site, &caller, request).await })
            }
            Host::Control => Box::pin(web::dispatch(&self.control_host, caller, request)),
            Host::Node => Box::pin(self.monitoring.serve_node(caller, request)),
            Host::Health => Box::pin(self.monitoring.serve_health(request)),
        }
    }

    /// The query is not logged, since sites may put tokens in it.
    async fn serve_and_log(&self, host: Host, caller: Arc<Caller>, request: Request) -> Response {
        let (start, method, uri) =
            (Instant::now(), request.method().clone(), request.uri().clone());
        let response = self.serve(host.clone(), caller.clone(), request).await;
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
