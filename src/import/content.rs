//! Reads the files of one of Go's deployments, under the same rules as an upload.
//!
//! Each is read and hashed here. Go's `files.json` is only a cache, and is not looked at.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use walkdir::WalkDir;

use super::go_folder::{GoDeployment, is_folder, read_text, unreadable};
use super::settings;
use crate::routing::{ConfigFiles, SiteSettings, Surroundings};
use crate::store::{Manifest, NewDeployment, StageError, Staging};
use crate::upload;

const MAX_NAMED: usize = 10;

/// A deployment's settings, warnings and file names. The files have not been read.
#[derive(Default)]
pub struct Scan {
    pub toml: Option<String>,
    pub warnings: Vec<String>,
    asks_public: Option<bool>,
    asks_analytics: Option<bool>,
    /// Where each path of the site is on disk.
    files: BTreeMap<String, PathBuf>,
}

/// Nothing is taken from a failed deployment: its files are unchecked, and may hold a webhook's secret.
pub fn scan(deployment: &GoDeployment, defaults: &SiteSettings) -> Result<Scan> {
    let mut scan = Scan::default();
    if deployment.metadata.failed_reason.is_some() {
        return Ok(scan);
    }
    let content = deployment.folder.join("content");
    if is_folder(&content)? {
        scan.list_files(&content)?;
    } else {
        scan.warnings.push("the deployment's files are gone from the disk; deploy again".into());
    }
    scan.read_settings(read_text(&deployment.folder.join("config.toml"))?, defaults)?;
    Ok(scan)
}

pub fn stage(
    deployment: &GoDeployment,
    defaults: &SiteSettings,
    staging: &mut Staging,
) -> Result<NewDeployment> {
    let Scan { toml, warnings, asks_public, asks_analytics, files } = scan(deployment, defaults)?;
    let stage_file = |(path, source): (String, PathBuf)| {
        let file = File::open(&source).map_err(StageError::Read);
        match file.and_then(|mut file| staging.add(&mut file)) {
            Ok(blob) => Ok((path, blob)),
            Err(StageError::Read(error)) => Err(error).with_context(|| unreadable(&source)),
            Err(StageError::Write(error)) => Err(error).context("cannot write to the data folder"),
        }
    };
    let files: Manifest = files.into_iter().map(stage_file).collect::<Result<_>>()?;
    let size_of_files = || files.iter().map(|(_, blob)| blob.size).sum();
    Ok(NewDeployment {
        size_bytes: deployment.size_bytes.unwrap_or_else(size_of_files),
        files,
        config: ConfigFiles { toml, ..ConfigFiles::default() },
        asks_public,
        asks_analytics,
        warnings,
        ..NewDeployment::default()
    })
}

impl Scan {
    pub fn sources(&self) -> impl Iterator<Item = &PathBuf> {
        self.files.values()
    }

    /// A deployment without settings of its own can still get warnings from the server's `[defaults]`.
    fn read_settings(&mut self, own: Option<String>, defaults: &SiteSettings) -> Result<()> {
        let has_own = own.is_some();
        let (toml, config) =
            settings::salvage(own.unwrap_or_default(), defaults, &mut self.warnings)?;
        self.toml = has_own.then_some(toml);
        (self.asks_public, self.asks_analytics) = (config.own_public(), config.own_analytics());
        self.warnings.extend(config.review(&Surroundings {
            has_file: &|path| self.files.contains_key(path),
            host: None,
            public: self.asks_public.or(defaults.public()).unwrap_or(false),
        }));
        Ok(())
    }

    fn list_files(&mut self, content: &Path) -> Result<()> {
        let mut left_out = BTreeMap::<String, Vec<String>>::new();
        for entry in WalkDir::new(content).min_depth(1).sort_by_file_name() {
            let entry = entry.with_context(|| unreadable(content))?;
            let name = entry.path().strip_prefix(content)?;
            let outcome = match name.to_str() {
                _ if entry.file_type().is_dir() => continue,
                _ if !entry.file_type().is_file() => {
                    Err("is not a plain file; deploy a copy".into())
                }
                None => Err("has a name that is not UTF-8; rename it".into()),
                Some(name) => self.add_file(name, entry.path()),
            };
            if let Err(cause) = outcome {
                left_out.entry(cause).or_default().push(name.display().to_string());
            }
        }
        self.warnings.extend(left_out.into_iter().map(|(cause, names)| {
            let more = names.len().saturating_sub(MAX_NAMED);
            let rest = if more > 0 { format!(" and {more} more") } else { String::new() };
            format!("left out {}{rest}, as it {cause}", names[..names.len() - more].join(", "))
        }));
        Ok(())
    }

    fn add_file(&mut self, name: &str, source: &Path) -> Result<(), String> {
        let Some(path) = upload::path_to_serve(name)? else { return Ok(()) };
        // Of two Unicode spellings, keep the one that the URL led to in Go tspages.
        let is_first = !self.files.contains_key(&path);
        if is_first || path == name {
            self.files.insert(path, source.into());
        }
        is_first
            .then_some(())
            .ok_or("has a second spelling, and only one is kept; rename one".into())
    }
}
