//! Rechecks the caller's grants while a request's body is still arriving.
//!
//! A change is authorized when its headers arrive, and applied after its body. Without the recheck,
//! a slow enough upload could go live long after the caller's grant was revoked.

use std::future::pending;
use std::time::Duration;

use hyper::Request;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::{Acceptor, Rejection};
use crate::access::Caller;

/// Added to the identity cache's TTL, this stays under a second.
const INTERVAL: Duration = Duration::from_millis(200);

/// Returns only if `caller` loses a grant before `body_done` is cancelled. After that, the change
/// may already be in progress and must not be interrupted.
pub async fn watch<A: Acceptor>(
    acceptor: &A,
    peer: A::Peer,
    head: &Request<()>,
    caller: &Caller,
    body_done: &CancellationToken,
) -> Rejection {
    let recheck = async {
        loop {
            sleep(INTERVAL).await;
            match acceptor.identify(peer, head).await {
                Ok((_, current)) if current.has_every_grant_of(caller) => {}
                Ok(_) => return Rejection::Revoked,
                Err(rejection) => return rejection,
            }
        }
    };
    tokio::select! {
        biased;
        () = body_done.cancelled() => pending().await,
        rejection = recheck => rejection,
    }
}
