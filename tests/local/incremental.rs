//! Deploys that send a list of hashes, and then only the missing files.

use std::fs;

use axum::extract::Request;
use http::{Method, StatusCode};
use http_body_util::BodyExt;
use hyper_util::rt::TokioIo;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::support::{Person, Relay, Reply, Setup, Shell, TestServer, noise, tar_of};

fn hash(content: impl AsRef<[u8]>) -> String {
    hex::encode(Sha256::digest(content))
}

fn line(path: &str, content: impl AsRef<[u8]>) -> String {
    json!({"path": path, "sha256": hash(&content), "size": content.as_ref().len()}).to_string()
}

async fn begin(person: &Person, site: &str, lines: &[String]) -> Value {
    person.call("POST", &format!("/uploads/{site}")).body(lines.join("\n")).await.assert_ok().json()
}

async fn finish(person: &Person, site: &str, begun: &Value, body: Vec<u8>) -> Reply {
    let id = begun["upload_id"].as_str().unwrap();
    person.call("PUT", &format!("/uploads/{site}/{id}")).body(body).await
}

#[tokio::test]
async fn changing_one_file_of_two_thousand_sends_under_three_percent() {
    let pages = TestServer::start().await;
    let relay = Relay::to(pages.port, None).await;
    let shell = Shell::new().env("TSPAGES_SERVER", &relay.url);
    // Words drawn at random compress to about a quarter, as pages do.
    let words: Vec<_> = noise(0, 256 * 3).chunks(3).map(hex::encode).collect();
    let page = |seed| {
        let text: Vec<_> =
            noise(seed, 1500).iter().map(|&index| &*words[usize::from(index)]).collect();
        text.join(" ")
    };
    for number in 1..=2000 {
        shell.write(&format!("dist/part-{}/page-{number}.html", number % 40), page(number));
    }
    shell.run("deploy dist docs").await.assert_ok();
    let first = relay.take_count();

    shell.write("dist/part-7/page-7.html", page(9999));
    shell.run("deploy dist docs").await.assert_ok();
    let second = relay.take_count();
    assert!(second * 100 < first * 3, "{second} bytes after {first}");
    println!("{second} bytes after {first}");

    let me = pages.operator();
    assert_eq!(me.visit("docs", "/part-7/page-7").await.text(), page(9999));
    assert_eq!(me.visit("docs", "/part-8/page-8").await.text(), page(8));
    assert!(me.deployments("docs").await[1]["size_bytes"].as_u64().unwrap() > 20_000_000);
}

#[tokio::test]
async fn a_list_gets_the_checks_and_warnings_of_an_archive() {
    let pages = TestServer::start().await;
    let me = pages.operator();
    let cases: [&[(&str, &str)]; 4] = [
        &[("site/a.html", "a"), ("site/.env", "hush"), ("site/_redirects", "/x\n/y /a 302")],
        &[("index.html", "a"), ("../up.txt", "b")],
        &[("index.html", "a"), ("tspages.toml", "public = yes")],
        &[("a", "a"), ("a/b", "b")],
    ];
    let outcome = |reply: Reply| match reply.status {
        200 => reply.warnings(),
        _ => vec![reply.text()],
    };
    for files in cases {
        let whole = outcome(me.deploy("whole", files).await);
        let list: Vec<_> = files.iter().map(|(path, content)| line(path, content)).collect();
        let begun = begin(&me, "parts", &list).await;
        let contents = ["a", "b", "c"].into_iter().zip(files.iter().map(|file| file.1));
        let parts =
            outcome(finish(&me, "parts", &begun, tar_of(&contents.collect::<Vec<_>>())).await);
        assert!(!whole.is_empty());
        assert_eq!(parts, whole);
    }
    me.visit("parts", "/y").await.assert_status(302);
    assert_eq!(me.deployments("parts").await.len(), cases.len());
}

#[tokio::test]
async fn a_hash_neither_finds_nor_fetches_another_sites_content() {
    let grant = json!({"access": "admin", "sites": ["docs"]});
    let pages = Setup::new().grant("tag:ci", grant).start().await;
    let ci = pages.person("tag:ci");
    for secret in [b"salaries".to_vec(), noise(1, 100_000)] {
        pages.operator().deploy("payroll", &[("pay.bin", &secret)]).await.assert_ok();
        ci.deploy("docs", &[("index.html", "docs")]).await.assert_ok();

        let begun = begin(&ci, "docs", &[line("pay.bin", &secret)]).await;
        assert_eq!(begun["missing"], json!([hash(&secret)]));
        finish(&ci, "docs", &begun, Vec::new()).await.assert_status(400).assert_says("pay.bin");
        ci.visit("docs", "/pay.bin").await.assert_status(404);
    }
    let theirs = begin(&pages.operator(), "payroll", &[line("a", noise(1, 100_000))]).await;
    finish(&ci, "docs", &theirs, Vec::new()).await.assert_status(410);
}

#[tokio::test]
async fn neither_a_hash_nor_a_size_is_taken_on_trust() {
    let pages = TestServer::start().await;
    let me = pages.operator();
    me.deploy("docs", &[("index.html", "good")]).await.assert_ok();
    let short = json!({"path": "index.html", "sha256": hash("good"), "size": 2}).to_string();
    for (listed, sent) in [(line("index.html", "fine"), "evil"), (short, "good")] {
        let begun = begin(&me, "docs", &[listed]).await;
        let contents = tar_of(&[(begun["missing"][0].as_str().unwrap(), sent)]);
        finish(&me, "docs", &begun, contents).await.assert_status(400).assert_says("deploy again");
    }
    assert_eq!(me.visit("docs", "/").await.text(), "good");
}

