//! Which server may use which bucket, and the commands that run beside one.

use std::fs;
use std::process::Command;

use tempfile::TempDir;

use super::fault_proxy::{Action, is_upload, is_write};
use super::s3::Bucket;
use super::{history, home, publish};
use crate::support::{Setup, Shell, TestServer, eventually, noise};

fn on_folder_of(server: &TestServer, setup: Setup) -> Setup {
    setup.env("TSPAGES_DATA_DIR", server.data_dir().to_str().unwrap())
}

#[track_caller]
fn assert_says(said: &str, words: &str) {
    assert!(said.contains(words), "no {words:?} in: {said}");
}

#[tokio::test]
async fn settings_that_do_not_go_together_are_refused() {
    let bucket = Bucket::new().await;
    let cases = [
        (bucket.primary().env("TSPAGES_ROLE", ""), "set server.role"),
        (bucket.primary().env("TSPAGES_BUCKET", ""), "needs server.bucket"),
        (bucket.primary().env("TSPAGES_BUCKET", "acme/pages"), "s3://NAME/PREFIX"),
        (bucket.primary().env("TSPAGES_BUCKET", "s3://not-made/pages"), "NoSuchBucket"),
        (bucket.primary().env("TSPAGES_BUCKET", "s3://not-made/pages"), "create the bucket"),
        (bucket.primary().env("AWS_ENDPOINT_URL", "127.0.0.1:9"), "must be a URL"),
        (bucket.primary().env("AWS_ENDPOINT_URL", "http://key:hush@127.0.0.1:9"), "no keys in it"),
        (bucket.primary().env("AWS_ACCESS_KEY_ID", "test\n"), "must be one word"),
        (bucket.primary().arg("--take-over"), "nothing to take over"),
        (bucket.replica().arg("--take-over"), "--take-over needs"),
        (Setup::new().arg("--take-over"), "--take-over needs"),
    ];
    for (setup, words) in cases {
        assert_says(&setup.refusal().await, words);
    }
    assert!(bucket.keys().await.is_empty());
}

#[tokio::test]
async fn a_replica_is_refused_in_devices_mode() {
    let variables = Bucket::new().await.variables("replica", None);
    let shell = variables.iter().fold(Shell::new(), |shell, (name, value)| shell.env(name, value));
    // With no daemon to run, it could reach nothing even if it did start.
    let shell = shell.env("TSPAGES_TAILSCALED", "/nowhere");
    shell.run("").await.assert_code(1).assert_says("cannot run in devices mode");
    shell.doctor("").await.assert_finds("error", "role", "cannot run in devices mode");
}

#[tokio::test]
async fn a_store_that_takes_a_stale_write_is_refused() {
    let bucket = Bucket::new().await;
    let proxy = bucket.proxy().await;
    proxy.all(Action::IgnoreConditions);
    assert_says(
        &bucket.setup("primary", Some(&proxy)).refusal().await,
        "does not honour conditional writes",
    );
    assert!(bucket.keys().await.is_empty());
}

#[tokio::test]
async fn keys_that_may_only_read_are_refused_with_the_remedy() {
    let bucket = Bucket::new().await;
    let proxy = bucket.proxy().await;
    proxy.only(is_write, Action::Refuse(403, "<Error><Code>AccessDenied</Code></Error>"));
    let refusal = bucket.setup("primary", Some(&proxy)).refusal().await;
    assert_says(&refusal, "AccessDenied; check the AWS_* credentials");
    assert_says(&refusal, "s3:PutObject");
}

#[tokio::test]
async fn existing_data_goes_only_to_an_empty_prefix() {
    let (bucket, mut alone) = (Bucket::new().await, TestServer::start().await);
    publish(&alone, "docs", "mine").await;
    alone.kill();
    let joining = on_folder_of(&alone, bucket.primary());

    bucket.put("holiday.jpg", "someone else's").await;
    assert_says(&joining.refusal().await, "holds other objects");
    bucket.delete("holiday.jpg").await;

    drop(bucket.primary().start().await);
    let before = bucket.objects().await;
    assert_says(&joining.refusal().await, "name an empty prefix");
    assert_says(&joining.arg("--take-over").refusal().await, "an empty data folder");
    assert_says(&on_folder_of(&alone, bucket.replica()).refusal().await, "sites of its own");
    assert_says(&bucket.primary().refusal().await, "it has a primary already");
    assert_eq!(bucket.objects().await, before);

    alone.restart(&[]).await;
    assert_eq!(home(&alone, "docs").await, "mine");
}

