//! A power cut cannot be arranged, so these watch what would survive one: the syncs, and their order.

use std::fs::File;

use self::Step::{MoveFile, SyncFile, SyncFileSystem, SyncFolder, SyncLog, WriteFile, WriteLog};
use super::strace::Strace;
use super::with_privileges;
use crate::support::{Call, Release, Reply, TestServer, eventually};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    WriteFile,
    SyncFile,
    SyncFileSystem,
    MoveFile,
    SyncFolder,
    WriteLog,
    SyncLog,
}

impl Step {
    fn of(call: &str) -> Option<Self> {
        let (name, arguments) = call.split_once('(')?;
        let file = arguments.split_once('>').map_or("", |(file, _)| file);
        let is_log = file.ends_with("/tspages.db-wal");
        Some(match name {
            "write" if file.ends_with("/incoming") => WriteFile,
            "pwrite64" if is_log => WriteLog,
            "fsync" | "fdatasync" if is_log => SyncLog,
            "fsync" if file.contains("/uploads.tmp/") => SyncFile,
            "fsync" if file.ends_with("/data/blobs") => SyncFolder,
            "syncfs" if file.contains("/data/") => SyncFileSystem,
            _ if name.starts_with("rename") && arguments.contains("/data/blobs/") => MoveFile,
            _ => return None,
        })
    }
}

/// What was done for a request before its reply was sent. Of writes in a row, one is listed.
async fn steps_of(pages: &TestServer, request: Call) -> Vec<Step> {
    const REPLY: &str = "\"HTTP/1.1 20";
    pages.until_swept().await;
    // As a backup does, this blocks the next garbage collection and its syncs.
    let blobs = File::open(pages.data_dir().join("blobs")).unwrap();
    blobs.lock_shared().unwrap();
    // With `--successful-only`, a call is printed once it has returned.
    let strace =
        Strace::attach(pages, &["--successful-only", "--trace=%desc,%file,%network"]).await;
    request.await;
    eventually("the reply is traced", async || strace.calls().contains(REPLY)).await;

    let calls = strace.calls();
    let calls = calls.lines().take_while(|line| !line.contains(REPLY));
    let mut steps: Vec<_> =
        calls.filter_map(|line| Step::of(line.split_once(' ')?.1.trim_start())).collect();
    steps.dedup_by(|next, last| next == last && matches!(next, WriteFile | WriteLog));
    steps
}

/// SQLite syncs the header of an empty WAL first, and then the transaction.
const COMMIT: [Step; 4] = [WriteLog, SyncLog, WriteLog, SyncLog];

/// Too many files for the server to sync one by one.
fn deploy_many_large_files(pages: &TestServer) -> Call {
    let files: Vec<_> = (0..17).map(|byte| (format!("{byte}.bin"), vec![byte; 70_000])).collect();
    let files: Vec<_> = files.iter().map(|(name, content)| (&**name, content)).collect();
    pages.operator().deploy("films", &files)
}

#[test]
fn content_folder_and_database_are_synced_in_that_order_before_the_reply() {
    with_privileges(async {
        let pages = TestServer::start().await;
        let me = pages.operator();
        let first = me.deploy_release("docs", Release(0), true).await.deployment_id();

        let steps = steps_of(&pages, me.deploy_release("docs", Release(2), true)).await;
        let content = [WriteFile, SyncFile, SyncFile, MoveFile, MoveFile, SyncFolder];
        assert_eq!(steps, [&content[..], &COMMIT].concat());

        let steps = steps_of(&pages, deploy_many_large_files(&pages)).await;
        let content = [&[WriteFile, SyncFileSystem][..], &[MoveFile; 17], &[SyncFolder]].concat();
        assert_eq!(steps, [&content[..], &COMMIT].concat());

        for change in [me.activate("docs", &first), me.call("DELETE", "/deploy/docs")] {
            assert_eq!(steps_of(&pages, change).await, COMMIT);
        }
    });
}

async fn with_failing(pages: &TestServer, calls: &str, number: u8, request: Call) -> Reply {
    pages.until_swept().await;
    let fault = format!("--inject={calls}:error=EIO:when={number}");
    let _strace = Strace::attach(pages, &[&fault]).await;
    request.await
}

#[test]
fn whichever_sync_fails_the_deploy_fails_and_leaves_nothing_behind() {
    with_privileges(async {
        let pages = TestServer::start().await;
        let me = pages.operator();
        me.deploy_release("docs", Release(0), true).await.assert_ok();
        let deploy = || me.deploy_release("docs", Release(2), true);

        // These are the five syncs of the test above.
        let faults = (1..=5).map(|number| ("fsync,fdatasync", number, deploy()));
        for (calls, number, request) in
            faults.chain([("syncfs", 1, deploy_many_large_files(&pages))])
        {
            with_failing(&pages, calls, number, request).await.assert_status(500);
            assert_eq!(me.deployments("docs").await.len(), 1);
            me.assert_is_served("docs", Release(0)).await;
            pages.until_it_holds_only([Release(0)]).await;
        }
        assert_eq!(pages.log().matches("a request failed").count(), 6);

        deploy().await.assert_ok();
        me.assert_is_served("docs", Release(2)).await;
    });
}

#[test]
fn a_commit_that_failed_but_reached_the_disk_is_whole_after_a_crash() {
    with_privileges(async {
        let mut pages = TestServer::start().await;
        let me = pages.operator();
        me.deploy_release("docs", Release(0), true).await.assert_ok();
        pages.until_swept().await;

        // The last sync fails, and the unsynced transaction cannot be removed from the WAL.
        let faults = ["--inject=fsync,fdatasync:error=EIO:when=5+", "--inject=ftruncate:error=EIO"];
        let _strace = Strace::attach(&pages, &faults).await;
        me.deploy_release("docs", Release(2), true).await.assert_status(500);
        me.assert_is_served("docs", Release(0)).await;

        pages.restart(&[]).await;
        pages.operator().assert_is_served("docs", Release(2)).await;
    });
}
