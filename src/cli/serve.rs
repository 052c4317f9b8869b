//! `tspages` with no command: reads the settings and runs the server.

use anyhow::{Result, ensure};

use super::settings::SettingsFile;
use crate::access::Identity;
use crate::config::{Mode, Settings};
use crate::server;

#[derive(clap::Args)]
#[group(skip)]
pub struct Arguments {
    #[command(flatten)]
    settings: SettingsFile,
    /// Serve on localhost, with no Tailscale
    #[arg(long, alias = "dev")]
    local: bool,
    /// In local mode, take callers for this person or tag: "alice@example.com, group:docs-team" or "tag:ci"
    #[arg(long = "as", value_name = "WHO")]
    act_as: Option<String>,
    /// On an empty data folder: rebuild from the bucket, and replace its primary
    #[arg(long)]
    take_over: bool,
}

pub async fn run(arguments: Arguments) -> Result<()> {
    let take_over = arguments.take_over;
    let (settings, warnings) = load_settings(arguments)?;
    server::start_logging(settings.server.log_level);
    for warning in warnings {
        tracing::warn!("{warning}");
    }
    server::run(settings, take_over).await
}

fn load_settings(arguments: Arguments) -> Result<(Settings, Vec<String>)> {
    let (mut settings, warnings) = arguments.settings.load(arguments.local)?;
    if let Some(who) = &arguments.act_as {
        ensure!(settings.server.mode == Mode::Local, "--as works only in local mode; add --local");
        Identity::acting_as(who)?;
    }
    settings.server.act_as = arguments.act_as;
    let server = &settings.server;
    ensure!(
        !arguments.take_over || (server.bucket.is_some() && !server.is_replica()),
        r#"--take-over needs server.bucket (TSPAGES_BUCKET), and server.role (TSPAGES_ROLE) set to "primary""#
    );
    Ok((settings, warnings))
}
