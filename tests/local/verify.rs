//! `tspages verify` finds what is damaged, and only that.

use std::fs;
use std::path::PathBuf;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::support::{Setup, Shell, TestServer, noise};

fn blob_file(pages: &TestServer, content: &[u8]) -> PathBuf {
    pages.data_dir().join("blobs").join(hex::encode(Sha256::digest(content)))
}

#[tokio::test]
async fn damage_is_named_and_deploying_again_fixes_it() {
    let pages = TestServer::start().await;
    let (me, shell) = (pages.operator(), Shell::beside(&pages));
    let files = [
        ("altered.bin", noise(1, 100_000)),
        ("altered.txt", b"to be altered".into()),
        ("fine.bin", noise(2, 100_000)),
        ("missing.bin", noise(3, 100_000)),
        ("missing.txt", b"to be lost".into()),
    ];
    let id = me.deploy("docs", &files).await.deployment_id();
    let intact = shell.run("verify").await.assert_ok().stdout;
    assert_eq!(intact, "sites: 1, deployments: 1, files: 5, bytes: 300023; all intact\n");

    fs::write(blob_file(&pages, &files[0].1), noise(4, 100_000)).unwrap();
    fs::remove_file(blob_file(&pages, &files[3].1)).unwrap();
    let database = rusqlite::Connection::open(pages.data_dir().join("tspages.db")).unwrap();
    let alter = "UPDATE small_blobs SET content = zeroblob(13) WHERE content = ?";
    database.execute(alter, [&files[1].1]).unwrap();
    database.execute("DELETE FROM small_blobs WHERE content = ?", [&files[4].1]).unwrap();

    let text = shell.run("verify").await.assert_code(1).assert_says("deploy the same files again");
    assert!(
        text.stdout.contains(&format!("docs  {id} (live)  missing.bin  missing\n")),
        "{text:?}"
    );
    let report: Value = shell.run("verify --json").await.assert_code(1).stdout.parse().unwrap();
    assert_eq!(report["ok"], false);
    let damaged = report["damaged"].as_array().unwrap().iter();
    let damaged = damaged
        .map(|file| json!([file["site"], file["deployment"], file["path"], file["problem"]]));
    let expected = ["altered.bin", "altered.txt", "missing.bin", "missing.txt"];
    assert_eq!(
        damaged.collect::<Vec<_>>(),
        expected.map(|path| json!(["docs", id, path, path[..7]]))
    );

    me.deploy("docs", &files).await.assert_ok();
    shell.run("verify").await.assert_ok();
}

#[tokio::test]
async fn deploys_and_their_gc_are_not_taken_for_damage() {
    let pages = Setup::new().env("TSPAGES_MAX_DEPLOYMENTS", "1").start().await;
    let shell = Shell::beside(&pages);
    let check = async || _ = shell.run("verify").await.assert_ok();
    pages.operator().while_deploying("docs", 15, check).await;
}

#[tokio::test]
async fn a_damaged_database_is_reported_and_a_wrong_folder_is_not_called_sound() {
    let mut pages = TestServer::start().await;
    pages.operator().deploy("docs", &[("index.html", "docs")]).await.assert_ok();
    pages.kill();
    let path = pages.data_dir().join("tspages.db");
    let database = rusqlite::Connection::open(&path).unwrap();
    let start: usize = database
        .query_row(
            "SELECT (rootpage - 1) * page_size FROM sqlite_schema, pragma_page_size WHERE name = 'events'",
            [],
            |row| row.get(0),
        )
        .unwrap();
    drop(database);
    let mut bytes = fs::read(&path).unwrap();
    bytes[start..][..100].fill(0xff);
    fs::write(&path, bytes).unwrap();

    let shell = Shell::new();
    let command = format!("verify {}", pages.data_dir().display());
    shell.run(&command).await.assert_code(1).assert_says("restore a backup");
    shell.run("verify").await.assert_code(1).assert_says("TSPAGES_DATA_DIR");
    assert!(!shell.path("data").exists());
}
