//! Tests of the timeouts and connection limits, using small values.

use std::convert::Infallible;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::stream;
use http_body_util::{BodyExt, Empty};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::*;
use crate::network::caller_key::CALLER_KEY;

const SHORT: Duration = Duration::from_millis(200);
const NEVER: Duration = Duration::from_hours(1);
const NO_TIMEOUTS: Limits =
    Limits { connections: 100, handshake: NEVER, idle: NEVER, discard: NEVER };
const SHORT_TIMEOUTS: Limits = Limits { handshake: SHORT, idle: SHORT, ..NO_TIMEOUTS };

/// Has a minimal handshake: the client sends one byte before HTTP.
struct OneByteAcceptor;

impl Acceptor for OneByteAcceptor {
    type Stream = TcpStream;
    type Peer = ();

    async fn handshake(&self, mut stream: TcpStream) -> io::Result<(TcpStream, ())> {
        stream.read_u8().await?;
        Ok((stream, ()))
    }

    async fn identify(&self, (): (), _: &Request<()>) -> Result<(Host, Arc<Caller>), Rejection> {
        Ok((Host::Health, Arc::new(Caller::anonymous(CALLER_KEY))))
    }
}

struct Routes;

impl Handler for Routes {
    fn handle(
        &self,
        _: Host,
        _: Arc<Caller>,
        request: axum::extract::Request,
    ) -> BoxFuture<'_, Response> {
        static BLOCK: [u8; 65536] = [0; 65536];
        let late = async {
            sleep(SHORT * 5).await;
            Ok::<_, Infallible>("done")
        };
        Box::pin(async move {
            match request.uri().path() {
                "/slow-handler" => late.await.into_response(),
                "/slow-body" => Body::from_stream(stream::once(late)).into_response(),
                "/endless" => Body::from_stream(stream::repeat(Ok::<_, Infallible>(&BLOCK[..])))
                    .into_response(),
                _ => "done".into_response(),
            }
        })
    }
}

struct TestServer {
    server: Arc<HttpServer<OneByteAcceptor>>,
    address: SocketAddr,
    stop: CancellationToken,
}

impl TestServer {
    fn with(limits: Limits) -> Self {
        let listener = listen(([127, 0, 0, 1], 0).into()).unwrap();
        let server = HttpServer::new(OneByteAcceptor, Arc::new(Routes), limits);
        let (address, stop) = (listener.local_addr().unwrap(), CancellationToken::new());
        let test_server = Self { server: server.clone(), address, stop: stop.clone() };
        tokio::spawn(async move { server.run(&[listener], &stop).await });
        test_server
    }

    async fn send(&self, text: &str) -> TcpStream {
        let mut stream = TcpStream::connect(self.address).await.unwrap();
        stream.write_all(text.as_bytes()).await.unwrap();
        stream
    }

    async fn get(&self, path: &str) -> TcpStream {
        self.send(&format!("!GET {path} HTTP/1.1\r\n\r\n")).await
    }

    async fn get_http2(&self, path: &str) -> hyper::Response<hyper::body::Incoming> {
        let stream = TokioIo::new(self.send("!").await);
        let (mut sender, connection) =
            hyper::client::conn::http2::handshake(TokioExecutor::new(), stream).await.unwrap();
        tokio::spawn(connection);
        let request = Request::get(format!("http://test{path}")).body(Empty::<Bytes>::new());
        sender.send_request(request.unwrap()).await.unwrap()
    }

    async fn all_closed(&self) {
        within_timeout(self.server.connections.wait()).await;
    }
}

async fn within_timeout<T>(future: impl Future<Output = T>) -> T {
    timeout(Duration::from_secs(30), future).await.expect("the connection is still open")
}

async fn read_until_closed(mut stream: TcpStream) -> String {
    let mut bytes = Vec::new();
    _ = within_timeout(stream.read_to_end(&mut bytes)).await; // A reset is a close too.
    String::from_utf8(bytes).unwrap()
}

/// Writes one byte at a time, until the server closes the connection.
async fn trickle(mut stream: TcpStream) {
    while stream.write_all(b"a").await.is_ok() {
        sleep(SHORT / 10).await;
    }
}

#[tokio::test]
async fn a_client_that_never_gets_to_a_request_is_dropped() {
    let server = TestServer::with(Limits { handshake: SHORT, ..NO_TIMEOUTS });
    for start in ["", "!", "!GET / HTTP/1.1\r\nHost:"] {
        assert_eq!(read_until_closed(server.send(start).await).await, "");
    }
}

#[tokio::test]
async fn an_idle_connection_is_closed() {
    let server = TestServer::with(SHORT_TIMEOUTS);
    assert!(read_until_closed(server.get("/").await).await.ends_with("done"));
}

#[tokio::test]
async fn trickled_headers_do_not_keep_a_connection_open() {
    let server = TestServer::with(SHORT_TIMEOUTS);
    within_timeout(trickle(server.send("!GET / HTTP/1.1\r\n\r\nGET / HTTP/1.1\r\nCookie: ").await))
        .await;
}

#[tokio::test]
async fn a_client_that_stops_reading_is_dropped() {
    let server = TestServer::with(SHORT_TIMEOUTS);
    let mut http1 = server.get("/endless").await;
    http1.read_u8().await.unwrap();
    server.all_closed().await;

    let http2 = server.get_http2("/endless").await;
    server.all_closed().await;
    assert!(http2.collect().await.is_err());
}

#[tokio::test]
async fn a_slow_handler_does_not_trigger_the_idle_timeout() {
    let server = TestServer::with(SHORT_TIMEOUTS);
    for path in ["/slow-handler", "/slow-body"] {
        let reply = read_until_closed(server.get(path).await).await;
        assert!(reply.contains("done") && !reply.contains("connection: close"), "{reply}");
        assert_eq!(server.get_http2(path).await.collect().await.unwrap().to_bytes(), "done");
    }
}

#[tokio::test]
async fn an_unread_body_is_not_drained_forever() {
    let server = TestServer::with(Limits { discard: SHORT, ..NO_TIMEOUTS });
    within_timeout(trickle(
        server.send("!PUT / HTTP/1.1\r\nContent-Length: 1000000\r\n\r\n").await,
    ))
    .await;
}

#[tokio::test]
async fn connections_past_the_limit_are_closed_until_there_is_room() {
    let server = TestServer::with(Limits { connections: 2, ..NO_TIMEOUTS });
    let mut held = [server.get("/").await, server.get("/").await];
    for stream in &mut held {
        stream.read_u8().await.unwrap();
    }
    assert_eq!(read_until_closed(server.get("/").await).await, "");

    drop(held);
    server.all_closed().await;
    assert_eq!(server.get_http2("/").await.status(), 200);
}

#[tokio::test]
async fn stopping_closes_idle_connections_and_finishes_busy_ones() {
    let server = TestServer::with(NO_TIMEOUTS);
    let (silent, mut idle) = (server.send("").await, server.get("/").await);
    idle.read_u8().await.unwrap();
    let busy = server.get_http2("/slow-body").await;

    server.stop.cancel();
    assert_eq!(busy.collect().await.unwrap().to_bytes(), "done");
    server.all_closed().await;
    drop((silent, idle));
}
