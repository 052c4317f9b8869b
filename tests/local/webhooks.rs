//! Webhooks, sent to a receiver of the test's own on loopback. `tests/node/webhooks.test.js` checks signatures.

use std::sync::Arc;

use axum::body::Body;
use http::{HeaderMap, Request, Response};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::net::TcpListener;

use crate::support::{Person, Setup, TestServer, eventually};

/// Answers with the status that the path ends in.
#[derive(Clone)]
struct Receiver {
    port: u16,
    seen: Arc<Mutex<Seen>>,
}

#[derive(Default)]
struct Seen {
    connections: usize,
    requests: Vec<(HeaderMap, String)>,
}

impl Receiver {
    async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let receiver = Self { port: listener.local_addr().unwrap().port(), seen: Arc::default() };
        let this = receiver.clone();
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                this.seen.lock().connections += 1;
                let this = this.clone();
                let service =
                    hyper::service::service_fn(move |request| this.clone().answer(request));
                let http = hyper::server::conn::http1::Builder::new();
                tokio::spawn(http.serve_connection(TokioIo::new(stream), service));
            }
        });
        receiver
    }

    async fn answer(self, request: Request<Incoming>) -> http::Result<Response<Body>> {
        let (head, body) = request.into_parts();
        let body = String::from_utf8(body.collect().await.unwrap().to_bytes().into()).unwrap();
        self.seen.lock().requests.push((head.headers, body));
        let status = head.uri.path().rsplit('/').next().unwrap();
        Response::builder().status(status).header("location", "/200").body(Body::empty())
    }

    fn url(&self, status: u16) -> String {
        format!("http://127.0.0.1:{}/hush/{status}", self.port)
    }

    /// Settings that cause one delivery for each upload.
    fn settings(&self, status: u16) -> String {
        format!("webhook_url = '{}'\nwebhook_events = ['deploy.success']", self.url(status))
    }

    async fn events(&self, count: usize) -> Vec<Value> {
        eventually("the events arrive", async || self.seen.lock().requests.len() >= count).await;
        let seen = self.seen.lock();
        seen.requests.iter().map(|(_, body)| serde_json::from_str(body).unwrap()).collect()
    }
}

fn allowing_loopback() -> Setup {
    Setup::new().env("TSPAGES_WEBHOOK_ALLOW", "127.0.0.0/8")
}

async fn deploy(admin: &Person, target: &str, settings: &str) -> String {
    admin.deploy(target, &[("index.html", "hi"), ("tspages.toml", settings)]).await.deployment_id()
}

async fn json_of(admin: &Person, path: &str) -> Value {
    admin.get(path).header("accept", "application/json").await.assert_ok().json()
}

/// Waits until the site's newest delivery has been tried, and returns it with its attempts.
async fn newest(admin: &Person, site: &str) -> Value {
    let list = format!("/sites/{site}/webhooks");
    let first = async || json_of(admin, &list).await["deliveries"][0].take();
    eventually("it is tried", async || first().await["attempts"].as_u64() > Some(0)).await;
    json_of(admin, &format!("/webhooks/{}", first().await["webhook_id"].as_str().unwrap())).await
}

fn retry_path(detail: &Value) -> String {
    format!("/webhooks/{}/retry", detail["delivery"]["webhook_id"].as_str().unwrap())
}

