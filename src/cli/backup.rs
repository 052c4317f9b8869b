//! `tspages backup`.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::settings::SettingsFile;
use super::verify;
use crate::activity::Analytics;
use crate::config::Settings;
use crate::network;
use crate::store::{Credentials, Outside, private};

/// Holds the backup until it is whole.
const UNFINISHED: &str = "unfinished";

#[derive(clap::Args)]
#[group(skip)]
pub struct Arguments {
    /// A new or empty folder
    destination: PathBuf,
    #[command(flatten)]
    settings: SettingsFile,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let (settings, _) = arguments.settings.load(false)?;
    let source = Outside::open(&settings.server.data_dir)?;
    let destination = &arguments.destination;
    let folder = claim(destination)?;

    let copy = source.copy_to(&folder.path().join("data"))?;
    drop(source);
    copy_the_rest(&settings, arguments.settings.path(), folder.path())?;
    let verdict = copy.verify();
    move_into_place(folder.path(), destination)
        .with_context(|| format!("cannot write to {}", destination.display()))?;

    verify::print(&verdict, arguments.json)?;
    verify::ensure_sound(&verdict).with_context(|| {
        format!("{} is written, but has the faults of the original", destination.display())
    })
}

/// Returns a folder within `destination`, which goes if the backup fails.
fn claim(destination: &Path) -> Result<tempfile::TempDir> {
    let unusable = || format!("cannot write to {}", destination.display());
    private::create_folder(destination).with_context(unusable)?;
    let mut entries = destination.read_dir().with_context(unusable)?.flatten();
    ensure!(
        entries.all(|entry| entry.file_name() == "lost+found"),
        "{} is not empty; give each backup a folder of its own",
        destination.display()
    );
    let mut builder = tempfile::Builder::new();
    builder.prefix(UNFINISHED).rand_bytes(0).tempdir_in(destination).with_context(unusable)
}

/// This follows the database, so that whatever key or device that one speaks of exists by now.
fn copy_the_rest(settings: &Settings, settings_file: &Path, target: &Path) -> Result<()> {
    let (state, state_copy) = (&settings.tailscale.state_dir, target.join("state"));
    Analytics::copy(&settings.server.data_dir, &target.join("data"))?;
    private::create_folder(&state_copy)?;
    network::copy_node_keys(state, &state_copy)?;
    // The service's environment, which may name the folder, is easily missing from a shell.
    if network::stores_node_keys(settings) && state_copy.read_dir()?.next().is_none() {
        eprintln!(
            "warning: {} has no devices' keys, so the backup has none; if the server has devices, set \
             tailscale.state_dir (TSPAGES_STATE_DIR) to its state folder",
            state.display()
        );
    }
    Credentials::copy_key(state, &state_copy)?;

    let keep = |file, name| private::copy(file, &target.join("settings").join(name), |_| true);
    keep(settings_file, "tspages.toml")?;
    settings.server.grants_file.as_deref().map_or(Ok(()), |file| keep(file, "grants.hujson"))
}

/// `data` comes last, so a backup that has it is whole.
fn move_into_place(folder: &Path, destination: &Path) -> std::io::Result<()> {
    for part in ["settings", "state", "data"].into_iter().filter(|part| folder.join(part).exists())
    {
        fs::rename(folder.join(part), destination.join(part))?;
        private::sync(destination)?;
    }
    Ok(())
}
