//! Confines a daemon with Landlock.
//!
//! A userspace daemon forwards every port that it does not serve to the host's 127.0.0.1, so it may
//! connect only to the TCP ports that it needs. At start it also reverts any DNS settings that look
//! like its own, so it may write only to its own folders.

use std::path::Path;

use hyper::Uri;
use tokio::process::{Child, Command};
use tokio::runtime::Handle;
use tokio::sync::oneshot;

pub const PROXY_VARIABLES: [&str; 6] =
    ["HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY", "http_proxy", "https_proxy", "all_proxy"];
/// The coordination server, relays, Let's Encrypt, and DNS.
const DEFAULT_PORTS: [u16; 3] = [443, 80, 53];

pub struct Confinement {
    ports: Vec<u16>,
}

impl Confinement {
    /// Logs a warning if this system cannot enforce the port rules.
    pub fn new(control_url: Option<&str>) -> Self {
        if let Some(reason) = unsupported_reason() {
            tracing::warn!("{reason}");
        }
        let proxies = PROXY_VARIABLES.iter().filter_map(|name| std::env::var(name).ok());
        let urls = proxies.chain(control_url.map(str::to_owned));
        Self { ports: urls.filter_map(|url| port_in_url(&url)).chain(DEFAULT_PORTS).collect() }
    }

    pub async fn spawn(
        &self,
        mut command: Command,
        writable: &[&Path],
        forward_port: u16,
    ) -> anyhow::Result<Child> {
        let rules = rules::Rules::new(writable, self.ports.iter().copied().chain([forward_port]))?;
        let (runtime, (sender, receiver)) = (Handle::current(), oneshot::channel());
        // Landlock permanently restricts the calling thread and its children, so use a temporary
        // thread.
        std::thread::Builder::new().spawn(move || {
            let _runtime = runtime.enter();
            _ = sender.send(rules.restrict_this_thread().and_then(|()| Ok(command.spawn()?)));
        })?;
        receiver.await?
    }
}

pub fn unsupported_reason() -> Option<&'static str> {
    (!rules::ports_are_enforced()).then_some(
        "this system cannot confine tailscaled's ports (that requires Linux 6.7 with Landlock), so a peer can \
         reach this host's 127.0.0.1 on any port that the tailnet policy opens to it; grant only \
         \"ip\": [\"tcp:443\"], then set TSPAGES_CONFINE=false to silence this",
    )
}

fn port_in_url(url: &str) -> Option<u16> {
    let url: Uri = url.trim().parse().ok()?;
    url.port_u16()
        .or(url.scheme_str().is_some_and(|scheme| scheme.starts_with("socks")).then_some(1080))
}

#[cfg(target_os = "linux")]
mod rules {
    use std::path::Path;

    use landlock::{
        ABI, AccessFs, AccessNet, CompatLevel, Compatible, NetPort, PathBeneath, PathFd, Ruleset,
        RulesetAttr, RulesetCreated, RulesetCreatedAttr,
    };

    /// An older kernel enforces only the rules that it supports.
    pub struct Rules(RulesetCreated);

    impl Rules {
        pub fn new(writable: &[&Path], ports: impl Iterator<Item = u16>) -> anyhow::Result<Self> {
            let write = AccessFs::from_write(ABI::V4);
            let mut rules = Ruleset::default()
                .handle_access(write)?
                .handle_access(AccessNet::ConnectTcp)?
                .create()?;
            rules =
                rules.add_rule(PathBeneath::new(PathFd::new("/dev/null")?, AccessFs::WriteFile))?;
            for folder in writable {
                rules = rules.add_rule(PathBeneath::new(PathFd::new(folder)?, write))?;
            }
            for port in ports {
                rules = rules.add_rule(NetPort::new(port, AccessNet::ConnectTcp))?;
            }
            Ok(Self(rules))
        }

        pub fn restrict_this_thread(self) -> anyhow::Result<()> {
            self.0.restrict_self()?;
            Ok(())
        }
    }

    pub fn ports_are_enforced() -> bool {
        let strict = Ruleset::default().set_compatibility(CompatLevel::HardRequirement);
        strict.handle_access(AccessNet::ConnectTcp).and_then(Ruleset::create).is_ok()
    }
}

#[cfg(not(target_os = "linux"))]
#[expect(
    clippy::unnecessary_wraps,
    clippy::unused_self,
    reason = "the signatures are those of Linux"
)]
mod rules {
    use std::path::Path;

    pub struct Rules;

    impl Rules {
        pub fn new(_: &[&Path], _: impl Iterator<Item = u16>) -> anyhow::Result<Self> {
            Ok(Self)
        }

        pub fn restrict_this_thread(self) -> anyhow::Result<()> {
            Ok(())
        }
    }

    pub fn ports_are_enforced() -> bool {
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ports_are_found_in_urls_as_people_write_them() {
        assert_eq!(port_in_url("https://headscale.example.com:8443/"), Some(8443));
        assert_eq!(port_in_url("http://ann:secret@[::1]:3128"), Some(3128));
        assert_eq!(port_in_url("proxy.example.com:3128"), Some(3128));
        assert_eq!(port_in_url("socks5://proxy.example.com"), Some(1080));
        assert_eq!(port_in_url("https://headscale.example.com"), None);
        assert_eq!(port_in_url(""), None);
    }
}
