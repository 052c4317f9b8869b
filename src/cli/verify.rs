//! `tspages verify`: checks the database, and verifies all content against its hashes.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use super::output::{OutputFormat, table};
use super::settings::SettingsFile;
use crate::store::offline::{self, ReadOnlyFolder, VerifyReport};

#[derive(clap::Args)]
#[group(skip)]
pub struct Arguments {
    /// A backup, or a data folder [default: the server's]
    #[arg(conflicts_with = "config")]
    folder: Option<PathBuf>,
    #[command(flatten)]
    settings: SettingsFile,
    #[command(flatten)]
    output: OutputFormat,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let folder = match arguments.folder {
        Some(folder) => find_data_folder(&folder)?,
        None => arguments.settings.load(false)?.0.server.data_dir,
    };
    let stored = ReadOnlyFolder::open(&folder)?;
    stored.ensure_complete()?;
    let report = offline::verify(&stored);
    print(&report, arguments.output)?;
    ensure_intact(&report)
}

fn find_data_folder(folder: &Path) -> Result<PathBuf> {
    let found =
        [folder.into(), folder.join("data")].into_iter().find(|data| ReadOnlyFolder::exists(data));
    found.with_context(|| {
        format!("{} is neither a whole backup nor a data folder; name one", folder.display())
    })
}

pub fn print(report: &VerifyReport, output: OutputFormat) -> Result<()> {
    output.print(&to_json(report), to_text(report))
}

pub fn ensure_intact(report: &VerifyReport) -> Result<()> {
    ensure!(
        report.database_faults.is_empty(),
        "the database is damaged; stop the server, and restore a backup"
    );
    ensure!(
        report.damaged.is_empty(),
        "some content is damaged; deploy the same files again, which repairs every deployment that has \
         them, or delete those deployments, or restore a backup"
    );
    Ok(())
}

fn to_json(report: &VerifyReport) -> Value {
    let mut json = json!(report);
    json["ok"] = report.is_intact().into();
    json
}

fn to_text(report: &VerifyReport) -> String {
    let VerifyReport { sites, deployments, files, bytes, database_faults, damaged } = report;
    let mut lines: Vec<_> =
        database_faults.iter().map(|error| format!("database: {error}")).collect();
    if !damaged.is_empty() {
        let rows = damaged.iter().map(|file| {
            let deployment =
                format!("{}{}", file.deployment, if file.is_live { " (live)" } else { "" });
            [file.site.as_str(), &deployment, &file.path, &file.problem].map(str::to_owned)
        });
        lines.push(table(["SITE", "DEPLOYMENT", "PATH", "PROBLEM"], rows));
    }
    let outcome = if report.is_intact() { "all intact" } else { "DAMAGED" };
    lines.push(format!(
        "sites: {sites}, deployments: {deployments}, files: {files}, bytes: {bytes}; {outcome}"
    ));
    lines.join("\n")
}
