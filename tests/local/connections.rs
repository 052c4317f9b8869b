//! What one connection may cost. The timeouts are tested in `network::http`, with short values.

use std::net::Ipv4Addr;

use bytes::Bytes;
use http_body_util::{BodyExt, Empty};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use crate::support::{ReservedPort, Setup, TestServer, eventually};

const KIB: usize = 1024;

async fn send(port: u16, head: &str) -> TcpStream {
    let mut stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).await.unwrap();
    stream.write_all(format!("{head}\r\nHost: localhost\r\n\r\n").as_bytes()).await.unwrap();
    stream
}

/// Empty if the server hangs up without a reply.
async fn status_line(stream: &mut TcpStream) -> String {
    let mut line = String::new();
    _ = BufReader::new(stream).read_line(&mut line).await;
    line.trim_end().to_owned()
}

#[tokio::test]
async fn the_url_and_headers_may_take_64_kib() {
    let server = TestServer::start().await;
    let operator = server.operator();
    let with_cookie = |size| operator.get("/whoami").header("cookie", &"a".repeat(size));

    with_cookie(63 * KIB).await.assert_ok();
    with_cookie(64 * KIB).await.assert_status(431).assert_says("64 KiB; clearing cookies");
    let half = "a".repeat(32 * KIB);
    operator.get(&format!("/whoami?{half}")).header("cookie", &half).await.assert_status(431);
}

#[tokio::test]
async fn http1_takes_a_hundred_headers() {
    let server = TestServer::start().await;
    for (count, status) in [(100, 200), (101, 431)] {
        // `Host` is the first.
        let call =
            (1..count).fold(server.operator().get("/whoami"), |call, _| call.header("a", "b"));
        call.await.assert_status(status);
    }
}

#[tokio::test]
async fn http2_announces_its_limit_on_requests_and_keeps_the_one_on_headers() {
    let server = TestServer::start().await;
    let stream = TcpStream::connect((Ipv4Addr::LOCALHOST, server.port)).await.unwrap();
    let handshake =
        hyper::client::conn::http2::handshake(TokioExecutor::new(), TokioIo::new(stream));
    let (mut sender, mut connection) = handshake.await.unwrap();

    let requests = async {
        for (size, status) in [(64 * KIB, 431), (63 * KIB, 200)] {
            let request = http::Request::get(format!("{}/whoami", server.url()))
                .header("cookie", "a".repeat(size))
                .body(Empty::<Bytes>::new());
            let response = sender.send_request(request.unwrap()).await.unwrap();
            assert_eq!(response.status(), status);
            response.collect().await.unwrap();
        }
    };
    tokio::select! {
        () = requests => {}
        closed = &mut connection => panic!("the connection closed: {closed:?}"),
    }
    assert_eq!(connection.current_max_send_streams(), 250);
}

#[tokio::test]
async fn a_client_that_reads_only_after_uploading_still_gets_its_refusal() {
    let server = Setup::new().env("TSPAGES_MAX_UPLOAD_MB", "1").start().await;
    let upload = vec![b'<'; 32 * KIB * KIB]; // More than the kernel buffers.
    let head = format!("PUT /deploy/docs HTTP/1.1\r\nContent-Length: {}", upload.len());

    let mut stream = send(server.port, &head).await;
    stream.write_all(&upload).await.unwrap();
    assert!(status_line(&mut stream).await.starts_with("HTTP/1.1 413"));
}

#[tokio::test]
async fn a_client_that_asks_first_is_invited_only_if_its_upload_is_wanted() {
    let server = TestServer::start().await;
    let head = "PUT /deploy/docs HTTP/1.1\r\nContent-Length: 1000\r\nExpect: 100-continue";
    assert_eq!(status_line(&mut send(server.port, head).await).await, "HTTP/1.1 100 Continue");

    let mut refused = send(server.port, &format!("{head}\r\nTspages-As: tag:printer")).await;
    let mut reply = String::new();
    refused.read_to_string(&mut reply).await.unwrap();
    assert!(reply.starts_with("HTTP/1.1 403") && !reply.contains("100 Continue"), "{reply}");
}

#[tokio::test]
async fn connections_to_the_health_port_are_capped_and_lock_nobody_out_of_the_rest() {
    let port = ReservedPort::new();
    let server = Setup::new().env("TSPAGES_HEALTH_ADDR", &port.on_loopback()).start().await;
    let probe = async || {
        let mut stream = send(port.number, "GET /healthz HTTP/1.1").await;
        (status_line(&mut stream).await == "HTTP/1.1 200 OK").then_some(stream)
    };

    let mut connections = Vec::new();
    for _ in 0..256 {
        connections.push(probe().await.unwrap());
    }
    assert!(probe().await.is_none() && probe().await.is_none());
    assert_eq!(server.log().matches("the limit is 256 at once").count(), 1);
    server.operator().get("/whoami").await.assert_ok();

    connections.pop();
    eventually("there is room again", async || probe().await.is_some()).await;
}
