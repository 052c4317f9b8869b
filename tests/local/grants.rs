//! What grants mean, how a refusal explains itself, and how the grants file is kept in force.

use std::fs;

use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::{CAPABILITY, Person, REVOCATION_BOUND, Setup, TestServer, eventually};

const INES: &str = "ines@example.com";
const PAGE: &[(&str, &str)] = &[("index.html", "hello")];

async fn site_names(person: &Person) -> Vec<Value> {
    let list = person.get("/sites.json").await.assert_ok().json();
    list["sites"].as_array().unwrap().iter().map(|site| site["name"].clone()).collect()
}

#[tokio::test]
async fn grants_add_up_and_lists_show_only_what_they_cover() {
    let pages = Setup::new()
        .grant("autogroup:member", json!({"access": "view", "sites": ["staging-*"]}))
        .grant("group:docs", json!({"access": "deploy", "sites": ["doc?"]}))
        .start()
        .await;
    for site in ["docs", "payroll", "staging", "staging-1"] {
        pages.operator().deploy(site, PAGE).await.assert_ok();
    }
    let writer = pages.person("ines@example.com, group:docs");
    assert_eq!(site_names(&writer).await, ["docs", "staging-1"]);
    assert_eq!(site_names(&pages.person(INES)).await, ["staging-1"]);
    assert!(!writer.get("/sites").await.assert_ok().text().contains("payroll"));
    writer.deploy("docs", PAGE).await.assert_ok();
    writer.deploy("staging-1", PAGE).await.assert_status(403);
    pages.person("tag:ci").visit("staging-1", "/").await.assert_status(403);
}

#[tokio::test]
async fn the_grant_that_a_refusal_names_lets_the_caller_in() {
    let pages = TestServer::start().await;
    pages.operator().deploy("docs", PAGE).await.assert_ok();
    let ines = pages.person(INES);
    for accept in ["text/html", "*/*"] {
        let refusal = ines.visit("docs", "/").header("accept", accept).await.assert_status(403);
        refusal.assert_says(INES).assert_says("view access").assert_says(CAPABILITY);
    }

    let refusal = ines.visit("docs", "/").header("accept", "application/json").await.json();
    let file = json!({"grants": [refusal["grant"]]});
    fs::write(pages.folder().join("grants.hujson"), file.to_string()).unwrap();
    eventually("she is let in", async || ines.visit("docs", "/").await.status == 200).await;
}

#[tokio::test]
async fn a_refusal_does_not_tell_whether_the_site_exists() {
    let grant = json!({"access": "admin", "sites": ["docs"]});
    let pages = Setup::new().grant(INES, grant).start().await;
    let ines = pages.person(INES);
    let refusals = async || {
        let replies = [
            ines.visit("payroll", "/").await,
            ines.get("/deploy/payroll").await,
            ines.get("/sites/payroll/healthz").await,
            ines.deploy("payroll", PAGE).await,
            ines.create_site("payroll").await,
        ];
        replies.map(|reply| reply.assert_status(403).text())
    };
    let while_missing = refusals().await;
    pages.operator().deploy("payroll", PAGE).await.assert_ok();
    assert_eq!(refusals().await, while_missing);
}

#[tokio::test]
async fn only_an_admin_creates_a_site_by_upload() {
    let pages = Setup::new().grant("tag:ci", json!({"access": "deploy"})).start().await;
    let ci = pages.person("tag:ci");
    ci.deploy("docs", PAGE).await.assert_status(403).assert_says("only an admin can create it");
    assert!(site_names(&ci).await.is_empty());

    pages.operator().create_site("docs").await.assert_ok();
    ci.deploy("docs", PAGE).await.assert_ok();
}

#[tokio::test]
async fn a_bad_grant_counts_for_nothing_and_says_why() {
    let pages = Setup::new()
        .grant(INES, json!({"access": "admin", "sites": []}))
        .grant(INES, json!({"access": "view", "sites": ["docs"]}))
        .start()
        .await;
    let ines = pages.person(INES);
    ines.create_site("docs").await.assert_status(403);

    let whoami = ines.get("/whoami.json").await.assert_ok().json();
    assert_eq!(whoami["login"], INES);
    assert_eq!(
        whoami["grants"],
        json!([{"access": "view", "sites": ["docs"], "source": "grants_file"}])
    );
    assert!(whoami["rejected_grants"][0]["reason"].as_str().unwrap().contains("is empty"));
    assert!(pages.log().contains("grant 1"), "{}", pages.log());
}

