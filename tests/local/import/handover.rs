//! When an import runs, when it does not, and what it tells the operator.

use std::fs;
use std::os::unix::fs::symlink;

use rusqlite::{Connection, OpenFlags};
use serde_json::{Value, json};

use super::{columns, ids, on_recorded_data, visits};
use crate::support::{GoData, Shell, TestServer, eventually, imprint, noise};

#[tokio::test]
async fn the_server_does_not_start_while_go_tspages_has_the_folder_open() {
    let (setup, go) = on_recorded_data();
    let running = go.analytics();
    assert!(setup.refusal().await.contains("analytics.db open; stop it first"));
    assert!(!go.0.join("tspages.db").exists());
    let doctor = Shell::in_folder(setup.folder()).run("doctor --local").await.assert_code(1);
    assert!(doctor.stdout.contains("stop it first") && doctor.stdout.contains("imports 2 sites"));

    drop(running);
    let mut pages = setup.start().await;
    pages.kill();
    let _running_again = go.analytics();
    assert!(pages.refusal_of_another().await.contains("stop it first"));
}

#[tokio::test]
async fn an_import_that_is_killed_resumes_with_what_go_tspages_has_by_then() {
    let (setup, go) = on_recorded_data();
    let name = |number| format!("many/{number:08}");
    for number in 0..40 {
        go.deploy(&name(number), &format!("2025-03-01T10:00:{number:02}Z"));
        go.write(&name(number), "content/large.bin", noise(number, 70_000));
    }
    go.deploy("doomed/00000001", "2025-01-01T00:00:00Z");
    // Hashing this file takes far longer than it takes to send the kill.
    go.deploy("doomed/00000002", "2025-03-01T10:00:20.5Z");
    let endless = fs::File::create(go.path("doomed/00000002", "content/endless.bin")).unwrap();
    endless.set_len(2 << 30).unwrap();
    let mut first = setup.spawn();
    eventually("some deployments are in", async || imported(&go).is_ok_and(|count| count >= 3))
        .await;
    first.kill().unwrap();
    first.wait().unwrap();

    fs::remove_dir_all(go.path("doomed", "")).unwrap();
    fs::remove_dir_all(go.path(&name(0), "")).unwrap();
    let before = go.imprint();
    let pages = setup.start().await;
    let me = pages.operator();
    assert!(pages.log().contains("of them in an earlier run"), "{}", pages.log());
    let all: Vec<_> = (1..40).rev().map(|number| format!("{number:08}")).collect();
    assert_eq!(ids(&me, "many").await, json!(all));
    assert_eq!(visits(&me, "docs").await["total"], 11);
    assert_eq!(me.visit("many", "/").await.text(), name(39));
    me.visit("doomed", "/").await.assert_status(404);
    Shell::beside(&pages).run("verify").await.assert_ok();
    assert_eq!(go.imprint(), before);
}

fn imported(go: &GoData) -> rusqlite::Result<u32> {
    Connection::open_with_flags(go.0.join("tspages.db"), OpenFlags::SQLITE_OPEN_READ_ONLY)?
        .query_row("SELECT count(*) FROM deployments", [], |row| row.get(0))
}

#[tokio::test]
async fn a_damaged_history_stops_the_import_and_fixing_it_counts_nothing_twice() {
    let (setup, go) = on_recorded_data();
    // The visits have been imported by the time that this is read.
    let table = "CREATE TABLE webhook_deliveries (id); INSERT INTO webhook_deliveries VALUES (1)";
    go.analytics().execute_batch(table).unwrap();
    assert!(setup.refusal().await.contains("move it away to go on without past visits"));

    go.analytics().execute_batch("DROP TABLE webhook_deliveries").unwrap();
    let pages = setup.start().await;
    assert_eq!(visits(&pages.operator(), "docs").await["total"], 11);
}

