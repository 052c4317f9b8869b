//! The checks on the server's own machine, in the order in which the server needs things at start-up.

use std::fs;
use std::path::{self, Path};

use anyhow::{Context, Result, ensure};
use rustix::fs::{Access, access};

use crate::access::GrantsFile;
use crate::cli::settings::SettingsFile;
use crate::config::{Finding, Settings, text};
use crate::import::GoImport;
use crate::store::offline::{ReadOnlyFolder, check_bucket};
use crate::store::{DiskSpace, ImportState};
use crate::{network, publish};

pub async fn check(file: &SettingsFile, local: bool) -> Vec<Finding> {
    let (settings, warnings) = match file.load(local) {
        Ok(loaded) => loaded,
        Err(error) => return vec![Finding::error("settings", error)],
    };
    let source =
        if file.path().exists() { file.path().display().to_string() } else { "no file".into() };
    let mode = format!("{:?}", settings.server.mode).to_lowercase();
    let mut findings = vec![Finding::ok("settings", format!("{source}, {mode} mode"))];
    findings.extend(warnings.iter().map(|warning| Finding::warning("settings", warning)));

    let (data, state) = (&settings.server.data_dir, &settings.tailscale.state_dir);
    findings
        .push(Finding::of("data folder", check_folder(data, "server.data_dir (TSPAGES_DATA_DIR)")));
    findings.extend(check_free_space(data, settings.server.max_upload_bytes()));
    findings.push(Finding::of(
        "state folder",
        check_folder(state, "tailscale.state_dir (TSPAGES_STATE_DIR)"),
    ));
    findings.extend(
        check_database(&settings)
            .await
            .unwrap_or_else(|error| vec![Finding::error("database", error)]),
    );
    findings.extend(
        check_grants_file(&settings)
            .unwrap_or_else(|error| vec![Finding::error("grants file", error)]),
    );

    findings.extend(check_bucket_access(&settings).await);

    let is_running = ReadOnlyFolder::has_server(data);
    findings.extend(is_running.then(|| Finding::ok("server", "it is running")));
    findings.extend(network::check_setup(&settings, is_running).await);
    findings
}

fn check_folder(folder: &Path, setting: &str) -> Result<String> {
    let folder = path::absolute(folder)?;
    let nearest = nearest_existing(&folder);
    ensure!(nearest.is_dir(), "{} is not a folder; set {setting} to one", nearest.display());
    ensure!(
        access(nearest, Access::READ_OK | Access::WRITE_OK | Access::EXEC_OK).is_ok(),
        "this user cannot write to {}; run this as the server's user, give that user the folder, or set {setting}",
        nearest.display()
    );
    Ok(format!(
        "{}{}",
        folder.display(),
        if nearest == folder { "" } else { ", which the server will make" }
    ))
}

/// While an upload is unpacked it is on disk twice: as the archive, and as its files.
fn check_free_space(folder: &Path, max_upload: u64) -> Option<Finding> {
    let disk = DiskSpace::of(nearest_existing(&path::absolute(folder).ok()?)).ok()??;
    let needed = 2 * max_upload;
    (disk.free < needed).then(|| {
        let message = format!(
            "{} MiB are free, and the largest upload takes {}; make room, or lower server.max_upload_mb",
            disk.free >> 20,
            needed >> 20
        );
        Finding::warning("disk", message)
    })
}

fn nearest_existing(path: &Path) -> &Path {
    path.ancestors().find(|ancestor| ancestor.exists()).unwrap_or(path)
}

/// Checks the database, and any data of Go tspages that is in the data folder.
async fn check_database(settings: &Settings) -> Result<Vec<Finding>> {
    let (mut findings, mut import) = (Vec::new(), ImportState::Open);
    if ReadOnlyFolder::exists(&settings.server.data_dir) {
        let store = ReadOnlyFolder::open(&settings.server.data_dir)?;
        let damaged = "it is damaged; stop the server, and restore a backup";
        let sites = store.live_settings().context(damaged)?;
        import = store.import_state().context(damaged)?;
        drop(store);
        // While the import is open, any sites belong to an unfinished import. A replica's sites follow the
        // primary's settings, not its own.
        if import != ImportState::Open && !settings.server.is_replica() {
            let message = format!("sites: {}; `tspages verify` checks their content", sites.len());
            findings.push(Finding::ok("database", message));
            findings.extend(publish::check_sites(settings, &sites).await);
        }
    }
    if let Some(go_import) = GoImport::find(settings) {
        findings.extend(go_import.review(&import).await);
    }
    Ok(findings)
}

async fn check_bucket_access(settings: &Settings) -> Option<Finding> {
    let (bucket, data_dir) = (settings.server.bucket.clone(), settings.server.data_dir.clone());
    let check = tokio::task::spawn_blocking(move || check_bucket(bucket.as_ref(), &data_dir));
    let outcome = check.await.unwrap_or_else(|panic| Err(panic.into()));
    Some(Finding::of("bucket", outcome.transpose()?))
}

fn check_grants_file(settings: &Settings) -> Result<Vec<Finding>> {
    let Some(path) = &settings.server.grants_file else { return Ok(Vec::new()) };
    let read = || {
        let text = text::decode(&fs::read(path)?)?;
        let (_, warnings) = GrantsFile::parse(&text.content, &settings.tailscale.capability)?;
        anyhow::Ok(text.caveat.into_iter().chain(warnings))
    };
    let warnings =
        read().with_context(|| format!("cannot use {} (server.grants_file)", path.display()))?;
    let warnings = warnings.map(|warning| Finding::warning("grants file", warning));
    Ok([Finding::ok("grants file", path.display())].into_iter().chain(warnings).collect())
}
