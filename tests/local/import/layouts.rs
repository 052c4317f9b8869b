//! What earlier versions of Go tspages wrote, and what crashes and copying leave behind.

use std::fs;
use std::os::unix::fs::symlink;

use serde_json::json;

use super::{columns, ids, on_recorded_data, visits};
use crate::support::{GoData, Setup, Shell, noise};

/// As 0.1.0 made it. 0.2 and 0.3 have two more columns, and 0.4 has no such table.
const DELIVERIES: &str = "
    PRAGMA user_version = 0;
    CREATE TABLE webhook_deliveries (
        id INTEGER PRIMARY KEY AUTOINCREMENT, webhook_id TEXT NOT NULL, event TEXT NOT NULL,
        site TEXT NOT NULL, url TEXT NOT NULL, payload TEXT NOT NULL, attempt INTEGER NOT NULL,
        status INTEGER, error TEXT NOT NULL DEFAULT '', created_at TEXT NOT NULL
    );
    INSERT INTO webhook_deliveries VALUES
        (1, 'msg_1', 'deploy.success', 'docs', 'http://127.0.0.1:9/', '{}', 1, NULL, 'refused', '2025-03-01T10:00:00Z'),
        (2, 'msg_2', 'deploy.failed', 'docs', 'http://127.0.0.1:9/', '{}', 1, 406, '', '2025-03-01T10:00:02Z'),
        (3, 'msg_1', 'deploy.success', 'docs', 'http://127.0.0.1:9/', '{}', 2, 204, '', '2025-03-01T10:00:05Z'),
        (4, 'msg_3', 'site.deleted', 'gone', 'http://127.0.0.1:9/', '{}', 1, 200, '', '2025-03-01T10:00:09Z');
";
const LATER_COLUMNS: &str = "
    ALTER TABLE webhook_deliveries ADD COLUMN signed INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE webhook_deliveries ADD COLUMN duration_ms INTEGER NOT NULL DEFAULT 0;
    UPDATE webhook_deliveries SET signed = 1, duration_ms = 40 + id;
";

#[tokio::test]
async fn webhook_history_comes_from_either_form_of_its_table() {
    for (later, signed, durations) in [("", false, [0, 0]), (LATER_COLUMNS, true, [41, 43])] {
        let (setup, go) = on_recorded_data();
        go.analytics().execute_batch(&[DELIVERIES, later].concat()).unwrap();
        let webhook = "webhook_url = 'http://127.0.0.1:9/'\nwebhook_secret = 'whsec_c2VjcmV0'";
        go.write("docs/ab7e1e57", "config.toml", webhook);
        let pages = setup.start().await;
        let me = pages.operator();

        let log = me.get("/webhooks.json").await.assert_ok().json();
        assert_eq!(
            columns(
                &log["deliveries"],
                &["webhook_id", "attempts", "succeeded", "signed", "next_attempt"]
            ),
            json!([["msg_2", 1, false, signed, null], ["msg_1", 2, true, signed, null]])
        );
        let first = me.get("/webhooks/msg_1.json").await.assert_ok().json();
        assert_eq!(
            columns(&first["attempts"], &["status", "error", "created_at", "duration_ms"]),
            json!([
                [0, "refused", "2025-03-01T10:00:00Z", durations[0]],
                [204, "", "2025-03-01T10:00:05Z", durations[1]]
            ])
        );
    }
}

