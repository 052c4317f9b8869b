//! Finds the machine's own daemon and its tailnet. The command line uses this to find the server.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use tailscale_localapi::LocalApi;
use tokio::time::timeout;

const TIMEOUT: Duration = Duration::from_secs(5);
const DEFAULT_SOCKET: &str = if cfg!(target_os = "macos") {
    "/var/run/tailscaled.socket"
} else {
    "/var/run/tailscale/tailscaled.sock"
};

/// The socket of the machine's own `tailscaled`: the configured path, or the platform's default.
pub fn machine_socket(configured: Option<PathBuf>) -> PathBuf {
    configured.unwrap_or_else(|| DEFAULT_SOCKET.into())
}

/// The MagicDNS suffix, such as `tail1234.ts.net`, according to the machine's own `tailscaled`.
pub async fn discover_suffix() -> anyhow::Result<String> {
    let socket = std::env::var_os("TSPAGES_SOCKET").filter(|socket| !socket.is_empty());
    let socket = machine_socket(socket.map(PathBuf::from));
    let status = timeout(TIMEOUT, LocalApi::new_with_socket_path(&socket).status())
        .await
        .with_context(|| {
            format!("Tailscale did not answer on {} within {TIMEOUT:?}", socket.display())
        })?
        .with_context(|| format!("cannot ask Tailscale on {}", socket.display()))?;
    let suffix = status.current_tailnet.map(|tailnet| tailnet.magic_dns_suffix);
    suffix
        .filter(|suffix| !suffix.is_empty())
        .context("this machine is not logged in to a tailnet with MagicDNS")
}
