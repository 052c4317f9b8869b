//! The command line. With no subcommand, `tspages` is the server.

mod backup;
mod change;
mod deploy;
mod doctor;
mod go_flags;
mod init;
mod list;
mod output;
mod remote;
mod serve;
mod settings;
mod verify;

use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};

const VERSION: &str = concat!("v", env!("CARGO_PKG_VERSION"));

/// Hosts static sites on a Tailscale network. With no command, runs the server.
#[derive(Parser)]
#[command(name = "tspages", args_conflicts_with_subcommands = true, args_override_self = true)]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    server: serve::Arguments,
    /// Print the version
    #[arg(long, short = 'V')]
    version: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Upload a folder, an archive or one file, and make it live
    Deploy(deploy::Arguments),
    /// List the sites that you may view
    Sites(remote::Arguments),
    /// List a site's deployments and previews, newest first
    Deployments(list::SiteArguments),
    /// Make a deployment or a preview live
    Activate(change::Activate),
    /// Go back to the deployment that was live before
    Rollback(list::SiteArguments),
    /// Delete a deployment, a preview or a whole site
    Delete(change::Delete),
    /// Show your identity and grants, as the server sees them
    Whoami(remote::Arguments),
    /// Check a server's set-up, or the connection to one, and say what to fix
    Doctor(doctor::Arguments),
    /// Copy the server's data and keys to a folder, while it runs
    Backup(backup::Arguments),
    /// Verify all stored content against its hashes. The server can keep running
    Verify(verify::Arguments),
    /// Write a tspages.toml with every setting commented out
    Init(init::Arguments),
    /// Print a script that completes these commands in your shell
    Completions { shell: clap_complete::Shell },
    /// Print the version
    Version,
}

pub fn main() -> ExitCode {
    let arguments = go_flags::normalize(std::env::args_os(), &Arguments::command());
    match Arguments::try_parse_from(arguments).map(run) {
        Ok(Ok(())) => ExitCode::SUCCESS,
        Ok(Err(error)) => {
            eprintln!("tspages: {error:#}");
            ExitCode::FAILURE
        }
        // Help goes to stdout with status 0, and a usage error to stderr with status 2.
        Err(usage) => usage.exit(),
    }
}

#[tokio::main]
async fn run(arguments: Arguments) -> Result<()> {
    // This fails only if a provider is installed already.
    #[expect(deprecated, reason = "ring is the crate's one TLS provider")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    match arguments.command {
        Some(Command::Deploy(arguments)) => deploy::run(arguments).await,
        Some(Command::Sites(arguments)) => list::sites(arguments).await,
        Some(Command::Deployments(arguments)) => list::deployments(arguments).await,
        Some(Command::Activate(arguments)) => change::activate(arguments).await,
        Some(Command::Rollback(arguments)) => change::roll_back(arguments).await,
        Some(Command::Delete(arguments)) => change::delete(arguments).await,
        Some(Command::Whoami(arguments)) => list::whoami(arguments).await,
        Some(Command::Doctor(arguments)) => doctor::run(arguments).await,
        Some(Command::Backup(arguments)) => backup::run(&arguments),
        Some(Command::Verify(arguments)) => verify::run(arguments),
        Some(Command::Completions { shell }) => print_completions(shell),
        Some(Command::Init(arguments)) => init::run(&arguments),
        None if !arguments.version => serve::run(arguments.server).await,
        Some(Command::Version) | None => Ok(output::print(VERSION)?),
    }
}

fn print_completions(shell: clap_complete::Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "tspages", &mut script);
    Ok(output::print(String::from_utf8(script)?)?)
}