#[tokio::test]
async fn markers_links_and_manifests_decide_what_is_there() {
    let setup = Setup::new();
    let go = GoData(setup.folder().join("data"));
    // Neither the ids nor the texts of the dates are in the order of time.
    go.deploy("docs/cccccccc", "2025-03-01T12:00:00+05:00");
    go.deploy("docs/aaaaaaaa", "2025-03-01T09:00:00.5Z");
    go.write("docs/aaaaaaaa", ".failed", "it wins over .complete");
    go.deploy("docs/bbbbbbbb", "2025-03-01T08:00:00Z");
    go.write("docs/bbbbbbbb", "content/a/large.bin", noise(1, 200_000));
    go.write("docs/bbbbbbbb", "files.json", r#"[{"path":"gone.html","size":1,"hash":"00"}]"#);
    go.write("docs/dddddddd", "content/index.html", "an upload that never ended");
    symlink("deployments/cccccccc", go.path("docs", "current.tmp")).unwrap();

    go.deploy("bare/00000001", "");
    fs::remove_file(go.path("bare/00000001", "manifest.json")).unwrap();
    go.deploy("broken/00000001", "");
    go.write("broken/00000001", "manifest.json", "{\"site\":");
    go.deploy("dangling/00000001", "2025-03-01T08:00:00Z");
    fs::remove_file(go.path("dangling/00000001", ".complete")).unwrap();
    go.deploy("copied/00000001", "2025-03-01T08:00:00Z");
    fs::remove_file(go.path("copied", "current")).unwrap();
    go.write("copied", "current/manifest.json", r#"{"id":"00000001"}"#);
    go.deploy("a--b/00000001", "2025-03-01T08:00:00Z");
    fs::create_dir(go.path("empty", "")).unwrap();
    let pages = setup.start().await;
    let me = pages.operator();

    let sites = me.get("/sites.json").await.assert_ok().json();
    let (first, none) = ("00000001", serde_json::Value::Null);
    assert_eq!(
        columns(&sites["sites"], &["name", "active_deployment_id"]),
        json!([
            ["a--b", first],
            ["bare", first],
            ["broken", first],
            ["copied", first],
            ["dangling", none],
            ["docs", "bbbbbbbb"],
            ["empty", none]
        ])
    );
    assert_eq!(ids(&me, "docs").await, json!(["aaaaaaaa", "bbbbbbbb", "cccccccc"]));
    assert_eq!(me.deployments("docs").await[2]["failed_reason"], "it wins over .complete");
    assert!(me.visit("docs", "/a/large.bin").await.body == noise(1, 200_000));
    for site in ["a--b", "bare", "broken", "copied"] {
        assert_eq!(me.visit(site, "/").await.text(), format!("{site}/{first}"));
    }
    assert_eq!(me.deployments("bare").await[0]["size_bytes"], 13);
    assert!(pages.log().contains("dangling has nothing live"));
    Shell::beside(&pages).run("verify").await.assert_ok();
}

#[tokio::test]
async fn what_an_upload_would_be_refused_for_costs_only_that_part() {
    let (setup, go) = on_recorded_data();
    let live = "docs/ab7e1e57";
    let settings = r#"
        spa_routing = true
        webhook_url = "http://127.0.0.1:9/hook"
        webhook_secret = "not base64!"
        headers."/*" = { "Bad Name" = "a", "X-Good" = "b" }
        redirects = [{ from = "/old", to = "/guide/", status = 0 }, { from = "/a", to = "/:b" }]
    "#;
    go.write(live, "config.toml", settings);
    for name in [".env", "tspages.toml", ".DS_Store", "e\u{301}.txt", "css\\a.css"] {
        go.write(live, &format!("content/{name}"), "content");
    }
    symlink("../config.toml", go.path(live, "content/link.txt")).unwrap();
    go.write("demo/efc577e6", "config.toml", "public = fal");
    let setup =
        setup.file("tspages.toml", "defaults.public = true\nserver.public_sites = ['demo']");
    let pages = setup.start().await;
    let me = pages.operator();

    assert_eq!(me.visit("docs", "/a/route/").await.assert_ok().header("x-good"), Some("b"));
    me.visit("docs", "/old").await.assert_status(301);
    for path in ["/%C3%A9.txt", "/css/a.css"] {
        assert_eq!(me.visit("docs", path).await.text(), "content");
    }
    let verdict = Shell::beside(&pages).run("verify").await.stdout;
    assert!(verdict.contains("files: 7,"), "two more than were recorded: {verdict}");
    pages.person("stranger@example.com").visit("demo", "/").await.assert_status(403);

    let log = pages.log();
    for words in [
        "webhook_secret",
        "Bad Name",
        ":b",
        ".env",
        "out tspages.toml",
        "link.txt",
        "demo: all settings",
    ] {
        assert!(log.contains(words), "no {words:?} in {log}");
    }
    assert!(!log.contains("not base64!") && !log.contains(".DS_Store"));
}

#[tokio::test]
async fn visits_come_from_the_wal_of_a_crash_too_and_only_for_sites_that_exist() {
    let (setup, go) = on_recorded_data();
    let (_elsewhere, crashed) = on_recorded_data();
    let database = crashed.analytics();
    let more = "
        WITH RECURSIVE numbers (n) AS (VALUES (1) UNION ALL SELECT n + 1 FROM numbers WHERE n < 60000)
        INSERT INTO requests (ts, site, path, status) SELECT '2025-03-01T10:00:00Z', 'demo', '/a.css', 200 FROM numbers;
        INSERT INTO requests (ts, site, path, status) VALUES
            ('2025-03-01T10:00:00Z', 'demo', CAST(x'2fff' AS TEXT), 404), ('2025-03-01T10:00:00Z', 'gone', '/', 200);
    ";
    database.execute_batch(&format!("PRAGMA wal_autocheckpoint = 0; {more}")).unwrap();
    for name in ["analytics.db", "analytics.db-wal", "analytics.db-shm"] {
        fs::copy(crashed.0.join(name), go.0.join(name)).unwrap();
    }
    let before = go.imprint();
    let pages = setup.start().await;
    let me = pages.operator();

    let demo = visits(&me, "demo").await;
    assert_eq!(
        json!([demo["total"], demo["unique_visitors"], demo["unique_pages"]]),
        json!([60_002, 1, 1])
    );
    me.create_site("gone").await.assert_ok();
    assert_eq!(visits(&me, "gone").await["total"], 0);
    assert_eq!(go.imprint(), before);
}

#[tokio::test]
async fn a_site_named_like_a_preview_keeps_its_address() {
    let (setup, go) = on_recorded_data();
    go.deploy("next--docs/00000001", "2025-03-01T10:00:00Z");
    go.deploy("preview--docs/00000001", "2025-03-01T10:00:00Z");
    let pages = setup.start().await;
    let (me, draft) = (pages.operator(), [("index.html", "draft")]);

    let refusal = me.deploy("docs?preview=next", &draft).await;
    refusal.assert_status(409).assert_says("the site next--docs has the address");
    assert_eq!(me.deployments("docs").await.len(), 3);
    me.deploy("docs?preview=other", &draft).await.assert_ok();

    me.call("DELETE", "/deploy/next--docs").await.assert_status(204);
    me.deploy("docs?preview=next", &draft).await.assert_ok();
    assert_eq!(me.visit("next--docs", "/").await.text(), "draft");
}
