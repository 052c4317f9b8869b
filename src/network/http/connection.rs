//! One connection from handshake to close, and the steps that each request goes through.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::response::{IntoResponse, Response};
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use hyper::Request;
use hyper::body::Incoming;
use hyper::header::{HOST, HeaderValue};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto::Builder;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tracing::debug;

use super::idle::{IdleTracker, TrackedBody, TrackedStream};
use super::limits::{HEAD_BYTES, MAX_STREAMS};
use super::{Acceptor, HttpServer, Rejection, request_body, revocation};
use crate::access::Caller;
use crate::network::Host;

/// How long a timed-out connection may take to shut down gracefully.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);

pub async fn serve<A: Acceptor>(
    server: Arc<HttpServer<A>>,
    stream: TcpStream,
    stop: CancellationToken,
) {
    _ = stream.set_nodelay(true);
    let handshake = timeout(server.limits.handshake, server.acceptor.handshake(stream));
    // Boxed, so that the handshake's memory is freed while the connection stays open.
    match Box::pin(stop.run_until_cancelled(handshake)).await {
        Some(Ok(Ok((stream, peer)))) => {
            let connection = Connection { server, peer, idle: Arc::default() };
            Arc::new(connection).serve_http(stream, &stop).await;
        }
        Some(Ok(Err(error))) => debug!("refused a connection: {error}"),
        Some(Err(_)) => debug!("a connection timed out before its first request"),
        None => {}
    }
}

struct Connection<A: Acceptor> {
    server: Arc<HttpServer<A>>,
    peer: A::Peer,
    idle: Arc<IdleTracker>,
}

impl<A: Acceptor> Connection<A> {
    async fn serve_http(self: Arc<Self>, stream: A::Stream, stop: &CancellationToken) {
        let stream = TokioIo::new(TrackedStream::new(stream, self.idle.clone()));
        let this = self.clone();
        let service = service_fn(move |request| this.clone().handle_request(request));
        let builder = http_builder();
        let mut http = pin!(builder.serve_connection(stream, service));

        // `FuturesUnordered` polls this future only when it is woken, not on every request.
        let mut closing = FuturesUnordered::from_iter([self.wait_for_close(stop)]);

        let idle_timeout = tokio::select! {
            biased;
            _ = &mut http => return,
            Some(idle_timeout) = closing.next() => idle_timeout,
        };
        http.as_mut().graceful_shutdown();
        tokio::select! {
            _ = http => {}
            () = self.idle.wait_until_idle_for(idle_timeout) => {}
        }
    }

    /// Waits until the connection should close. Returns the idle timeout for its graceful shutdown.
    async fn wait_for_close(&self, stop: &CancellationToken) -> Duration {
        let limits = &self.server.limits;
        tokio::select! {
            () = self.idle.wait_for_timeout(limits) => CLOSE_TIMEOUT,
            () = stop.cancelled() => limits.idle,
        }
    }

    async fn handle_request(
        self: Arc<Self>,
        request: Request<Incoming>,
    ) -> Result<Response<TrackedBody>, Infallible> {
        let busy = self.idle.begin_request();
        let (head, body) = request.into_parts();
        let head = Request::from_parts(head, ());
        let identified = if head_size(&head) > HEAD_BYTES {
            Err(Rejection::HeadTooLarge)
        } else {
            self.server.acceptor.identify(self.peer, &head).await
        };
        let response = match identified {
            // Boxed, so that this large future does not enlarge the future of a site's request.
            Ok((Host::Control, caller)) => {
                Box::pin(self.handle_control_request(caller, head, body)).await
            }
            identified => {
                let request =
                    request_body::wrap(head.map(|()| body), self.server.limits.discard, None);
                match identified {
                    Ok((host, caller)) => self.server.handler.handle(host, caller, request).await,
                    Err(rejection) => rejection.into_response(),
                }
            }
        };
        Ok(response.map(|body| TrackedBody::new(body, busy)))
    }

    async fn handle_control_request(
        &self,
        caller: Arc<Caller>,
        head: Request<()>,
        body: Incoming,
    ) -> Response {
        let HttpServer { acceptor, handler, limits, .. } = &*self.server;
        let body_done = CancellationToken::new();
        let body_guard = Some(body_done.clone().drop_guard());
        let mut request =
            request_body::wrap(head.clone().map(|()| body), limits.discard, body_guard);
        add_host_header(&mut request);
        tokio::select! {
            response = handler.handle(Host::Control, caller.clone(), request) => response,
            rejection = revocation::watch(acceptor, self.peer, &head, &caller, &body_done) => {
                rejection.into_response()
            }
        }
    }
}

fn http_builder() -> Builder<TokioExecutor> {
    // hyper's rejection has no body, so its limit is only a fallback above `HEAD_BYTES`.
    const HYPER_HEAD_BYTES: u32 = 256 * 1024;
    let mut builder = Builder::new(TokioExecutor::new());
    builder.http1().max_buf_size(HYPER_HEAD_BYTES as usize);
    builder.http2().max_header_list_size(HYPER_HEAD_BYTES).max_concurrent_streams(MAX_STREAMS);
    builder
}

fn head_size(request: &Request<()>) -> usize {
    let url = request.uri().path_and_query().map_or(0, |url| url.as_str().len());
    let headers = request.headers().iter().map(|(name, value)| name.as_str().len() + value.len());
    url + headers.sum::<usize>()
}

/// HTTP/2 sends the host in the URL, not in a `Host` header.
fn add_host_header<B>(request: &mut Request<B>) {
    if let Some(Ok(host)) =
        request.uri().authority().map(|host| HeaderValue::from_str(host.as_str()))
    {
        request.headers_mut().insert(HOST, host);
    }
}
