//! What the commands that call a server share: their flags, and how a failed request is reported.

use anyhow::{Context, Result, anyhow};

use super::output::OutputFormat;
use crate::access::Identity;
use crate::api::ErrorCode;
use crate::client::{self, Client, ClientError};

#[derive(clap::Args)]
#[group(skip)]
pub struct Arguments {
    /// The control plane [default: $TSPAGES_SERVER, or else pages on your tailnet]
    #[arg(long, value_name = "URL", conflicts_with = "local")]
    server: Option<String>,
    /// Use a server in local mode, on its default port
    #[arg(long)]
    pub local: bool,
    /// Act as someone else, on a server in local mode: "alice@example.com, group:docs-team" or "tag:ci"
    #[arg(long = "as", value_name = "WHO")]
    act_as: Option<String>,
    #[command(flatten)]
    pub output: OutputFormat,
}

impl Arguments {
    pub async fn client(&self) -> Result<Client> {
        let server = match self.named_server() {
            Some(server) => client::parse_server(&server)?,
            None if self.local => client::parse_server(client::LOCAL_SERVER)?,
            None => client::discover_server()
                .await
                .context("cannot find the server; pass --server URL, or set TSPAGES_SERVER")?,
        };
        if let Some(who) = &self.act_as {
            Identity::acting_as(who)?;
        }
        Client::new(server, self.act_as.clone())
    }

    pub fn names_a_server_or_caller(&self) -> bool {
        self.named_server().is_some() || self.act_as.is_some()
    }

    /// `TSPAGES_SERVER` is not read through clap, which would make it conflict with `--local`.
    fn named_server(&self) -> Option<String> {
        let from_environment = || std::env::var("TSPAGES_SERVER").ok().filter(|_| !self.local);
        let server = self.server.clone().or_else(from_environment)?;
        Some(server.trim().trim_end_matches('/').to_owned()).filter(|server| !server.is_empty())
    }
}

/// For `map_err`: says which `action` failed, and adds a hint where the error's code has one.
pub fn failed(action: &'static str) -> impl Fn(ClientError) -> anyhow::Error {
    move |error| match error {
        ClientError::Api { code: ErrorCode::SiteNotFound, .. } => {
            anyhow!("{action} failed (404): site not found; see `tspages sites` for the names")
        }
        ClientError::Api { status, message, .. } => {
            anyhow!("{action} failed ({}): {message}", status.as_u16())
        }
        ClientError::NoResponse { .. } => anyhow!(error).context(format!("{action} failed")),
        ClientError::InvalidReply { .. } => error.into(),
    }
}
