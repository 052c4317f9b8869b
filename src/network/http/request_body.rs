//! Drains unread request bodies, so that an error response reaches a client that is still
//! uploading.
//!
//! Closing a socket with unread data resets the connection, and the client then reports the reset
//! instead of our response. So the rest of the body is read and discarded, up to a time limit.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use http_body_util::BodyExt;
use hyper::Request;
use hyper::body::Incoming;
use hyper::header::EXPECT;
use tokio::runtime::Handle;
use tokio::time::timeout;
use tokio_util::sync::DropGuard;

/// `body_guard` is dropped when the handler has read the whole body, or has dropped it.
pub fn wrap(
    request: Request<Incoming>,
    discard_timeout: Duration,
    body_guard: Option<DropGuard>,
) -> axum::extract::Request {
    if request.body().is_end_stream() {
        return request.map(|_| axum::body::Body::empty());
    }
    let is_sending =
        !request.headers().contains_key(EXPECT) || request.version() == hyper::Version::HTTP_2;
    request.map(|body| {
        let runtime = Handle::current();
        axum::body::Body::new(RequestBody {
            rest: Some(body),
            body_guard,
            is_sending,
            discard_timeout,
            runtime,
        })
    })
}

struct RequestBody {
    rest: Option<Incoming>,
    body_guard: Option<DropGuard>,
    /// False while the client waits for `100 Continue`. In HTTP/1.1 hyper sends that on the first
    /// read, so draining would trigger the upload that was just rejected.
    is_sending: bool,
    discard_timeout: Duration,
    /// The handler may drop the body on a thread outside the runtime.
    runtime: Handle,
}

impl Body for RequestBody {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        self.is_sending = true;
        let Some(rest) = &mut self.rest else { return Poll::Ready(None) };
        let frame = ready!(Pin::new(rest).poll_frame(cx));
        if !matches!(frame, Some(Ok(_))) {
            self.rest = None;
        }
        if self.is_end_stream() {
            self.body_guard = None;
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.rest.as_ref().is_none_or(Incoming::is_end_stream)
    }

    fn size_hint(&self) -> SizeHint {
        self.rest.as_ref().map_or(SizeHint::with_exact(0), Incoming::size_hint)
    }
}

impl Drop for RequestBody {
    fn drop(&mut self) {
        if let Some(mut rest) =
            self.rest.take().filter(|rest| self.is_sending && !rest.is_end_stream())
        {
            let limit = self.discard_timeout;
            let discard = async move { while let Some(Ok(_)) = rest.frame().await {} };
            self.runtime.spawn(async move { timeout(limit, discard).await });
        }
    }
}
