//! Folders as Go tspages leaves them.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use flate2::read::GzDecoder;
use rusqlite::Connection;
use serde_json::json;
use sha2::{Digest, Sha256};

/// A data folder.
pub struct GoData(pub PathBuf);

impl GoData {
    /// Unpacks `data` into `parent`. Go tspages 0.4 wrote it, with the sites `docs` and `demo`.
    pub fn recorded(parent: &Path) -> Self {
        let archive = include_bytes!("../fixtures/tspages-0.4-data.tar.gz");
        tar::Archive::new(GzDecoder::new(&archive[..])).unpack(parent).unwrap();
        Self(parent.join("data"))
    }

    /// `deployment` is `SITE/ID`.
    pub fn path(&self, deployment: &str, name: &str) -> PathBuf {
        self.0.join("sites").join(deployment.replace('/', "/deployments/")).join(name)
    }

    pub fn write(&self, deployment: &str, name: &str, content: impl AsRef<[u8]>) {
        let path = self.path(deployment, name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    /// Adds a complete deployment whose home page is its own name, and makes it live. Like those from
    /// before 0.3, it has no `files.json`.
    pub fn deploy(&self, deployment: &str, created_at: &str) {
        let (site, id) = deployment.split_once('/').unwrap();
        let manifest = json!({"site": site, "id": id, "created_at": created_at, "created_by": "Ines", "size_bytes": 7});
        self.write(deployment, "content/index.html", deployment);
        self.write(deployment, "manifest.json", manifest.to_string());
        self.write(deployment, ".complete", "");
        _ = fs::remove_file(self.path(site, "current"));
        symlink(format!("deployments/{id}"), self.path(site, "current")).unwrap();
    }

    /// As a running Go tspages has it: open, and in use.
    pub fn analytics(&self) -> Connection {
        let database = Connection::open(self.0.join("analytics.db")).unwrap();
        database.query_row("SELECT count(*) FROM requests", [], |_| Ok(())).unwrap();
        database
    }

    /// The state of Go tspages' own files in the folder.
    pub fn imprint(&self) -> Imprint {
        let mut all = imprint(&self.0);
        all.retain(|path, _| {
            path.starts_with("sites") || path.to_string_lossy().starts_with("analytics")
        });
        all
    }
}

/// Each entry's time of change, and the hash of a file or the target of a link.
pub type Imprint = BTreeMap<PathBuf, (SystemTime, String)>;

pub fn imprint(folder: &Path) -> Imprint {
    // Entries that vanish during the walk are a running server's temporary files.
    let entries = walkdir::WalkDir::new(folder).min_depth(1).into_iter().flatten();
    let describe = |entry: walkdir::DirEntry| {
        let content = match entry.path().read_link() {
            Ok(target) => target.display().to_string(),
            Err(_) => hex::encode(Sha256::digest(fs::read(entry.path()).unwrap_or_default())),
        };
        let changed = entry.path().symlink_metadata().ok()?.modified().unwrap();
        Some((entry.path().strip_prefix(folder).unwrap().into(), (changed, content)))
    };
    entries.filter_map(describe).collect()
}
