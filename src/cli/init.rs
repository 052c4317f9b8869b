//! `tspages init`: writes a `tspages.toml` with every setting commented out.

use std::fs::File;
use std::io::{ErrorKind, Write};

use anyhow::{Context, Result, bail};

const SITE_TEMPLATE: &str = include_str!("../../templates/init/site.toml");
const SERVER_TEMPLATE: &str = include_str!("../../templates/init/server.toml");

#[derive(clap::Args)]
#[group(skip)]
pub struct Arguments {
    /// Write the server's settings instead of a site's
    #[arg(long)]
    server: bool,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let template = if arguments.server { SERVER_TEMPLATE } else { SITE_TEMPLATE };
    match File::create_new("tspages.toml").and_then(|mut file| file.write_all(template.as_bytes()))
    {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            bail!("tspages.toml already exists; edit it, or move it away first")
        }
        written => written.context("cannot write tspages.toml")?,
    }
    eprintln!("Wrote tspages.toml");
    Ok(())
}
