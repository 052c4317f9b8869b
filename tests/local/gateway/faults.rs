//! Dead, slow and oversized servers give their own callers a clear error, and affect nobody else.

use std::convert::Infallible;
use std::future::{IntoFuture, pending};
use std::sync::Arc;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use http::StatusCode;
use http_body_util::BodyExt;
use parking_lot::Mutex;
use serde_json::json;
use tokio::net::TcpSocket;
use tokio::sync::Semaphore;

use super::mocks::{answer_mcp, mcp_connector, mcp_server, rpc_result, token_of};
use super::{INES, OMAR, assert_fails};
use crate::support::{Mock, Person, Seen, Setup, TestServer, eventually, json_reply};

/// A port of our own on which nothing listens.
fn dead_server() -> (TcpSocket, String) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let url = format!("http://{}", socket.local_addr().unwrap());
    (socket, url)
}

fn endless(content_type: &'static str) -> Response {
    let filler = stream::repeat(Bytes::from(vec![b'x'; 1 << 16]));
    let body = stream::iter([Bytes::from("data: ")]).chain(filler).map(Ok::<_, Infallible>);
    ([("content-type", content_type)], Body::from_stream(body)).into_response()
}

fn events(stream: impl Stream<Item = String> + Send + 'static) -> Response {
    ([("content-type", "text/event-stream")], Body::from_stream(stream.map(Ok::<_, Infallible>)))
        .into_response()
}

/// Answers normally until it gets `method`, and then fails in the way that its path names.
async fn misbehave(request: Seen, method: &str) -> Response {
    let error = json!({"code": -32001, "message": format!("cannot serve {}", request.target)});
    match request.target.split('?').next().unwrap() {
        _ if request.json()["method"] != method => answer_mcp(&request),
        "/slow" => pending().await,
        "/json" => endless("application/json"),
        "/events" => endless("text/event-stream"),
        "/pages" => rpc_result(
            &request,
            &json!({"tools": [{"name": "a", "description": "x".repeat(1 << 20), "inputSchema": {}}], "nextCursor": "more"}),
        ),
        "/html" => ([("content-type", "text/html")], "<h1>Sign in</h1>").into_response(),
        "/moved" => (StatusCode::TEMPORARY_REDIRECT, [("location", "/moved/")]).into_response(),
        "/accepted" => StatusCode::ACCEPTED.into_response(),
        "/pings" => {
            let ping =
                |id| format!("data: {}\n\n", json!({"jsonrpc": "2.0", "id": id, "method": "ping"}));
            events(stream::iter(0_u64..).map(ping))
        }
        "/unread" => json_reply(400, &json!({"jsonrpc": "2.0", "id": null, "error": error})),
        "/tool" => rpc_result(
            &request,
            &json!({"isError": true, "content": [{"type": "text", "text": error["message"]}]}),
        ),
        "/rpc" => {
            json_reply(200, &json!({"jsonrpc": "2.0", "id": request.json()["id"], "error": error}))
        }
        _ => json_reply(500, &error),
    }
}

async fn assert_undisturbed(pages: &TestServer) {
    assert_eq!(token_of(&pages.operator()).await.unwrap(), "nobody");
    pages.operator().deploy("docs", &[("index.html", "up")]).await.assert_ok();
    assert_eq!(pages.operator().visit("docs", "/").await.text(), "up");
}

async fn with_a_working_connector() -> Setup {
    Setup::new()
        .env("TSPAGES_LOG_LEVEL", "debug")
        .connector("wiki", mcp_connector(&mcp_server().await.url))
}

#[tokio::test]
async fn a_faulty_mcp_server_fails_its_own_calls_with_the_cause() {
    let (faulty, (_port, dead)) =
        (Mock::start(|request| misbehave(request, "tools/call")).await, dead_server());
    let cases = [
        ("dead", "cannot be reached: Connection refused"),
        ("slow", "did not answer within 1 s"),
        ("json", "over the limit of 8 MiB"),
        ("events", "over the limit of 8 MiB"),
        ("html", "is not MCP"),
        ("broken", "HTTP status 500"),
        ("moved", "redirects are not followed"),
        ("accepted", "is not MCP"),
        ("pings", "broke off"),
        ("rpc", "cannot serve /rpc?key=REDACTED"),
        ("unread", "cannot serve /unread?key=REDACTED"),
        ("tool", "cannot serve /tool?key=REDACTED"),
    ];
    let mut setup = with_a_working_connector().await;
    for (id, _) in cases {
        let url = format!("{}/{id}", if id == "dead" { &dead } else { &faulty.url });
        let auth = json!({"type": "api_key", "secret": "hunter2", "name": "key", "in": "query"});
        setup = setup.connector(id, json!({"protocol": "mcp", "url": url, "auth": auth, "timeout": if id == "slow" { 1 } else { 60 }}));
    }
    let pages = setup.start().await;
    for (id, cause) in cases {
        assert_fails(pages.operator().use_tool(&format!("{id}_search"), json!({})).await, cause);
    }
    assert_undisturbed(&pages).await;
    assert!(!pages.log().contains("hunter2"));
}

