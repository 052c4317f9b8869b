//! Numbered versions of a site, whose every byte follows from the number.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::{Call, Person, Reply, TestServer, eventually, tar_of};

/// A release has small and large files of its own, and shares others with its neighbours.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Release(pub u64);

impl Release {
    /// The release that an entry in a site's list of deployments stands for.
    pub fn listed_as(deployment: &Value) -> Self {
        Self(deployment["message"].as_str().unwrap().parse().unwrap())
    }

    pub fn files(self) -> [(&'static str, String); 5] {
        let Self(number) = self;
        [
            ("index.html", format!("release {number}")),
            ("own-small.bin", format!("{number:>9}\n").repeat(4_000)),
            ("own-large.bin", format!("{number:>9}\n").repeat(20_000)),
            ("shared-small.bin", format!("{:<9}\n", number / 3).repeat(500)),
            ("shared-large.bin", format!("{:<9}\n", number / 2).repeat(10_000)),
        ]
    }
}

impl Person {
    pub fn deploy_release(&self, site: &str, release: Release, activate: bool) -> Call {
        let target = format!("{site}?message={}&activate={activate}", release.0);
        self.upload(&target, tar_of(&release.files()))
    }

    /// An incremental deploy: sends the list of hashes, and then the missing files. Returns the last reply.
    pub async fn deploy_changes(&self, site: &str, release: Release) -> anyhow::Result<Reply> {
        let files = release.files().map(|(path, content)| (path, hash(&content), content));
        let list = files.each_ref().map(|(path, hash, content)| {
            json!({"path": path, "sha256": hash, "size": content.len()}).to_string()
        });
        let request = self.call("POST", &format!("/uploads/{site}?message={}", release.0));
        let begun = request.body(list.join("\n")).attempt().await?.assert_ok().json();

        let missing = begun["missing"].as_array().unwrap();
        let files = files.iter().filter(|(_, hash, _)| missing.contains(&json!(hash)));
        let files: Vec<_> = files.map(|(_, hash, content)| (&**hash, content)).collect();
        let body = if files.is_empty() { Vec::new() } else { tar_of(&files) };
        let id = begun["upload_id"].as_str().unwrap();
        self.call("PUT", &format!("/uploads/{site}/{id}")).body(body).attempt().await
    }

    pub async fn assert_is_served(&self, site: &str, release: Release) {
        // The response cache would answer a repeated URL without reading the file.
        static VISITS: AtomicUsize = AtomicUsize::new(0);
        let visit = VISITS.fetch_add(1, Ordering::Relaxed);
        for (path, content) in release.files() {
            let path = format!("/{}?{visit}", path.trim_end_matches("index.html"));
            let reply = self.visit(site, &path).await.assert_ok();
            assert!(reply.body == content, "{path} of {site} is not that of {release:?}");
        }
    }
}

impl TestServer {
    /// Waits until the data folder has the content of `releases`, no other, and no remains of uploads.
    pub async fn until_it_holds_only(&self, releases: impl IntoIterator<Item = Release>) {
        let files = releases.into_iter().flat_map(Release::files);
        let wanted: BTreeSet<_> = files.map(|(_, content)| hash(&content)).collect();
        eventually("the content is what the deployments need", async || self.content() == wanted)
            .await;
        let uploads = self.data_dir().join("uploads.tmp");
        eventually("no upload is left", async || uploads.read_dir().unwrap().count() == 0).await;
        self.until_swept().await;
    }

    /// Garbage collection ends with a checkpoint, which empties the WAL.
    pub async fn until_swept(&self) {
        let log = self.data_dir().join("tspages.db-wal");
        eventually("the WAL is empty", async || log.metadata().unwrap().len() == 0).await;
    }

    /// The hashes of all that is stored.
    fn content(&self) -> BTreeSet<String> {
        let read_only = rusqlite::OpenFlags::SQLITE_OPEN_READ_ONLY;
        let database =
            rusqlite::Connection::open_with_flags(self.data_dir().join("tspages.db"), read_only);
        let database = database.unwrap();
        let mut select = database.prepare("SELECT lower(hex(hash)) FROM small_blobs").unwrap();
        let small = select.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap);
        let large = self.data_dir().join("blobs").read_dir().unwrap();
        small.chain(large.map(|file| file.unwrap().file_name().into_string().unwrap())).collect()
    }
}

fn hash(content: &str) -> String {
    hex::encode(Sha256::digest(content))
}
