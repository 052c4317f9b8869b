//! The limits that are about time and numbers, with small values passed in.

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
const RELAXED: Limits = Limits { connections: 100, greeting: NEVER, idle: NEVER, discard: NEVER };
const IMPATIENT: Limits = Limits { greeting: SHORT, idle: SHORT, ..RELAXED };

/// Greets like a mode with a handshake: the client sends one byte before HTTP.
struct Knock;

impl Entrance for Knock {
    type Stream = TcpStream;
    type Peer = ();

    async fn greet(&self, mut stream: TcpStream) -> io::Result<(TcpStream, ())> {
        stream.read_u8().await?;
        Ok((stream, ()))
    }

    async fn identify(&self, (): (), _: &Request<()>) -> Result<(Host, Arc<Caller>), Refusal> {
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

struct Running {
    server: Arc<Server<Knock>>,
    address: SocketAddr,
    stop: CancellationToken,
}

impl Running {
    fn with(limits: Limits) -> Self {
        let listener = listen(([127, 0, 0, 1], 0).into()).unwrap();
        let server = Server::new(Knock, Arc::new(Routes), limits);
        let (address, stop) = (listener.local_addr().unwrap(), CancellationToken::new());
        let running = Self { server: server.clone(), address, stop: stop.clone() };
        tokio::spawn(async move { server.run([&listener], &stop).await });
        running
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
        soon(self.server.connections.wait()).await;
    }
}

async fn soon<T>(future: impl Future<Output = T>) -> T {
    timeout(Duration::from_secs(30), future).await.expect("the connection is still open")
}

async fn read_until_closed(mut stream: TcpStream) -> String {
    let mut bytes = Vec::new();
    _ = soon(stream.read_to_end(&mut bytes)).await; // A reset is a close too.
    String::from_utf8(bytes).unwrap()
}

/// Writes now and then, until the server hangs up.
async fn trickle(mut stream: TcpStream) {
    while stream.write_all(b"a").await.is_ok() {
        sleep(SHORT / 10).await;
    }
}

#[tokio::test]
async fn a_client_that_never_gets_to_a_request_is_dropped() {
    let running = Running::with(Limits { greeting: SHORT, ..RELAXED });
    for start in ["", "!", "!GET / HTTP/1.1\r\nHost:"] {
        assert_eq!(read_until_closed(running.send(start).await).await, "");
    }
}

#[tokio::test]
async fn an_idle_connection_is_closed() {
    let running = Running::with(IMPATIENT);
    assert!(read_until_closed(running.get("/").await).await.ends_with("done"));
}

#[tokio::test]
async fn trickled_headers_do_not_keep_a_connection_open() {
    let running = Running::with(IMPATIENT);
    soon(trickle(running.send("!GET / HTTP/1.1\r\n\r\nGET / HTTP/1.1\r\nCookie: ").await)).await;
}

#[tokio::test]
async fn a_client_that_stops_reading_is_dropped() {
    let running = Running::with(IMPATIENT);
    let mut http1 = running.get("/endless").await;
    http1.read_u8().await.unwrap();
    running.all_closed().await;

    let http2 = running.get_http2("/endless").await;
    running.all_closed().await;
    assert!(http2.collect().await.is_err());
}

#[tokio::test]
async fn our_own_slowness_does_not_count_against_the_client() {
    let running = Running::with(IMPATIENT);
    for path in ["/slow-handler", "/slow-body"] {
        let reply = read_until_closed(running.get(path).await).await;
        assert!(reply.contains("done") && !reply.contains("connection: close"), "{reply}");
        assert_eq!(running.get_http2(path).await.collect().await.unwrap().to_bytes(), "done");
    }
}

#[tokio::test]
async fn a_body_that_nobody_wants_is_not_read_for_ever() {
    let running = Running::with(Limits { discard: SHORT, ..RELAXED });
    soon(trickle(running.send("!PUT / HTTP/1.1\r\nContent-Length: 1000000\r\n\r\n").await)).await;
}

#[tokio::test]
async fn connections_past_the_limit_are_closed_until_there_is_room() {
    let running = Running::with(Limits { connections: 2, ..RELAXED });
    let mut held = [running.get("/").await, running.get("/").await];
    for stream in &mut held {
        stream.read_u8().await.unwrap();
    }
    assert_eq!(read_until_closed(running.get("/").await).await, "");

    drop(held);
    running.all_closed().await;
    assert_eq!(running.get_http2("/").await.status(), 200);
}

#[tokio::test]
async fn stopping_closes_idle_connections_and_finishes_busy_ones() {
    let running = Running::with(RELAXED);
    let (silent, mut idle) = (running.send("").await, running.get("/").await);
    idle.read_u8().await.unwrap();
    let busy = running.get_http2("/slow-body").await;

    running.stop.cancel();
    assert_eq!(busy.collect().await.unwrap().to_bytes(), "done");
    running.all_closed().await;
    drop((silent, idle));
}