#[tokio::test]
async fn a_handshake_that_never_ends_leaves_no_connection_behind() {
    let connections = Arc::new(Semaphore::new(3));
    let counted = connections.clone();
    let silent = Mock::start(move |request: Seen| {
        let open = counted.clone().try_acquire_owned().unwrap();
        async move {
            match request.target.as_str() {
                "/late" if request.json()["method"] == "initialize" => answer_mcp(&request),
                "/streaming" => events(stream::pending().inspect(move |_| _ = open.num_permits())),
                _ => pending().await,
            }
        }
    });
    let silent = silent.await;
    let ids = ["early", "late", "streaming"];
    let connector =
        |id| json!({"protocol": "mcp", "url": format!("{}/{id}", silent.url), "timeout": 1});
    let pages =
        ids.iter().fold(Setup::new(), |setup, id| setup.connector(id, connector(id))).start().await;
    for id in ids {
        assert_fails(
            pages.operator().use_tool(&format!("{id}_search"), json!({})).await,
            "within 1 s",
        );
    }
    eventually("we have hung up", async || connections.available_permits() == 3).await;
}

#[tokio::test]
async fn a_session_that_the_server_has_forgotten_is_opened_anew() {
    let refusal = Arc::new(Mutex::new(None));
    let shared = refusal.clone();
    let wiki = Mock::start(move |request: Seen| {
        let mut refusal = shared.lock();
        refusal.take_if(|_| request.json()["method"] == "initialize");
        std::future::ready(
            refusal.as_ref().map_or_else(|| answer_mcp(&request), |it| json_reply(400, it)),
        )
    });
    let pages = Setup::new().connector("wiki", mcp_connector(&wiki.await.url)).start().await;
    token_of(&pages.operator()).await.unwrap();
    for (id, code, message) in [
        (json!(null), -32000, "Bad Request: Server not initialized"),
        (json!("server-error"), -32600, "Bad Request: No valid session ID provided"),
    ] {
        *refusal.lock() =
            Some(json!({"jsonrpc": "2.0", "id": id, "error": {"code": code, "message": message}}));
        assert_eq!(token_of(&pages.operator()).await.unwrap(), "nobody");
    }
}

#[tokio::test]
async fn a_list_leaves_out_the_servers_that_fail_and_names_them() {
    let (faulty, (_port, dead)) =
        (Mock::start(|request| misbehave(request, "tools/list")).await, dead_server());
    let mut setup = with_a_working_connector().await.connector("dead", mcp_connector(&dead));
    for id in ["slow", "json", "pages"] {
        setup =
            setup.connector(&format!("bad{id}"), mcp_connector(&format!("{}/{id}", faulty.url)));
    }
    let pages = setup.start().await;
    let list = &pages.operator().rpc("tools/list", json!({})).await["result"];
    assert!(
        list["tools"].to_string().contains("wiki_search_all")
            && !list["tools"].to_string().contains("\"bad")
    );
    let unavailable = list["_meta"]["tspages/unavailable"].as_object().unwrap();
    assert!(unavailable.keys().eq(["badjson", "badpages", "badslow", "dead"]), "{unavailable:?}");
    assert_eq!(unavailable["badslow"], "connector badslow: its server did not answer within 5 s");
    assert_fails(
        pages.operator().use_tool("badpages_a", json!({})).await,
        "over the limit of 8 MiB",
    );
}

