//! Which grant each route needs, for the error message to a caller who has no grant at all.
//!
//! This decides nothing: such a caller is always refused, and for any other the handler does the check.

use axum::extract::Request;
use http::Method;

use crate::access::{Caller, Denied, Role};

pub fn required_grant(caller: &Caller, request: &Request) -> Option<Denied> {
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
        _ => None,
    }
}
