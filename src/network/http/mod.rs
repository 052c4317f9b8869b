//! An HTTP/1.1 and HTTP/2 server with connection limits and timeouts. Each mode supplies an
//! [`Acceptor`].

mod connection;
mod idle;
mod limits;
mod rejection;
mod request_body;
mod revocation;
#[cfg(test)]
mod tests;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use hyper::Request;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::warn;

pub use self::limits::{CLOSE_GRACE, Limits, STOP_GRACE, raise_file_limit};
pub use self::rejection::Rejection;
use super::{Handler, Host};
use crate::access::Caller;

/// The mode-specific part of a connection: the handshake, and finding each request's host and
/// caller.
pub trait Acceptor: Send + Sync + 'static {
    type Stream: AsyncRead + AsyncWrite + Unpin + Send + 'static;
    /// What the handshake reveals about the client, such as its tailnet address.
    type Peer: Copy + Send + Sync + 'static;

    /// Handles everything before HTTP, such as the PROXY header and TLS.
    fn handshake(
        &self,
        stream: TcpStream,
    ) -> impl Future<Output = io::Result<(Self::Stream, Self::Peer)>> + Send;

    /// Runs for every request, so that changed grants apply to open connections.
    fn identify(
        &self,
        peer: Self::Peer,
        request: &Request<()>,
    ) -> impl Future<Output = Result<(Host, Arc<Caller>), Rejection>> + Send;
}

pub struct HttpServer<A> {
    acceptor: A,
    handler: Arc<dyn Handler>,
    limits: Limits,
    connections: TaskTracker,
}

impl<A: Acceptor> HttpServer<A> {
    pub fn new(acceptor: A, handler: Arc<dyn Handler>, limits: Limits) -> Arc<Self> {
        let connections = TaskTracker::new();
        // A closed tracker can still spawn, and its `wait` returns whenever it is empty.
        connections.close();
        Arc::new(Self { acceptor, handler, limits, connections })
    }

    /// Serves until `stop`, then lets requests finish.
    pub async fn run(self: &Arc<Self>, listeners: &[TcpListener], stop: &CancellationToken) {
        join_all(listeners.iter().map(|listener| self.accept(listener, stop))).await;
        self.drain(STOP_GRACE).await;
    }

    /// Accepts connections until `stop`, which also starts a graceful shutdown of each connection.
    ///
    /// Each connection has its own task, so a panic in one affects no other.
    pub async fn accept(self: &Arc<Self>, listener: &TcpListener, stop: &CancellationToken) {
        let mut warnings = Throttle::default();
        while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
            match accepted {
                Ok(_) if self.connections.len() >= self.limits.connections => {
                    if warnings.allow() {
                        warn!(
                            "refusing connections: the limit is {} at once",
                            self.limits.connections
                        );
                    }
                }
                Ok((stream, _)) => {
                    // A child token for each connection, so that they do not contend for one lock.
                    self.connections.spawn(connection::serve(
                        self.clone(),
                        stream,
                        stop.child_token(),
                    ));
                }
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    if warnings.allow() {
                        warn!(
                            "cannot accept connections: {error}; is the limit on open files too low?"
                        );
                    }
                    sleep(Duration::from_millis(50)).await;
                }
            }
        }
    }

    /// Waits up to `grace` for all connections to close.
    pub async fn drain(&self, grace: Duration) {
        if timeout(grace, self.connections.wait()).await.is_err() {
            warn!(
                "closing {} connections that are still open after {grace:?}",
                self.connections.len()
            );
        }
    }
}

/// Like `TcpListener::bind`, with a backlog large enough for a burst of connections.
pub fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(4096)
}

/// Limits a warning to one a minute, because every connection could trigger it.
#[derive(Default)]
struct Throttle(Option<Instant>);

impl Throttle {
    fn allow(&mut self) -> bool {
        let due = self.0.is_none_or(|last| last.elapsed() >= Duration::from_mins(1));
        if due {
            self.0 = Some(Instant::now());
        }
        due
    }
}
