//! Applies the server's role to each request, in every mode: a withdrawn server serves no sites, and
//! a replica has no control plane.

use std::sync::Arc;

use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use futures_util::future::BoxFuture;

use super::http::Rejection;
use super::{Handler, Host, Network};
use crate::access::Caller;

pub struct RoleFilter {
    network: Network,
    handler: Arc<dyn Handler>,
}

impl RoleFilter {
    pub fn new(network: Network, handler: Arc<dyn Handler>) -> Self {
        Self { network, handler }
    }
}

impl Handler for RoleFilter {
    fn handle(&self, host: Host, caller: Arc<Caller>, request: Request) -> BoxFuture<'_, Response> {
        match host {
            // A withdrawn server's content and grants may both be out of date.
            Host::Site(_) if self.network.withdrawal_reason().is_some() => {
                Box::pin(async { Rejection::Withdrawn.into_response() })
            }
            Host::Control if self.network.0.is_replica => {
                self.handler.handle(Host::Node, caller, request)
            }
            host => self.handler.handle(host, caller, request),
        }
    }
}