#[tokio::test]
async fn doctor_tells_beforehand_what_the_import_reports() {
    let (setup, go) = on_recorded_data();
    go.write("demo/efc577e6", "config.toml", "public = true");
    go.write("docs/ab7e1e57", "config.toml", "webhook_url = 'http://127.0.0.1:9/token'");
    go.write("docs/ab7e1e57", "content/.git/config", "");
    go.deploy("pages/00000001", "2025-03-01T10:00:00Z");
    let setup = setup.file("tspages.toml", "server.max_sites = 2\nserver.max_upload_mb = 1");
    let shell = Shell::in_folder(setup.folder());
    let warnings = async |shell: &Shell| {
        let report: Value =
            shell.run("doctor --local --json").await.assert_ok().stdout.parse().unwrap();
        let findings = columns(&report["findings"], &["level", "message"]);
        let findings: Vec<(String, String)> = serde_json::from_value(findings).unwrap();
        findings.into_iter().filter(|it| it.0 != "ok").map(|it| it.1).collect::<Vec<_>>()
    };

    let before = imprint(setup.folder());
    let predicted = warnings(&shell).await;
    assert_eq!(imprint(setup.folder()), before);
    let expected = [
        ".git/config",
        "server.public_sites",
        "control plane's name",
        "server.webhook_allow",
        "server.max_sites",
    ];
    assert_eq!(predicted.len(), expected.len(), "{predicted:?}");
    for (warning, words) in predicted.iter().zip(expected) {
        assert!(warning.contains(words) && !warning.contains("token"), "{warning}");
    }

    let pages = setup.start().await;
    let log = pages.log();
    let reported = log
        .lines()
        .filter_map(|line| Some(line.split_once(" msg=\"")?.1.split_once("\" check=")?.0));
    assert_eq!(reported.collect::<Vec<_>>(), predicted);
    pages.person("stranger@example.com").visit("demo", "/").await.assert_status(403);

    assert_eq!(warnings(&shell).await, predicted[1..]);
    let fixed = shell.env("TSPAGES_PUBLIC_SITES", "demo").env("TSPAGES_WEBHOOK_ALLOW", "127.0.0.1");
    assert_eq!(warnings(&fixed).await, [&*predicted[2], &*predicted[4]]);
}

#[tokio::test]
async fn what_go_tspages_does_later_is_not_imported_but_is_pointed_out() {
    let (setup, go) = on_recorded_data();
    let mut pages = setup.start().await;
    pages.kill();
    go.deploy("later/00000001", "2027-01-01T00:00:00Z");
    pages.restart(&[]).await;
    assert!(pages.log().contains("have changed since they were imported"));
    pages.operator().visit("later", "/").await.assert_status(404);

    // Apply the remedy that the message gives.
    pages.kill();
    fs::remove_dir_all(go.0.join("blobs")).unwrap();
    for entry in go.0.read_dir().unwrap().flatten() {
        if ["tspages.db", "visits.db"]
            .iter()
            .any(|ours| entry.file_name().to_string_lossy().starts_with(ours))
        {
            fs::remove_file(entry.path()).unwrap();
        }
    }
    pages.restart(&[]).await;
    pages.operator().visit("later", "/").await.assert_ok();
}

#[tokio::test]
async fn a_server_with_sites_of_its_own_imports_nothing_over_them() {
    let mut pages = TestServer::start().await;
    pages.operator().deploy("docs", &[("index.html", "ours")]).await.assert_ok();
    GoData::recorded(pages.folder());
    pages.restart(&[]).await;
    assert!(pages.log().contains("had sites of its own"));
    assert_eq!(pages.operator().visit("docs", "/").await.text(), "ours");
}

#[tokio::test]
async fn a_disk_that_is_not_mounted_is_not_taken_for_an_empty_one() {
    for part in ["sites", "sites/docs/deployments", "sites/docs/deployments/bb4459ad/content"] {
        let (setup, go) = on_recorded_data();
        let (link, disk) = (go.0.join(part), setup.folder().join("disk"));
        fs::rename(&link, setup.folder().join("unmounted")).unwrap();
        symlink(&disk, &link).unwrap();
        let cause = format!("{part} leads nowhere");
        let doctor = Shell::in_folder(setup.folder()).doctor("--local").await;
        doctor.assert_code(1).assert_finds("error", "import", &cause);
        assert!(setup.refusal().await.contains(&cause));

        fs::rename(setup.folder().join("unmounted"), disk).unwrap();
        let pages = setup.start().await;
        let verdict = Shell::beside(&pages).run("verify").await.assert_ok().stdout;
        assert!(verdict.starts_with("sites: 2, deployments: 4, files: 5,"), "{verdict}");
    }
}

#[tokio::test]
async fn doctor_warns_of_a_disk_that_is_too_small_for_the_copy() {
    let (setup, go) = on_recorded_data();
    let disk = rustix::fs::statvfs(&go.0).unwrap();
    // A sparse file, so it takes no disk space.
    let film = fs::File::create(go.path("docs/bb4459ad", "content/film.mp4")).unwrap();
    film.set_len(disk.f_blocks * disk.f_frsize + 1).unwrap();
    let doctor = Shell::in_folder(setup.folder()).doctor("--local").await;
    doctor.assert_ok().assert_finds("warning", "import", "make room");
}

#[tokio::test]
async fn a_site_without_settings_of_its_own_is_warned_about_too() {
    let (setup, go) = on_recorded_data();
    go.deploy("fonts/00000001", "2025-03-01T10:00:00Z");
    let defaults = "defaults.headers.'/*'.Access-Control-Allow-Origin = '*'";
    let pages = setup.file("tspages.toml", defaults).start().await;
    let is_the_warning =
        |line: &str| line.contains("fonts: ") && line.contains("is not sent while");
    assert!(pages.log().lines().any(is_the_warning), "{}", pages.log());
}
