//! The interface through which the network passes requests to the rest of the server.

use std::sync::Arc;

use axum::extract::Request;
use axum::response::Response;
use futures_util::future::BoxFuture;

use crate::access::Caller;
use crate::names::SiteName;

/// What a request is addressed to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Host {
    Control,
    /// In local and host modes this is any well-formed name, whether or not such a site exists.
    Site(SiteName),
    /// The plain-HTTP listener on `server.health_addr`. Its callers are anonymous.
    Health,
    /// One server's own `/metrics` and `/healthz`. In services mode they are served under the node's
    /// name. In other modes a replica serves them under the control plane's name.
    Node,
}

/// Answers requests. A request for [`Host::Control`] has a `Host` header even in HTTP/2.
pub trait Handler: Send + Sync + 'static {
    fn handle(&self, host: Host, caller: Arc<Caller>, request: Request) -> BoxFuture<'_, Response>;
}