#[tokio::test]
async fn an_interrupted_first_upload_resumes() {
    let (bucket, mut alone) = (Bucket::new().await, TestServer::start().await);
    let sites = ["one", "two", "three"];
    for site in sites {
        publish(&alone, site, site).await;
    }
    let old_history = history(&alone, &sites).await;
    alone.kill();

    // A pack and a list for each of two deployments.
    let (proxy, mut uploads) = (bucket.proxy().await, 0);
    proxy.rule(move |request| {
        uploads += usize::from(is_upload(request));
        if uploads > 4 { Action::Drop } else { Action::Pass }
    });
    let joining = on_folder_of(&alone, bucket.setup("primary", Some(&proxy)));
    assert_says(&joining.refusal().await, "start again, and it resumes");
    assert_says(&bucket.primary().arg("--take-over").refusal().await, "first upload is unfinished");

    proxy.all(Action::Pass);
    assert_says(&joining.start().await.log(), "uploading 1 deployments");
    let new_primary = bucket.new_primary().await;
    assert_eq!(history(&new_primary, &sites).await, old_history);
    for site in sites {
        assert_eq!(home(&new_primary, site).await, site);
    }
}

#[tokio::test]
async fn a_damaged_folder_is_not_bound_and_so_can_be_fixed() {
    let (bucket, mut alone) = (Bucket::new().await, TestServer::start().await);
    let files = [("video.mp4", noise(1, 100_000))];
    alone.operator().deploy("docs", &files).await.assert_ok();
    alone.kill();
    let copy = alone.data_dir().join("blobs").read_dir().unwrap().next().unwrap().unwrap();
    fs::remove_file(copy.path()).unwrap();

    let joining = on_folder_of(&alone, bucket.primary());
    assert_says(&joining.refusal().await, "`tspages verify` names the files");
    assert!(bucket.keys().await.is_empty());
    alone.restart(&[]).await;
    alone.operator().deploy("docs", &files).await.assert_ok();
    alone.kill();
    joining.start().await;
}

#[tokio::test]
async fn doctor_does_not_hold_a_replica_to_settings_that_it_ignores() {
    let bucket = Bucket::new().await;
    let primary = bucket.primary().env("TSPAGES_PUBLIC_SITES", "blog").start().await;
    let files = [("index.html", "blog"), ("tspages.toml", "public = true")];
    primary.operator().deploy("blog", &files).await.assert_ok();
    let replica = bucket.replica().start().await;

    let shell = bucket.shell_beside(&replica, "replica").env("TSPAGES_GRANTS_FILE", "missing");
    let report = shell.doctor("").await.assert_ok();
    assert!(!report.stdout.contains("is private until"), "{}", report.stdout);
    report.assert_finds("warning", "settings", "a replica ignores its own");
}

#[tokio::test]
async fn a_folder_leaves_its_bucket_only_by_a_backup() {
    let bucket = Bucket::new().await;
    let mut primary = bucket.primary().start().await;
    publish(&primary, "docs", "monday").await;
    let shell = Shell::beside(&primary);
    shell.run("backup monday").await.assert_ok();
    publish(&primary, "docs", "tuesday").await;
    primary.kill();
    assert_says(
        &on_folder_of(&primary, Setup::new()).refusal().await,
        "the data folder belongs to s3://",
    );
    shell.doctor("--local").await.assert_finds("error", "bucket", "belongs to s3://");

    let restored =
        |setup: Setup| setup.env("TSPAGES_DATA_DIR", shell.path("monday/data").to_str().unwrap());
    assert_says(&restored(bucket.primary()).refusal().await, "and so does the data folder");
    assert_eq!(home(&restored(Setup::new()).start().await, "docs").await, "monday");

    let elsewhere = bucket.url("pages/restored");
    drop(restored(bucket.primary()).env("TSPAGES_BUCKET", &elsewhere).start().await);
    let replica = bucket.replica().env("TSPAGES_BUCKET", &elsewhere).start().await;
    assert_eq!(home(&replica, "docs").await, "monday");
}

