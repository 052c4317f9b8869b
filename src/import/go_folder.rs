//! The sites and deployments in a data folder of Go tspages, from version 0.1 to 0.4.
//!
//! ```text
//! sites/SITE/current -> deployments/ID
//! sites/SITE/deployments/ID/{content/, config.toml, manifest.json, .complete or .failed}
//! ```

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::{fmt, fs};

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::history;
use crate::names::{DeploymentId, SiteName};
use crate::store::ImportedDeployment;

#[derive(Default)]
pub struct GoFolder {
    /// Each with its live deployment.
    pub sites: BTreeMap<SiteName, Option<DeploymentId>>,
    /// Oldest first.
    pub deployments: Vec<GoDeployment>,
    /// What cannot be imported as it is, with the remedy.
    pub warnings: Vec<String>,
}

pub struct GoDeployment {
    pub metadata: ImportedDeployment,
    pub folder: PathBuf,
    /// According to the manifest.
    pub size_bytes: Option<u64>,
}

impl GoFolder {
    pub fn exists(data_dir: &Path) -> bool {
        let sites = data_dir.join("sites");
        sites.is_dir() || sites.is_symlink() || data_dir.join(history::DATABASE).is_file()
    }

    pub fn read(data_dir: &Path) -> Result<Self> {
        let mut go_folder = Self::default();
        for (name, folder) in folders_in(&data_dir.join("sites"))? {
            match name.parse() {
                Ok(site) => go_folder.read_site(site, &folder)?,
                Err(_) => go_folder.warnings.push(format!(
                    "{} is left out, as no site can have that name; deploy its files if you need them",
                    folder.display()
                )),
            }
        }
        go_folder.deployments.sort_by_key(|deployment| deployment.metadata.created_at);
        Ok(go_folder)
    }

    pub fn live_deployments(&self) -> BTreeMap<&SiteName, &GoDeployment> {
        let is_live =
            |it: &&GoDeployment| self.sites[&it.metadata.site].as_ref() == Some(&it.metadata.id);
        self.deployments.iter().filter(is_live).map(|it| (&it.metadata.site, it)).collect()
    }

    /// Changes with any upload, activation or deletion, but not when the folder is copied.
    pub fn fingerprint(&self) -> String {
        let names = self.deployments.iter().map(|it| (&it.metadata.site, &it.metadata.id));
        let mut names: Vec<_> = names.collect();
        names.sort();
        hex::encode(Sha256::digest(serde_json::json!([self.sites, names]).to_string()))
    }

    fn read_site(&mut self, site: SiteName, folder: &Path) -> Result<()> {
        let current = current_id(folder);
        let mut live = None;
        for (name, folder) in folders_in(&folder.join("deployments"))? {
            let Ok(id) = name.parse() else { continue };
            let Some(deployment) = GoDeployment::read(&site, id, folder)? else { continue };
            if current.as_ref() == Some(&name) && deployment.metadata.failed_reason.is_none() {
                live = Some(deployment.metadata.id.clone());
            }
            self.deployments.push(deployment);
        }
        if let (Some(current), None) = (current, &live) {
            self.warnings.push(format!(
                "{site} has nothing live, as its deployment {current} is missing, unfinished or failed; \
                 activate another, or deploy"
            ));
        }
        self.sites.insert(site, live);
        Ok(())
    }
}

impl GoDeployment {
    /// `None` for an upload that never finished.
    fn read(site: &SiteName, id: DeploymentId, folder: PathBuf) -> Result<Option<Self>> {
        let failed_reason = read_text(&folder.join(".failed"))?;
        if failed_reason.is_none() && read_text(&folder.join(".complete"))?.is_none() {
            return Ok(None);
        }
        let manifest = manifest_in(&folder)?;
        let text = |field: &str| manifest[field].as_str().filter(|text| !text.is_empty());
        // Go writes a time that it does not have as the year 1.
        let date = text("created_at").and_then(|time| time.parse::<Timestamp>().ok());
        let created_at = match date.filter(|time| *time > Timestamp::UNIX_EPOCH) {
            Some(time) => time,
            None => folder.metadata()?.modified()?.try_into()?,
        };
        let metadata = ImportedDeployment {
            site: site.clone(),
            id,
            created_at,
            created_by: text("created_by").unwrap_or("unknown").to_owned(),
            created_by_avatar: text("created_by_avatar").map(str::to_owned),
            failed_reason,
        };
        Ok(Some(Self { metadata, size_bytes: manifest["size_bytes"].as_u64(), folder }))
    }
}

impl fmt::Display for GoFolder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counted = |count, noun| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        let (sites, deployments) = (self.sites.len(), self.deployments.len());
        write!(f, "{} with {}", counted(sites, "site"), counted(deployments, "deployment"))
    }
}

/// `None` if there is no such file.
pub fn read_text(path: &Path) -> Result<Option<String>> {
    match fs::read(path) {
        Ok(bytes) => Ok(Some(String::from_utf8_lossy(&bytes).into_owned())),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error).with_context(|| unreadable(path)),
    }
}

pub fn unreadable(path: &Path) -> String {
    format!("cannot read {}, which must be open to this user", path.display())
}

/// Null if it is missing or broken, which Go tspages also tolerates.
fn manifest_in(folder: &Path) -> Result<Value> {
    let text = read_text(&folder.join("manifest.json"))?;
    Ok(text.and_then(|text| text.parse().ok()).unwrap_or_default())
}

/// A tool that copied the folder may have put the deployment itself in the place of the link.
fn current_id(site_folder: &Path) -> Option<String> {
    let current = site_folder.join("current");
    match current.read_link() {
        Ok(target) => Some(target.file_name()?.to_string_lossy().into_owned()),
        Err(_) => Some(manifest_in(&current).ok()?["id"].as_str()?.to_owned()),
    }
}

/// By name. A folder that does not exist has none.
fn folders_in(parent: &Path) -> Result<BTreeMap<String, PathBuf>> {
    let mut folders = BTreeMap::new();
    if is_folder(parent)? {
        for entry in parent.read_dir().with_context(|| unreadable(parent))? {
            let entry = entry.with_context(|| unreadable(parent))?;
            if is_folder(&entry.path())? {
                folders.insert(entry.file_name().to_string_lossy().into_owned(), entry.path());
            }
        }
    }
    Ok(folders)
}

/// A broken link may stand for a disk that is not mounted. An import happens once, so it must not go on
/// without what is there.
pub fn is_folder(path: &Path) -> Result<bool> {
    match fs::metadata(path) {
        Ok(metadata) => Ok(metadata.is_dir()),
        Err(error) if error.kind() == ErrorKind::NotFound => {
            ensure!(
                !path.is_symlink(),
                "the link {} leads nowhere; mount or restore what it names, or remove it",
                path.display()
            );
            Ok(false)
        }
        Err(error) => Err(error).with_context(|| unreadable(path)),
    }
}
