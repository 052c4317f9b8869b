//! The response cache answers a repeated request, exactly as the server would without it.

use serde_json::json;

use crate::hosted::{Hosted, SITE, named_and, outcome};
use crate::support::{Call, Reply, Setup};

/// Repeats the request until some thread must have answered from its cache, and expects the same reply each time.
async fn repeat_until_cached(call: impl Fn() -> Call) -> Reply {
    let undated = async || {
        let mut reply = call().await;
        reply.headers.remove("date");
        reply
    };
    let first = undated().await;
    for _ in 0..2 * std::thread::available_parallelism().unwrap().get() {
        let next = undated().await;
        assert_eq!(next.status, first.status, "{}", first.request);
        assert_eq!((&next.headers, &next.body), (&first.headers, &first.body), "{}", first.request);
    }
    first
}

#[tokio::test]
async fn each_header_that_matters_still_does() {
    let (rules, prose) = (
        "/page /de 200! Language=de\n/page /beta 200! Cookie=beta\n/page v=2 /beta 200!\n/* /index.html 200",
        "All work and no play. ".repeat(50),
    );
    let mut files = named_and("index.html page de beta", "_redirects", rules);
    files.push(("prose.txt", &prose));
    let site = Hosted::start(&files).await;
    let etag = site.get("/page").await.header("etag").unwrap().to_owned();
    let (past, future) = ("Sat, 01 Jan 2000 00:00:00 GMT", "Fri, 01 Jan 2100 00:00:00 GMT");

    let cases = [
        ("/page", &[][..], "200 page"),
        ("/page?v=2", &[], "200 beta"),
        ("/page", &[("accept-language", "de")], "200 de"),
        ("/page", &[("cookie", "beta=1")], "200 beta"),
        ("/page", &[("if-none-match", &etag)], "304 "),
        ("/page", &[("if-modified-since", future)], "304 "),
        ("/page", &[("if-match", "\"other\"")], "412 "),
        ("/page", &[("if-unmodified-since", past)], "412 "),
        ("/page", &[("range", "bytes=1-"), ("if-range", past)], "200 page"),
        ("/page", &[("range", "bytes=1-")], "206 age"),
        ("/chart.js", &[], "404"),
        ("/chart.js", &[("sec-fetch-dest", "document")], "200 index.html"),
    ];
    for (url, headers, expected) in cases {
        let call = || headers.iter().fold(site.get(url), |call, (name, it)| call.header(name, it));
        assert_eq!(outcome(&repeat_until_cached(call).await), expected, "{url} with {headers:?}");
    }

    let head = repeat_until_cached(|| site.server.operator().call_site(SITE, "HEAD", "/prose.txt"));
    assert_eq!(head.await.header("content-length"), Some("1100"));
    assert_eq!(repeat_until_cached(|| site.get("/prose.txt")).await.text(), prose);
    let packed = repeat_until_cached(|| site.get("/prose.txt").header("accept-encoding", "gzip"));
    assert_eq!(packed.await.header("content-encoding"), Some("gzip"));
}

#[tokio::test]
async fn a_refused_method_is_explained_in_each_clients_own_format() {
    let site = Hosted::start(&[("index.html", "home")]).await;
    for format in ["text/html", "application/json", "text/plain"] {
        let post = || site.server.operator().call_site(SITE, "POST", "/").header("accept", format);
        let reply = repeat_until_cached(post).await.assert_status(405);
        assert_eq!(reply.header("allow"), Some("GET, HEAD"));
        assert!(reply.header("content-type").unwrap().starts_with(format), "{format}");
    }
}

#[tokio::test]
async fn a_change_shows_at_once_and_every_caller_is_checked_and_counted() {
    let pages = Setup::new().grant("tag:reader", json!({"access": "view"})).start().await;
    let (me, reader) = (pages.operator(), pages.person("tag:reader"));
    for version in ["one", "two", "three", "four"] {
        me.deploy(SITE, &[("index.html", version)]).await.assert_ok();
        assert_eq!(repeat_until_cached(|| reader.visit(SITE, "/")).await.text(), version);
        pages.person("tag:stranger").visit(SITE, "/").await.assert_status(403);
    }

    me.call("POST", "/sites/docs/rollback").header("accept", "application/json").await.assert_ok();
    assert_eq!(repeat_until_cached(|| reader.visit(SITE, "/")).await.text(), "three");
    me.call("DELETE", "/deploy/docs").await.assert_status(204);
    reader.visit(SITE, "/").await.assert_status(404);

    me.deploy("counted", &[("index.html", "counted")]).await.assert_ok();
    for _ in 0..50 {
        assert_eq!(reader.visit("counted", "/").await.text(), "counted");
    }
    me.get("/metrics").await.assert_says(r#"{site="counted",status="200"} 50"#);
    assert_eq!(me.get("/sites/counted/analytics.json").await.json()["total"], 50);
}

#[tokio::test]
async fn an_old_chunk_that_a_member_keeps_loading_stays_from_the_public() {
    const CHUNK: &str = "/assets/page-BxK3kQz9.js";
    let setup = Setup::new().env("TSPAGES_PUBLIC_SITES", SITE);
    let mut site = Hosted::start_with(setup, &named_and("index.html", &CHUNK[1..], "secret")).await;
    site.deploy(&named_and("index.html", "tspages.toml", "public = true")).await;

    assert_eq!(repeat_until_cached(|| site.get(CHUNK)).await.text(), "secret");
    repeat_until_cached(|| site.server.person("tag:stranger").visit(SITE, CHUNK))
        .await
        .assert_status(404);
}
