//! `tspages backup`: copies the server's data, keys and settings, while it runs.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::output::OutputFormat;
use super::settings::SettingsFile;
use super::verify;
use crate::activity::Analytics;
use crate::config::Settings;
use crate::network;
use crate::store::offline::{self, ReadOnlyFolder};
use crate::store::private_fs;
use crate::upstream::Credentials;

/// The folder in which the backup is staged until it is complete.
const STAGING_FOLDER: &str = "unfinished";

#[derive(clap::Args)]
#[group(skip)]
pub struct Arguments {
    /// A new or empty folder
    destination: PathBuf,
    #[command(flatten)]
    settings: SettingsFile,
    #[command(flatten)]
    output: OutputFormat,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let (settings, _) = arguments.settings.load(false)?;
    let source = ReadOnlyFolder::open(&settings.server.data_dir)?;
    let destination = &arguments.destination;
    let folder = create_staging_folder(destination)?;

    let copy = offline::copy_folder(&source, &folder.path().join("data"))?;
    drop(source);
    copy_state_and_settings(&settings, arguments.settings.path(), folder.path())?;
    let report = offline::verify(&copy);
    move_into_place(folder.path(), destination)
        .with_context(|| format!("cannot write to {}", destination.display()))?;

    verify::print(&report, arguments.output)?;
    verify::ensure_intact(&report).with_context(|| {
        format!("{} is written, but has the same damage as the original", destination.display())
    })
}

/// Creates the staging folder inside `destination`. It is removed if the backup fails.
fn create_staging_folder(destination: &Path) -> Result<tempfile::TempDir> {
    let cannot_write = || format!("cannot write to {}", destination.display());
    private_fs::create_folder(destination).with_context(cannot_write)?;
    let mut entries = destination.read_dir().with_context(cannot_write)?.flatten();
    ensure!(
        entries.all(|entry| entry.file_name() == "lost+found"),
        "{} is not empty; give each backup a folder of its own",
        destination.display()
    );
    let mut builder = tempfile::Builder::new();
    builder.prefix(STAGING_FOLDER).rand_bytes(0).tempdir_in(destination).with_context(cannot_write)
}

/// Runs after the database is copied, so every key and device that the copy refers to already exists.
fn copy_state_and_settings(settings: &Settings, settings_file: &Path, target: &Path) -> Result<()> {
    let (state, state_copy) = (&settings.tailscale.state_dir, target.join("state"));
    Analytics::copy(&settings.server.data_dir, &target.join("data"))?;
    private_fs::create_folder(&state_copy)?;
    network::copy_node_keys(state, &state_copy)?;
    // The state folder may be set only in the service's environment, which an operator's shell does not have.
    if network::stores_node_keys(settings) && state_copy.read_dir()?.next().is_none() {
        eprintln!(
            "warning: {} has no devices' keys, so the backup has none; if the server has devices, set \
             tailscale.state_dir (TSPAGES_STATE_DIR) to its state folder",
            state.display()
        );
    }
    Credentials::copy_key(state, &state_copy)?;

    let copy_setting =
        |file, name| private_fs::copy(file, &target.join("settings").join(name), |_| true);
    copy_setting(settings_file, "tspages.toml")?;
    settings
        .server
        .grants_file
        .as_deref()
        .map_or(Ok(()), |file| copy_setting(file, "grants.hujson"))
}

/// `data` is moved last, so a backup that has it is complete.
fn move_into_place(folder: &Path, destination: &Path) -> std::io::Result<()> {
    for part in ["settings", "state", "data"].into_iter().filter(|part| folder.join(part).exists())
    {
        fs::rename(folder.join(part), destination.join(part))?;
        private_fs::sync(destination)?;
    }
    Ok(())
}
