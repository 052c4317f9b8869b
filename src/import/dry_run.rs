//! Finds what would stop an import halfway, without copying anything.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result};

use super::go_folder::{GoFolder, unreadable};
use super::{CHECK, content, history};
use crate::config::{Finding, Settings};
use crate::store::DiskSpace;

/// Opens every file that the import reads, and warns if the disk may not hold them all.
pub fn check_files(go_folder: &GoFolder, settings: &Settings) -> Result<Option<Finding>> {
    let data_dir = &settings.server.data_dir;
    let databases = history::FILES.map(|name| data_dir.join(name));
    let mut needed = size_of(databases.iter().filter(|path| path.exists()))?;
    for deployment in &go_folder.deployments {
        needed += size_of(content::scan(deployment, &settings.defaults)?.sources())?;
    }
    Ok(DiskSpace::of(data_dir)?.filter(|disk| disk.free < needed).map(|disk| {
        let message = format!(
            "{} MiB are free, and the import takes up to {}, less where files are alike; make room, \
             or delete old deployments in Go tspages",
            disk.free >> 20,
            needed.div_ceil(1 << 20)
        );
        Finding::warning(CHECK, message)
    }))
}

fn size_of(files: impl Iterator<Item = impl AsRef<Path>>) -> Result<u64> {
    let size = |path: &Path| {
        let metadata = File::open(path).and_then(|file| file.metadata());
        Ok(metadata.with_context(|| unreadable(path))?.len())
    };
    files.map(|path| size(path.as_ref())).sum()
}