#[tokio::test]
async fn a_sites_events_are_delivered_in_order() {
    let receiver = Receiver::start().await;
    let defaults = format!("[defaults]\nwebhook_url = '{}'", receiver.url(204));
    let server = allowing_loopback().file("tspages.toml", defaults).start().await;
    let (admin, url, by) = (server.operator(), server.site_url("docs"), "local operator");

    let first = deploy(&admin, "docs?message=Hello&commit=abc", "").await;
    let second = deploy(&admin, "docs?activate=false", "").await;
    admin.activate("docs", &second).await.assert_ok();
    admin.activate("docs", &second).await.assert_ok();
    let refusal = admin.deploy("docs", &[("tspages.toml", "=")]).await.assert_status(400).text();
    admin.call("DELETE", "/deploy/docs").await.assert_status(204);

    let success = |id, message: Value, commit: Value| {
        json!({"site": "docs", "deployment_id": id, "created_by": by, "url": url, "size_bytes": 2,
               "message": message, "commit": commit, "preview": null})
    };
    let switch = |id, previous: Value| {
        json!({"site": "docs", "deployment_id": id, "previous_deployment_id": previous,
               "activated_by": by, "url": url})
    };
    let error = refusal.strip_prefix("invalid tspages.toml: ").unwrap().trim_end();
    let expected = json!([
        ["site.created", {"site": "docs", "created_by": by}],
        ["deploy.success", success(&first, json!("Hello"), json!("abc"))],
        ["deploy.activated", switch(&first, Value::Null)],
        ["deploy.success", success(&second, Value::Null, Value::Null)],
        ["deploy.activated", switch(&second, json!(first))],
        ["deploy.failed", {"site": "docs", "created_by": by, "error": error}],
        ["site.deleted", {"site": "docs", "deleted_by": by}],
    ]);
    let events = receiver.events(7).await;
    let told = events.iter().map(|event| json!([event["type"], event["data"]]));
    assert_eq!(told.collect::<Value>(), expected);

    let (headers, body) = receiver.seen.lock().requests.pop().unwrap();
    let time = events[6]["timestamp"].as_str().unwrap();
    let data = r#"{"deleted_by":"local operator","site":"docs"}"#;
    assert_eq!(body, format!(r#"{{"data":{data},"timestamp":"{time}","type":"site.deleted"}}"#));
    assert_eq!((time.len(), headers["webhook-id"].len()), (20, 36));
    assert_eq!(headers["content-type"], "application/json");
    assert!(!headers.contains_key("webhook-signature"));
}

#[tokio::test]
async fn a_previews_event_has_its_own_address_and_a_rollback_is_an_activation() {
    let receiver = Receiver::start().await;
    let server = allowing_loopback().start().await;
    let (admin, settings) = (server.operator(), format!("webhook_url = '{}'", receiver.url(200)));
    let first = deploy(&admin, "docs", &settings).await;
    deploy(&admin, "docs", "").await;
    deploy(&admin, "docs?preview=pr-7", &settings).await;
    admin.call("POST", "/sites/docs/rollback").await.assert_ok();

    let events = receiver.events(4).await;
    assert_eq!(events[2]["data"]["preview"], "pr-7");
    assert_eq!(events[2]["data"]["url"], server.site_url("pr-7--docs"));
    assert_eq!(events[3]["type"], "deploy.activated");
    assert_eq!(events[3]["data"]["deployment_id"], first);
}

#[tokio::test]
async fn a_first_upload_that_fails_sends_an_event_and_leaves_no_site() {
    let receiver = Receiver::start().await;
    let defaults = format!("[defaults]\nwebhook_url = '{}'", receiver.url(200));
    let server = allowing_loopback().file("tspages.toml", defaults).start().await;
    let admin = server.operator();
    admin.deploy("docs", &[("tspages.toml", "=")]).await.assert_status(400);
    assert_eq!(receiver.events(1).await[0]["type"], "deploy.failed");
    assert_eq!(json_of(&admin, "/sites").await["sites"], json!([]));
}

#[tokio::test]
async fn deleting_a_site_removes_its_log_and_still_sends_an_event() {
    let receiver = Receiver::start().await;
    let server = allowing_loopback().start().await;
    let admin = server.operator();
    let events = "webhook_events = ['deploy.success', 'site.deleted']";
    deploy(&admin, "docs", &format!("webhook_url = '{}'\n{events}", receiver.url(200))).await;
    let delivered = newest(&admin, "docs").await;

    admin.call("DELETE", "/deploy/docs").await.assert_status(204);
    admin.create_site("docs").await.assert_ok();
    assert_eq!(json_of(&admin, "/webhooks?range=all").await["deliveries"], json!([]));
    admin.call("POST", &retry_path(&delivered)).await.assert_status(404);
    assert_eq!(receiver.events(2).await[1]["type"], "site.deleted");

    let database = rusqlite::Connection::open(server.data_dir().join("tspages.db")).unwrap();
    let rows = || database.query_row("SELECT count(*) FROM deliveries", [], |row| row.get(0));
    eventually("nothing of it is kept", async || rows() == Ok(0)).await;
}

#[tokio::test]
async fn a_refused_receiver_is_not_contacted_by_address_or_by_name() {
    let receiver = Receiver::start().await;
    let mut server = TestServer::start().await;
    let mut refused = Vec::new();
    for (site, host) in [("address", "127.0.0.1"), ("name", "localhost")] {
        let settings = receiver.settings(200).replace("127.0.0.1", host);
        deploy(&server.operator(), site, &settings).await;
        let detail = newest(&server.operator(), site).await;
        assert!(detail["attempts"][0]["error"].as_str().unwrap().contains("server.webhook_allow"));
        let retry = server.operator().call("POST", &retry_path(&detail)).await;
        retry.assert_status(502).assert_says("retry failed: refused to connect");
        refused.push(detail);
    }
    assert_eq!(receiver.seen.lock().connections, 0);

    server.restart(&[("TSPAGES_WEBHOOK_ALLOW", "127.0.0.1")]).await;
    for detail in &refused {
        let retry = server.operator().call("POST", &retry_path(detail));
        assert_eq!(retry.header("accept", "application/json").await.json(), json!({"status": 200}));
    }
}

#[tokio::test]
async fn a_deploy_warns_of_an_address_that_will_be_refused() {
    let receiver = Receiver::start().await;
    let mut server = TestServer::start().await;
    let warnings = async |server: &TestServer, host| {
        let settings = receiver.settings(200).replace("127.0.0.1", host);
        let files = [("index.html", "hi"), ("tspages.toml", &settings)];
        server.operator().deploy("docs", &files).await.warnings()
    };
    let expected = "tspages.toml: webhook_url leads to 127.0.0.1, which is not a public address, so \
                    nothing is sent until the server's operator adds it to server.webhook_allow";
    for host in ["127.0.0.1", "127.1", "[::ffff:127.0.0.1]"] {
        assert_eq!(warnings(&server, host).await, [expected], "{host}");
    }
    server.restart(&[("TSPAGES_WEBHOOK_ALLOW", "127.0.0.1")]).await;
    assert_eq!(warnings(&server, "127.0.0.1").await, [""; 0]);
}

#[tokio::test]
async fn neither_a_proxy_nor_a_redirect_takes_a_delivery_elsewhere() {
    let (receiver, proxy) = (Receiver::start().await, Receiver::start().await);
    let through_proxy = format!("http://127.0.0.1:{}", proxy.port);
    let server = allowing_loopback().env("HTTP_PROXY", &through_proxy).start().await;
    deploy(&server.operator(), "docs", &receiver.settings(307)).await;
    let detail = newest(&server.operator(), "docs").await;
    assert_eq!(detail["attempts"][0]["status"], 307);
    assert!(detail["delivery"]["next_attempt"].is_string());
    assert_eq!(proxy.seen.lock().connections, 0);
}

#[tokio::test]
async fn a_receiver_that_hangs_holds_up_no_other_site() {
    let receiver = Receiver::start().await;
    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let server = allowing_loopback().start().await;
    let admin = server.operator();
    let hanging = format!("webhook_url = 'http://{}/'", silent.local_addr().unwrap());
    for _ in 0..15 {
        deploy(&admin, "stuck", &hanging).await;
    }
    deploy(&admin, "docs", &receiver.settings(200)).await;
    receiver.events(1).await;
    let stuck = json_of(&admin, "/sites/stuck/webhooks").await;
    assert_eq!((&stuck["total"], &stuck["deliveries"][0]["attempts"]), (&json!(30), &json!(0)));
}

#[tokio::test]
async fn the_log_filters_counts_and_keeps_to_the_admins_sites() {
    let receiver = Receiver::start().await;
    let of_docs = json!({"access": "admin", "sites": ["docs"]});
    let server = allowing_loopback().grant("ines@example.com", of_docs).start().await;
    let (admin, ines) = (server.operator(), server.person("ines@example.com"));
    let with_password = receiver.settings(200).replace("//", "//robot:hunter2@");
    deploy(&admin, "docs", &format!("{with_password}\nwebhook_secret = 'c2VjcmV0'")).await;
    deploy(&admin, "payroll", &receiver.settings(406)).await;
    let (delivered, declined) = (newest(&admin, "docs").await, newest(&admin, "payroll").await);

    let (delivery, attempt) = (&delivered["delivery"], &delivered["attempts"][0]);
    let expected = json!({
        "webhook_id": delivery["webhook_id"], "event": "deploy.success", "site": "docs",
        "url": receiver.url(200), "attempts": 1, "succeeded": true, "signed": true,
        "first_attempt": attempt["created_at"], "last_attempt": attempt["created_at"],
    });
    assert_eq!(*delivery, expected);
    assert!(attempt["payload"].as_str().unwrap().starts_with("{\n  \"data\": {\n"));
    assert!(declined["delivery"].get("next_attempt").is_none());
    assert!(server.log().contains("gave up on a webhook") && !server.log().contains("hush"));

    let log = json_of(&admin, "/webhooks?status=failed&range=PT1H").await;
    assert_eq!(log["deliveries"], json!([declined["delivery"]]));
    assert_eq!([&log["total"], &log["succeeded"], &log["failed"]], [2, 1, 1]);
    assert_eq!(log["events"], json!([{"event": "deploy.success", "count": 2}]));
    assert_eq!(log["time_series"].as_array().unwrap().len(), 5);
    assert!(log["latency_stats"]["min"].as_u64() > Some(0));
    assert_eq!(json_of(&admin, "/webhooks?event=site.deleted").await["deliveries"], json!([]));

    let own = json_of(&ines, "/webhooks").await;
    assert_eq!((&own["deliveries"], &own["total"]), (&json!([delivery]), &json!(1)));
    let foreign = retry_path(&declined);
    for (method, path) in [("GET", foreign.trim_end_matches("/retry")), ("POST", &foreign)] {
        ines.call(method, path).await.assert_status(404).assert_omits("payroll");
    }
    assert_eq!(newest(&admin, "payroll").await["delivery"]["attempts"], 1);
    ines.call("POST", &retry_path(&delivered)).await.assert_status(303);
    assert_eq!(newest(&ines, "docs").await["attempts"][1]["attempt"], 2);
}

#[tokio::test]
async fn a_log_keeps_five_hundred_deliveries_fifty_to_a_page() {
    let receiver = Receiver::start().await;
    let server = allowing_loopback().start().await;
    let admin = server.operator();
    deploy(&admin, "docs", &receiver.settings(200)).await;
    let oldest = newest(&admin, "docs").await;

    // Five hundred real deploys would show the same, but more slowly.
    let database = rusqlite::Connection::open(server.data_dir().join("tspages.db")).unwrap();
    let copies = "WITH RECURSIVE copies (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM copies LIMIT 499)
                  INSERT INTO deliveries (id, site, event, created_at, succeeded, url, payload)
                  SELECT 'copy-' || n, site, event, created_at, 1, url, payload FROM copies, deliveries";
    assert_eq!(database.execute(copies, []), Ok(499));
    deploy(&admin, "docs", &receiver.settings(200)).await;

    let last = json_of(&admin, "/webhooks?page=99").await;
    assert_eq!([&last["total"], &last["page"], &last["total_pages"]], [500, 10, 10]);
    assert_eq!(last["deliveries"][49]["webhook_id"], "copy-1");
    admin.call("POST", &retry_path(&oldest)).await.assert_status(404);
}
