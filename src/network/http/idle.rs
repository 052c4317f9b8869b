//! Idle timeouts: tracks how long a connection has been waiting for its client.
//!
//! A connection is idle while the server is working on no request and writes nothing. This one rule
//! covers unused connections, slowly sent headers and unread responses, in both HTTP versions.
//! Requests only set flags, and start no timers.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::sleep;

use super::Limits;

#[derive(Default)]
pub struct IdleTracker {
    has_had_request: AtomicBool,
    /// How many requests are waiting for the server, as opposed to the client.
    busy_requests: AtomicU32,
    /// Whether anything was written since the last check.
    wrote: AtomicBool,
}

impl IdleTracker {
    pub fn begin_request(self: &Arc<Self>) -> BusyGuard {
        self.has_had_request.store(true, Relaxed);
        let mut busy = BusyGuard { tracker: self.clone(), is_busy: false };
        busy.set_busy(true);
        busy
    }

    pub async fn wait_for_timeout(&self, limits: &Limits) {
        sleep(limits.handshake).await;
        if self.has_had_request.load(Relaxed) {
            self.wait_until_idle_for(limits.idle).await;
        }
    }

    pub async fn wait_until_idle_for(&self, limit: Duration) {
        const CHECKS: u32 = 12;
        let mut idle_checks = 0;
        while idle_checks < CHECKS {
            sleep(limit / CHECKS).await;
            let active = self.wrote.swap(false, Relaxed) || self.busy_requests.load(Relaxed) > 0;
            idle_checks = if active { 0 } else { idle_checks + 1 };
        }
    }
}

/// Counts one request in [`IdleTracker::busy_requests`] while that request is busy.
pub struct BusyGuard {
    tracker: Arc<IdleTracker>,
    is_busy: bool,
}

impl BusyGuard {
    fn set_busy(&mut self, is_busy: bool) {
        match (std::mem::replace(&mut self.is_busy, is_busy), is_busy) {
            (false, true) => _ = self.tracker.busy_requests.fetch_add(1, Relaxed),
            (true, false) => _ = self.tracker.busy_requests.fetch_sub(1, Relaxed),
            _ => {}
        }
    }
}

impl Drop for BusyGuard {
    fn drop(&mut self) {
        self.set_busy(false);
    }
}

/// A response body. Its request counts as busy only while the body is polled and has no data ready.
pub struct TrackedBody {
    body: axum::body::Body,
    busy: BusyGuard,
}

impl TrackedBody {
    pub fn new(body: axum::body::Body, mut busy: BusyGuard) -> Self {
        busy.set_busy(false);
        Self { body, busy }
    }
}

impl Body for TrackedBody {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let frame = Pin::new(&mut self.body).poll_frame(cx);
        self.busy.set_busy(frame.is_pending());
        frame
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

/// A stream that records each completed write.
pub struct TrackedStream<S> {
    stream: S,
    tracker: Arc<IdleTracker>,
}

impl<S> TrackedStream<S> {
    pub fn new(stream: S, tracker: Arc<IdleTracker>) -> Self {
        Self { stream, tracker }
    }

    fn record_write(&self, write: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        if write.is_ready() {
            self.tracker.wrote.store(true, Relaxed);
        }
        write
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for TrackedStream<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for TrackedStream<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        data: &[u8],
    ) -> Poll<io::Result<usize>> {
        let write = Pin::new(&mut self.stream).poll_write(cx, data);
        self.record_write(write)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        data: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let write = Pin::new(&mut self.stream).poll_write_vectored(cx, data);
        self.record_write(write)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
