//! Content that is damaged or lost on disk is not served, is reported, and is fixed by the next deploy.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use sha2::{Digest, Sha256};

use crate::support::{Setup, Shell, TestServer, noise};

/// One size is stored in the database, one as a file that fits the cache, and one as a file that is streamed.
const SIZES: [usize; 3] = [3_000, 100_000, 300_000];

#[derive(Clone, Copy, Debug)]
enum Damage {
    Changed,
    Shortened,
    Removed,
}

struct Target {
    name: String,
    content: Vec<u8>,
    damage: Damage,
}

/// Each kind of damage, for content of each size.
fn targets() -> Vec<Target> {
    let kinds = [Damage::Changed, Damage::Shortened, Damage::Removed];
    let cases = kinds.into_iter().flat_map(|damage| SIZES.map(|size| (damage, size)));
    let target = |(seed, (damage, size))| Target {
        name: format!("{damage:?}-{size}.txt"),
        content: noise(seed, size),
        damage,
    };
    (0..).zip(cases).map(target).collect()
}

impl Target {
    fn hash(&self) -> String {
        hex::encode(Sha256::digest(&self.content))
    }

    fn file(&self, pages: &TestServer) -> PathBuf {
        pages.data_dir().join("blobs").join(self.hash())
    }

    /// Only the last byte is touched, so a check of the start alone would pass it.
    fn apply_damage(&self, pages: &TestServer) {
        let (last, start) = self.content.split_last().unwrap();
        if self.content.len() == SIZES[0] {
            let database = rusqlite::Connection::open(pages.data_dir().join("tspages.db")).unwrap();
            let update = "UPDATE small_blobs SET content = ? WHERE hash = unhex(?)";
            let rows = match self.damage {
                Damage::Changed => {
                    database.execute(update, ([start, &[!last]].concat(), self.hash()))
                }
                Damage::Shortened => database.execute(update, (start, self.hash())),
                Damage::Removed => {
                    database.execute("DELETE FROM small_blobs WHERE hash = unhex(?)", [self.hash()])
                }
            };
            return assert_eq!(rows.unwrap(), 1);
        }
        let file = File::options().write(true).open(self.file(pages)).unwrap();
        let modified = file.metadata().unwrap().modified().unwrap();
        match self.damage {
            Damage::Changed => file.write_all_at(&[!last], start.len() as u64).unwrap(),
            Damage::Shortened => file.set_len(start.len() as u64).unwrap(),
            Damage::Removed => fs::remove_file(self.file(pages)).unwrap(),
        }
        file.set_modified(modified).unwrap();
    }
}

async fn deploy_whole(pages: &TestServer, targets: &[Target]) {
    let mut files: Vec<_> = targets.iter().map(|it| (&*it.name, &*it.content)).collect();
    files.push(("index.html", b"sound"));
    pages.operator().deploy("docs", &files).await.assert_ok();
}

async fn deploy_incrementally(pages: &TestServer, targets: &[Target]) {
    let shell = Shell::of(pages);
    for target in targets {
        shell.write(&format!("dist/{}", target.name), &target.content);
    }
    shell.run("deploy dist docs").await.assert_ok();
}

async fn assert_served(pages: &TestServer, targets: &[Target]) {
    for Target { name, content, .. } in targets {
        let reply = pages.operator().visit("docs", &format!("/{name}")).await.assert_ok();
        assert!(reply.body == content, "{name}");
    }
    Shell::beside(pages).run("verify").await.assert_ok();
}

/// Requests each file three ways: whole, compressed, and a range that is itself intact.
async fn assert_not_served(pages: &TestServer, targets: &[Target]) {
    let me = pages.operator();
    for target in targets {
        let visit = || me.visit("docs", &format!("/{}", target.name));
        visit().await.assert_status(500);
        visit().header("accept-encoding", "gzip").await.assert_status(500);
        visit().header("range", "bytes=0-9").await.assert_status(500);
        let state = if matches!(target.damage, Damage::Removed) { "missing" } else { "damaged" };
        assert!(pages.log().contains(&format!("content {} is {state}", target.hash())));
    }
    me.visit("docs", "/").await.assert_ok().assert_says("sound");
    let count = format!("\ntspages_damaged_reads_total {}\n", 3 * targets.len());
    me.get("/metrics").await.assert_says(&count);
    let report = Shell::beside(pages).run("verify").await.assert_code(1).stdout;
    assert!(targets.iter().all(|target| report.contains(&target.name)), "{report}");
}

#[tokio::test]
async fn damage_is_caught_at_the_first_read_and_fixed_by_a_whole_deploy() {
    let (pages, targets) = (Setup::new().env("TSPAGES_CACHE_MB", "1").start().await, targets());
    deploy_whole(&pages, &targets).await;
    for target in &targets {
        target.apply_damage(&pages);
    }
    assert_not_served(&pages, &targets).await;

    deploy_whole(&pages, &targets).await;
    assert_served(&pages, &targets).await;
}

#[tokio::test]
async fn damage_to_what_was_found_intact_is_caught_and_fixed_by_an_incremental_deploy() {
    let (pages, targets) = (Setup::new().env("TSPAGES_CACHE_MB", "0").start().await, targets());
    deploy_whole(&pages, &targets).await;
    assert_served(&pages, &targets).await;
    for target in &targets {
        target.apply_damage(&pages);
    }
    assert_not_served(&pages, &targets).await;

    deploy_incrementally(&pages, &targets).await;
    assert_served(&pages, &targets).await;
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_large_file_is_hashed_once_however_many_ask_and_whatever_the_verdict() {
    const SIZE: usize = 4 << 20;
    let pages = Setup::new().env("TSPAGES_CACHE_MB", "0").start().await;
    let film = Target { name: "film.mp4".into(), content: vec![7; SIZE], damage: Damage::Changed };
    let me = pages.operator();
    me.upload("docs/film.mp4", film.content.clone()).await.assert_ok();
    let bytes_read = || -> usize {
        let counts = fs::read_to_string(format!("/proc/{}/io", pages.pid())).unwrap();
        counts.lines().find_map(|line| line.strip_prefix("rchar: ")).unwrap().parse().unwrap()
    };
    let passes_for_many_visits = async |status| {
        let before = bytes_read();
        let visit = || me.visit("docs", "/film.mp4").header("range", "bytes=0-9").into_future();
        for _ in 0..2 {
            for reply in futures_util::future::join_all((0..8).map(|_| visit())).await {
                reply.assert_status(status);
            }
        }
        (bytes_read() - before) / SIZE
    };

    assert_eq!(passes_for_many_visits(206).await, 1);
    film.apply_damage(&pages);
    assert_eq!(passes_for_many_visits(500).await, 1);
}
