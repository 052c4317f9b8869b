//! A deployment's files, each marked by how it differs from the previous deployment.

use serde::Deserialize;
use utoipa::IntoParams;

use crate::access::DeployPermit;
use crate::api::{ChangeCounts, DeployedFile};
use crate::store::{DeploymentRecord, FilePair, Store, StoreError};

#[derive(Clone, Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(default)]
pub struct FilesQuery {
    /// Only the files whose path contains this text, ignoring case.
    pub q: String,
    /// `added`, `changed` or `removed`. By default, all of the deployment's files are listed.
    pub change: String,
}

impl FilesQuery {
    /// Returns the matching files, and the change counts of all files. Does blocking I/O.
    pub fn run(
        &self,
        store: &Store,
        permit: &DeployPermit,
        previous: Option<&DeploymentRecord>,
        deployment: &DeploymentRecord,
    ) -> Result<(Vec<DeployedFile>, ChangeCounts), StoreError> {
        let text = self.q.trim().to_lowercase();
        let (mut files, mut changes) = (Vec::new(), ChangeCounts::default());
        let previous = previous.map(|previous| &previous.id);
        store.catalog.history(permit).compare_files(previous, &deployment.id, |pair| {
            let file = DeployedFile::from(pair);
            count_change(&mut changes, &file);
            if self.matches_change(&file)
                && (text.is_empty() || file.path.to_lowercase().contains(&text))
            {
                files.push(file);
            }
        })?;
        Ok((files, changes))
    }

    fn matches_change(&self, file: &DeployedFile) -> bool {
        if self.change.is_empty() { file.change != "removed" } else { file.change == self.change }
    }
}

impl From<FilePair> for DeployedFile {
    fn from(FilePair { path, before, after }: FilePair) -> Self {
        let change = match (before, after) {
            (None, _) => "added",
            (_, None) => "removed",
            _ if before == after => "same",
            _ => "changed",
        };
        Self { path, size_bytes: after.or(before).map_or(0, |blob| blob.size), change }
    }
}

fn count_change(counts: &mut ChangeCounts, file: &DeployedFile) {
    match file.change {
        "added" => counts.added += 1,
        "changed" => counts.changed += 1,
        "removed" => counts.removed += 1,
        _ => {}
    }
}
