//! Reads the server's settings, for the server and for the commands that run on its machine.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::config::{Mode, Settings, text};
use crate::routing;

#[derive(clap::Args)]
#[group(skip)]
pub struct SettingsFile {
    /// The server's settings file [default: tspages.toml, if there is one]
    #[arg(long, value_name = "PATH")]
    pub config: Option<PathBuf>,
}

impl SettingsFile {
    pub fn path(&self) -> &Path {
        self.config.as_deref().unwrap_or(Path::new("tspages.toml"))
    }

    /// Also returns any warnings. `local` forces local mode.
    pub fn load(&self, local: bool) -> Result<(Settings, Vec<String>)> {
        let name = self.path().display().to_string();
        let bytes = match std::fs::read(self.path()) {
            Err(error) if error.kind() == ErrorKind::NotFound && self.config.is_none() => {
                Vec::new()
            }
            read => read.with_context(|| format!("cannot read {name}"))?,
        };
        let file = text::decode(&bytes).with_context(|| format!("cannot read {name}"))?;
        let environment = |variable: &str| std::env::var(variable).ok();
        let (settings, mut warnings) =
            Settings::parse(&name, &file.content, &environment, local.then_some(Mode::Local))?;
        routing::validate_defaults(&settings.defaults)
            .map_err(|cause| anyhow::anyhow!("{name}, [defaults]: {cause}"))?;
        warnings.extend(file.caveat.map(|caveat| format!("{name}: {caveat}")));
        Ok((settings, warnings))
    }
}
