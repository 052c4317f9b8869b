//! The Services that this server created or has served as their owner. Each is stored as an empty
//! file, so the list survives restarts.

use std::collections::HashSet;
use std::path::PathBuf;

use anyhow::Context;
use tokio::fs;

use crate::names::SiteName;
use crate::store::private_fs;

const WRITE_FAILED: &str = "cannot write to the state folder";

pub struct OwnedServices {
    folder: PathBuf,
    pub names: HashSet<SiteName>,
}

impl OwnedServices {
    pub async fn read(folder: PathBuf) -> anyhow::Result<Self> {
        let read = async {
            private_fs::create_folder(&folder)?;
            let (mut entries, mut names) = (fs::read_dir(&folder).await?, HashSet::new());
            while let Some(entry) = entries.next_entry().await? {
                names.extend(entry.file_name().to_string_lossy().parse::<SiteName>());
            }
            std::io::Result::Ok(names)
        };
        let names = read.await.with_context(|| format!("cannot read {}", folder.display()))?;
        Ok(Self { folder, names })
    }

    pub async fn add(&mut self, name: &SiteName) -> anyhow::Result<()> {
        if self.names.insert(name.clone()) {
            fs::write(self.folder.join(name.as_str()), "").await.context(WRITE_FAILED)?;
        }
        Ok(())
    }

    pub async fn remove(&mut self, name: &SiteName) -> anyhow::Result<()> {
        self.names.remove(name);
        fs::remove_file(self.folder.join(name.as_str())).await.context(WRITE_FAILED)
    }
}
