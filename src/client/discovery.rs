//! Finds the control plane's URL, from what the user typed or from this machine's tailnet.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use reqwest::Url;
use tailscale_localapi::LocalApi;

use crate::config::DEFAULT_TAILSCALED_SOCKET;

/// Where a server in local mode listens by default.
pub const LOCAL_SERVER: &str = "http://localhost:8080";

const TAILSCALED_TIMEOUT: Duration = Duration::from_secs(5);

/// Parses a URL, or a host without a scheme. That gets `https`, except on loopback, where local mode
/// speaks plain HTTP.
pub fn parse_server(server: &str) -> Result<Url> {
    let server = if server.contains("://") {
        server.to_owned()
    } else if format!("http://{server}").parse().is_ok_and(|url| is_loopback(&url)) {
        format!("http://{server}")
    } else {
        format!("https://{server}")
    };
    let url = Url::parse(&server).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    url.with_context(|| {
        format!("{server:?} is not a server's URL; write one such as https://pages.example.ts.net")
    })
}

/// The control plane under its default name, `pages`, on this machine's tailnet.
pub async fn discover_server() -> Result<Url> {
    parse_server(&format!("https://pages.{}", magic_dns_suffix().await?))
}

pub(super) fn is_loopback(server: &Url) -> bool {
    matches!(server.host_str(), Some("localhost" | "127.0.0.1" | "[::1]"))
}

/// Asks this machine's `tailscaled` for the tailnet's domain, such as `tail1234.ts.net`.
async fn magic_dns_suffix() -> Result<String> {
    let socket = std::env::var_os("TSPAGES_SOCKET").filter(|socket| !socket.is_empty());
    let socket = PathBuf::from(socket.unwrap_or_else(|| DEFAULT_TAILSCALED_SOCKET.into()));
    let (tailscaled, path) = (LocalApi::new_with_socket_path(&socket), socket.display());
    let status = tokio::time::timeout(TAILSCALED_TIMEOUT, tailscaled.status())
        .await
        .with_context(|| {
            format!("Tailscale did not answer on {path} within {TAILSCALED_TIMEOUT:?}")
        })?
        .with_context(|| format!("cannot ask Tailscale on {path}"))?;
    status
        .current_tailnet
        .map(|tailnet| tailnet.magic_dns_suffix)
        .filter(|suffix| !suffix.is_empty())
        .context("this machine is not logged in to a tailnet with MagicDNS")
}