#[tokio::test]
async fn only_the_configured_capability_counts() {
    let file = json!({"grants": [
        {"src": ["tag:new"], "app": {"example.com/cap/sites": [{"access": "view"}]}},
        {"src": ["tag:old"], "app": {CAPABILITY: [{"access": "view"}]}},
    ]});
    let setup = Setup::new().env("TSPAGES_CAPABILITY", "example.com/cap/sites");
    let pages = setup.file("grants.hujson", file.to_string()).start().await;
    pages.person("tag:new").get("/sites").await.assert_ok();
    let refusal = pages.person("tag:old").get("/sites.json").await.assert_status(403);
    refusal.assert_says("example.com/cap/sites");
}

#[tokio::test]
async fn a_broken_file_leaves_the_last_good_one_in_force() {
    let pages = Setup::new().grant(INES, json!({"access": "view"})).start().await;
    let (ines, file) = (pages.person(INES), pages.folder().join("grants.hujson"));

    fs::write(&file, "{\n\"grants\": [\n}").unwrap();
    eventually("the fault is logged", async || pages.log().contains("line 3")).await;
    ines.get("/sites").await.assert_ok();

    fs::write(&file, "// Nobody.\n{\"grants\": [],}").unwrap();
    eventually("she is refused", async || ines.get("/sites").await.status == 403).await;
}

/// An upload that the server has allowed, and whose body it is waiting for.
async fn begin_upload(pages: &TestServer, who: &str, length: usize) -> TcpStream {
    let mut stream = TcpStream::connect(("127.0.0.1", pages.port)).await.unwrap();
    let head = format!(
        "PUT /deploy/docs HTTP/1.1\r\nHost: localhost\r\nTspages-As: {who}\r\nConnection: close\r\n\
         Expect: 100-continue\r\nContent-Length: {length}\r\n\r\n"
    );
    stream.write_all(head.as_bytes()).await.unwrap();
    let mut go_ahead = *b"HTTP/1.1 ... Continue\r\n\r\n";
    stream.read_exact(&mut go_ahead).await.unwrap();
    assert!(go_ahead.starts_with(b"HTTP/1.1 100"));
    stream
}

#[tokio::test]
async fn a_revoked_grant_stops_an_upload_under_way_and_no_other() {
    let deploy = json!({"access": "deploy"});
    let pages =
        Setup::new().grant(INES, deploy.clone()).grant("tag:ci", deploy.clone()).start().await;
    pages.operator().deploy("docs", PAGE).await.assert_ok();
    let uploads = [begin_upload(&pages, "tag:ci", 5).await, begin_upload(&pages, INES, 5).await];

    let file = json!({"grants": [
        {"src": ["tag:ci"], "app": {CAPABILITY: [deploy]}},
        {"src": [INES], "app": {CAPABILITY: [{"access": "view"}]}},
    ]});
    fs::write(pages.folder().join("grants.hujson"), file.to_string()).unwrap();
    eventually("it is in force", async || {
        pages.person(INES).get("/deploy/docs").await.status == 403
    })
    .await;
    tokio::time::sleep(REVOCATION_BOUND).await;

    let outcomes = [("<p>ci", "200 OK"), ("<p>me", "was revoked")];
    for (mut upload, (body, outcome)) in uploads.into_iter().zip(outcomes) {
        upload.write_all(body.as_bytes()).await.unwrap();
        let mut reply = String::new();
        upload.read_to_string(&mut reply).await.unwrap();
        assert!(reply.contains(outcome), "{reply}");
    }
    assert_eq!(pages.operator().visit("docs", "/").await.text(), "<p>ci");
}

#[tokio::test]
async fn the_server_can_act_as_someone_for_callers_who_do_not_say() {
    let setup = Setup::new().grant(INES, json!({"access": "view"})).arg("--as").arg(INES);
    let pages = setup.start().await;
    assert_eq!(pages.operator().get("/whoami.json").await.json()["login"], INES);
    pages.operator().create_site("docs").await.assert_status(403);
    pages.person("tag:ci, ines").get("/sites").await.assert_status(400).assert_says("one login");
}

#[tokio::test]
async fn a_name_that_was_pointed_at_loopback_is_not_served() {
    let pages = TestServer::start().await;
    let reply = pages.operator().call_host("rebound.example.com", "GET", "/sites").await;
    reply.assert_status(421);
}
