//! The data folder on a small file system, which fills up.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::process::Command;

use super::with_privileges;
use crate::support::{
    Call, Release, Reply, Setup, TestServer, eventually, noise, tar_gz_of, tar_of,
};

const KIB: usize = 1024;

/// With no cache, each visit reads the disk.
async fn on_a_small_disk() -> TestServer {
    let setup = Setup::new().env("TSPAGES_CACHE_MB", "0");
    let data = setup.folder().join("data");
    fs::create_dir(&data).unwrap();
    let mount =
        Command::new("mount").args(["-t", "tmpfs", "-o", "size=16m", "none"]).arg(data).status();
    assert!(mount.unwrap().success());
    let pages = setup.start().await;
    pages.operator().deploy_release("docs", Release(0), true).await.assert_ok();
    pages.until_swept().await;
    pages
}

/// Takes all the free space, as another program might.
fn fill(pages: &TestServer) -> File {
    let mut filler = tempfile::tempfile_in(pages.data_dir()).unwrap();
    let error = io::copy(&mut io::repeat(0), &mut filler).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::StorageFull);
    filler
}

#[track_caller]
fn assert_refused(reply: Reply) {
    reply.assert_status(507).assert_says("disk is full; nothing was changed. Make room");
}

/// A site of small files that no other has, which go into the database.
fn deploy_pages(pages: &TestServer, number: u64, count: usize) -> Call {
    let content = noise(number, count * 16 * KIB);
    let names: Vec<_> = (0..count).map(|index| format!("{index}.bin")).collect();
    let files: Vec<_> = names.iter().map(String::as_str).zip(content.chunks(16 * KIB)).collect();
    pages.operator().upload(&format!("site-{number}"), tar_of(&files))
}

#[test]
fn wherever_a_deploy_runs_out_of_room_it_is_refused_and_the_site_stays_up() {
    with_privileges(async {
        let pages = on_a_small_disk().await;
        let (me, filler) = (pages.operator(), fill(&pages));
        let release = Release(2).files().map(|(path, content)| (path.to_owned(), content));
        let more = (0..40).map(|page| (format!("{page}.txt"), format!("{page:9}\n").repeat(4_000)));
        let files: Vec<_> = release.into_iter().chain(more).collect();
        let files: Vec<_> = files.iter().map(|(path, content)| (&**path, content)).collect();
        let archive = tar_gz_of(&files);

        // Each attempt has more room, and gets further.
        loop {
            let reply = me.upload("docs", archive.clone()).await;
            if reply.status == 200 {
                break;
            }
            assert_refused(reply);
            me.assert_is_served("docs", Release(0)).await;
            pages.until_it_holds_only([Release(0)]).await;
            filler.set_len(filler.metadata().unwrap().len() - 128 * KIB as u64).unwrap();
        }
        for cause in ["No space left on device", "a deploy must leave"] {
            assert!(pages.log().contains(cause), "{cause}");
        }
        me.assert_is_served("docs", Release(2)).await;
    });
}

#[test]
fn on_a_full_disk_the_server_starts_serves_and_changes_nothing() {
    with_privileges(async {
        let mut pages = on_a_small_disk().await;
        let id = pages.operator().deploy_release("docs", Release(2), false).await.deployment_id();
        // Otherwise the next start would free space by emptying the WAL.
        pages.until_swept().await;
        pages.terminate();
        assert!(pages.exit_status().await.success());
        let filler = fill(&pages);

        pages.restart(&[]).await;
        let me = pages.operator();
        assert_refused(me.activate("docs", &id).await);
        assert_refused(me.call("DELETE", "/deploy/docs").await);
        assert_refused(me.deploy_release("demo", Release(4), true).await);
        assert!(pages.log().contains("database or disk is full"));
        me.assert_is_served("docs", Release(0)).await;
        me.browse("/sites/docs").await.assert_ok();

        drop(filler);
        me.activate("docs", &id).await.assert_ok();
        me.assert_is_served("docs", Release(2)).await;
    });
}

#[test]
fn when_deploys_have_filled_the_disk_deleting_a_site_makes_room() {
    with_privileges(async {
        let pages = on_a_small_disk().await;
        let mut sites = 0;
        for files in [256, 64, 16, 4, 1] {
            let refusal = loop {
                let reply = deploy_pages(&pages, sites, files).await;
                if reply.status != 200 {
                    break reply;
                }
                sites += 1;
                pages.until_swept().await;
            };
            assert_refused(refusal);
        }

        // Its content is at the start of the database, and more than there is room to move at once.
        let me = pages.operator();
        me.call("DELETE", "/deploy/site-0").await.assert_status(204);
        let database = pages.data_dir().join("tspages.db");
        eventually("the database shrinks", async || database.metadata().unwrap().len() < 12 << 20)
            .await;
        pages.until_swept().await;
        deploy_pages(&pages, sites, 64).await.assert_ok();
        me.assert_is_served("docs", Release(0)).await;
    });
}