/// Holds `data`. Leaves the server stopped.
fn copy_of_the_disk(server: &mut TestServer) -> TempDir {
    server.kill();
    let copy = TempDir::new().unwrap();
    let copied = Command::new("cp").arg("-a").args([&server.data_dir(), copy.path()]).status();
    assert!(copied.unwrap().success());
    copy
}

#[tokio::test]
async fn two_copies_of_the_primarys_disk_do_not_take_turns() {
    let bucket = Bucket::new().await;
    let mut original = bucket.primary().start().await;
    let copy = copy_of_the_disk(&mut original);
    original.restart(&[]).await;

    let clone =
        bucket.primary().env("TSPAGES_DATA_DIR", copy.path().join("data").to_str().unwrap());
    let clone = clone.start().await;
    assert_eq!(original.exit_status().await.code(), Some(1));
    assert_says(&original.refusal_of_another().await, "no longer the primary");
    publish(&clone, "docs", "home").await;
}

#[tokio::test]
async fn an_old_copy_of_the_primarys_disk_is_refused_without_a_write() {
    let bucket = Bucket::new().await;
    let mut primary = bucket.primary().start().await;
    let copy = copy_of_the_disk(&mut primary);
    primary.restart(&[]).await;
    publish(&primary, "docs", "newer").await;

    let proxy = bucket.proxy().await;
    let old = bucket.setup("primary", Some(&proxy));
    let old = old.env("TSPAGES_DATA_DIR", copy.path().join("data").to_str().unwrap());
    assert_says(&old.refusal().await, "an old copy");
    assert!(!proxy.take_seen().iter().any(is_write));
    publish(&primary, "docs", "still the primary").await;
}

#[tokio::test]
async fn a_newer_format_is_refused_untouched() {
    let bucket = Bucket::new().await;
    bucket.put("head.json", r#"{"format": 2}"#).await;
    for setup in [bucket.primary(), bucket.primary().arg("--take-over"), bucket.replica()] {
        assert_says(&setup.refusal().await, "upgrade tspages");
    }
    assert_eq!(bucket.keys().await.len(), 1);
}

#[tokio::test]
async fn doctor_finds_lost_objects_and_an_empty_prefix_fixes_them() {
    let bucket = Bucket::new().await;
    let mut primary = bucket.primary().start().await;
    let video = noise(1, 100_000);
    primary.operator().deploy("docs", &[("video.mp4", &video)]).await.assert_ok();
    let replica = bucket.replica().start().await;
    bucket.shell_beside(&primary, "primary").doctor("").await.assert_ok().assert_finds(
        "ok",
        "bucket",
        "the primary",
    );
    let at_replica = bucket.shell_beside(&replica, "replica");
    at_replica.doctor("").await.assert_finds("ok", "bucket", "a replica");
    for command in ["verify", "backup copy"] {
        at_replica.run(command).await.assert_code(1).assert_says("only a replica's cache");
    }

    let keys = bucket.keys().await;
    bucket.delete(keys.iter().find(|(_, size)| **size == video.len()).unwrap().0).await;
    bucket.shell_beside(&primary, "primary").doctor("").await.assert_finds(
        "error",
        "bucket",
        "1 objects",
    );

    let (mut replica, elsewhere) = (replica, bucket.url("pages/mended"));
    primary.restart(&[("TSPAGES_BUCKET", &elsewhere)]).await;
    replica.restart(&[("TSPAGES_BUCKET", &elsewhere)]).await;
    let has_it = async || replica.operator().visit("docs", "/video.mp4").await.body == video;
    eventually("the replica has the video", has_it).await;
}