#[tokio::test]
async fn a_stuck_server_ties_up_only_its_own_requests_and_each_user_only_a_share() {
    let stuck = Mock::start(|_| pending()).await;
    let pages = with_a_working_connector()
        .await
        .connector("api", json!({"protocol": "http", "url": stuck.url}))
        .aperture_grant("*", json!({"connectors": ["api/proxy"]}))
        .start()
        .await;
    let call = |user| pages.person(&format!("{user}@example.com")).get("/v1/connectors/api/");
    let mut waiting = Vec::new();
    for (user, share) in [32, 16, 8, 4, 2, 1, 1].into_iter().enumerate() {
        waiting.extend((0..share).map(|_| tokio::spawn(call(user).into_future())));
        eventually("all have arrived", async || stuck.seen().len() == waiting.len()).await;
        call(user).await.assert_status(503).assert_says("limit of 64 requests at once");
    }
    call(7).await.assert_status(503).assert_says("limit of 64 requests at once is reached");
    assert_undisturbed(&pages).await;

    waiting.iter().for_each(tokio::task::JoinHandle::abort);
    eventually("those who hung up have made room", async || {
        tokio::select! { _ = call(0) => false, () = eventually("one more arrives", async || stuck.seen().len() > 64) => true }
    })
    .await;
}

#[tokio::test]
async fn one_user_cannot_take_all_of_a_provider() {
    let answer = async |request: Seen| {
        if request.json()["model"] == "slow" {
            pending().await
        } else {
            json_reply(200, &json!({}))
        }
    };
    let provider = Mock::start(answer).await;
    let pages = Setup::new()
        .provider("lab", json!({"baseurl": provider.url, "models": ["slow", "quick"]}))
        .aperture_grant("*", json!({"role": "user"}))
        .aperture_grant("*", json!({"models": "**"}))
        .start()
        .await;
    let ask = |user: &Person, model| {
        user.call("POST", "/v1/chat/completions").json(&json!({"model": model}))
    };
    let (ines, omar) = (pages.person(INES), pages.person(OMAR));
    for _ in 0..128 {
        tokio::spawn(ask(&ines, "slow").attempt());
    }
    eventually("all have arrived", async || provider.seen().len() == 128).await;
    ask(&ines, "quick").await.assert_status(503).assert_says("you have your share");
    ask(&omar, "quick").await.assert_ok();
}

#[tokio::test]
async fn a_dead_or_silent_api_or_provider_is_a_gateway_error() {
    let (silent, (_port, dead)) = (Mock::start(|_| pending()).await, dead_server());
    for (url, status, cause) in
        [(&dead, 502, "cannot be reached"), (&silent.url, 504, "within 1 s")]
    {
        let setup = Setup::new()
            .connector("api", json!({"protocol": "http", "url": url, "timeout": 1}))
            .provider("lab", json!({"baseurl": url, "models": ["big"], "timeout": 1}));
        let pages = setup.start().await;
        pages.operator().get("/v1/connectors/api/").await.assert_status(status).assert_says(cause);
        let chat =
            pages.operator().call("POST", "/v1/chat/completions").json(&json!({"model": "big"}));
        chat.await.assert_status(status).assert_says("provider lab").assert_says(cause);
    }
}

#[tokio::test]
async fn a_reply_that_stalls_midway_does_not_look_whole() {
    let api = Mock::start(async |_| {
        Response::new(Body::from_stream(
            stream::iter([Ok::<_, Infallible>("part")]).chain(stream::pending()),
        ))
    });
    let setup = Setup::new()
        .connector("api", json!({"protocol": "http", "url": api.await.url, "timeout": 2}));
    let pages = setup.start().await;
    let mut body = pages.operator().get("/v1/connectors/api/").begin().await.into_body();
    assert_eq!(body.frame().await.unwrap().unwrap().into_data().unwrap(), "part");
    assert!(body.frame().await.unwrap().is_err());
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn memory_does_not_grow_with_an_endless_reply() {
    let faulty = Mock::start(|request| misbehave(request, "tools/call")).await;
    let api = Mock::start(async |_| endless("text/plain")).await;
    let setup = Setup::new()
        .connector("wiki", mcp_connector(&format!("{}/events", faulty.url)))
        .connector("api", json!({"protocol": "http", "url": api.url}));
    let pages = setup.start().await;

    assert_fails(token_of(&pages.operator()).await, "8 MiB");
    let (mut body, mut received) =
        (pages.operator().get("/v1/connectors/api/").begin().await.into_body(), 0);
    while received < 512 << 20 {
        received += body.frame().await.unwrap().unwrap().into_data().unwrap().len();
    }
    let status = std::fs::read_to_string(format!("/proc/{}/status", pages.pid())).unwrap();
    let peak_kib: u64 =
        status.split("VmHWM:").nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap();
    assert!(peak_kib < 200 << 10, "{peak_kib} KiB");
}