#[tokio::test]
async fn a_bad_list_is_refused_before_any_content_is_sent() {
    let pages = Setup::new().env("TSPAGES_MAX_FILES", "1").start().await;
    let huge = json!({"path": "a", "sha256": hash("a"), "size": 1_u64 << 40}).to_string();
    for (list, status, cause) in [
        (format!("{}\n{}", line("a", "a"), line("b", "b")), 413, "max_files"),
        (huge, 413, "max_upload_mb"),
        (r#"{"path": "a", "sha256": "12", "size": 1}"#.to_owned(), 400, "line 1"),
    ] {
        let reply = pages.operator().call("POST", "/uploads/docs").body(list).await;
        reply.assert_status(status).assert_says(cause);
    }
}

#[tokio::test]
async fn damaged_content_counts_as_missing_and_is_fixed() {
    let pages = Setup::new().env("TSPAGES_CACHE_MB", "0").start().await;
    let shell = Shell::of(&pages);
    let files =
        [("small", noise(1, 100)), ("spoilt", noise(2, 99_000)), ("lost", noise(3, 99_000))];
    for (name, content) in &files {
        shell.write(&format!("dist/{name}"), content);
    }
    shell.run("deploy dist docs").await.assert_ok();

    let blob = |content| pages.data_dir().join("blobs").join(hash(content));
    fs::write(blob(&files[1].1), noise(4, 99_000)).unwrap();
    fs::remove_file(blob(&files[2].1)).unwrap();
    let database = rusqlite::Connection::open(pages.data_dir().join("tspages.db")).unwrap();
    database.execute("UPDATE small_blobs SET content = zeroblob(100)", []).unwrap();

    shell.run("deploy dist docs").await.assert_ok();
    for (name, content) in files {
        assert!(
            pages.operator().visit("docs", &format!("/{name}")).await.body == content,
            "{name}"
        );
    }
}

#[tokio::test]
async fn content_that_is_deleted_between_the_two_requests_is_not_lost() {
    let pages = Setup::new().env("TSPAGES_MAX_DEPLOYMENTS", "1").start().await;
    let (me, large) = (pages.operator(), noise(1, 99_000));
    me.deploy("docs", &[("large.bin", &large)]).await.assert_ok();
    let begun = begin(&me, "docs", &[line("large.bin", &large)]).await;
    assert_eq!(begun["missing"], json!([]));

    me.deploy("docs", &[("index.html", "between")]).await.assert_ok();
    let blob = pages.data_dir().join("blobs").join(hash(&large));
    crate::support::eventually("it is swept", async || !blob.exists()).await;
    finish(&me, "docs", &begun, Vec::new()).await.assert_ok();
    assert!(me.visit("docs", "/large.bin").await.body == large);
}

#[tokio::test]
async fn a_broken_connection_is_tried_again() {
    let pages = TestServer::start().await;
    let shell = Shell::new();
    shell.write("dist/film.mp4", noise(1, 500_000));
    for (path, site) in [("dist", "folder"), ("dist/film.mp4", "file")] {
        let relay = Relay::to(pages.port, Some(200_000)).await;
        let output = shell.run(&format!("deploy {path} {site} --server {}", relay.url)).await;
        output.assert_ok().assert_says("trying again");
        assert!(pages.operator().visit(site, "/film.mp4").await.body == noise(1, 500_000));
        assert_eq!(pages.operator().deployments(site).await.len(), 1);
    }
}

/// Stands in for Go tspages, which cannot run here: it has `/deploy/`, and answers any other POST with 405.
async fn server_without_lists(behind: Person) -> String {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let service = hyper::service::service_fn(move |request: Request<hyper::body::Incoming>| {
        let behind = behind.clone();
        async move {
            let (head, body) = request.into_parts();
            let body = body.collect().await.unwrap().to_bytes();
            if head.method != Method::PUT || !head.uri.path().starts_with("/deploy/") {
                return http::Response::builder()
                    .status(StatusCode::METHOD_NOT_ALLOWED)
                    .body(String::new());
            }
            assert!(body.starts_with(b"PK"));
            http::Response::builder()
                .body(behind.call("PUT", head.uri.path()).body(body).await.text())
        }
    });
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let http = hyper::server::conn::http1::Builder::new();
            tokio::spawn(http.serve_connection(TokioIo::new(stream), service.clone()));
        }
    });
    url
}

#[tokio::test]
async fn a_server_without_lists_gets_a_zip_and_no_preview() {
    let pages = TestServer::start().await;
    let shell = Shell::new().env("TSPAGES_SERVER", &server_without_lists(pages.operator()).await);
    shell.write("dist/index.html", "zipped");
    shell.run("deploy dist docs").await.assert_ok();
    shell.write("dist/index.html", "draft");
    shell.run("deploy dist docs --preview next").await.assert_code(1).assert_says("no previews");
    assert_eq!(pages.operator().visit("docs", "/").await.text(), "zipped");
}
