//! `tspages doctor`: checks a server's set-up, or a client's connection to one. It changes nothing.

mod client;
mod server;

use anyhow::{Result, ensure};
use serde_json::json;

use super::settings::SettingsFile;
use super::{output, remote};
use crate::config::{Finding, Severity};

const LOCAL_HELP: &str =
    "Check the set-up for local mode, or with --client the connection to such a server";

#[derive(clap::Args)]
#[group(skip)]
#[command(mut_arg("local", |flag| flag.help(LOCAL_HELP)))]
pub struct Arguments {
    #[command(flatten)]
    settings: SettingsFile,
    /// Check the connection to a server and your access to it, instead of a server's set-up. --server and --as imply it
    #[arg(long = "client", conflicts_with = "config")]
    is_client: bool,
    #[command(flatten)]
    remote: remote::Arguments,
}

pub async fn run(arguments: Arguments) -> Result<()> {
    let Arguments { settings, is_client, remote } = arguments;
    let findings = if is_client || (remote.names_a_server_or_caller() && settings.config.is_none())
    {
        client::check(&remote).await
    } else {
        server::check(&settings, remote.local).await
    };
    let is_ok = findings.iter().all(|finding| finding.level != Severity::Error);
    let table = output::table(["RESULT", "CHECK", ""], findings.iter().map(row));
    remote.output.print(&json!({"ok": is_ok, "findings": findings}), table)?;
    ensure!(is_ok, "fix what is marked as an error, and run this again");
    Ok(())
}

fn row(finding: &Finding) -> [String; 3] {
    let level = match finding.level {
        Severity::Ok => "ok",
        Severity::Warning => "warning",
        Severity::Error => "error",
    };
    [level.into(), finding.check.into(), finding.message.clone()]
}
