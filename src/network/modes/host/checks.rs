//! Setup checks for host mode. They serve nothing.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::Result;

use super::{HostMode, HostModeError, listeners};
use crate::access::Checker;
use crate::config::{Finding, Settings};

/// Skips the port check if `is_running`, because the running server holds the ports.
pub async fn check(settings: &Settings, checker: Arc<Checker>, is_running: bool) -> Vec<Finding> {
    let mode = match HostMode::new(settings, checker).await {
        Ok(mode) => mode,
        Err(error) => return vec![Finding::error("host mode", error)],
    };
    let mut findings = vec![Finding::ok("host mode", mode.url(&mode.control))];
    findings.extend(mode.certificate.as_ref().map(|files| {
        Finding::of("certificate", files.check(&mode.domain).map(|()| "it covers every site"))
    }));
    match mode.status().await {
        Err(error) => findings.push(Finding::error("tailscaled", error)),
        Ok(status) => {
            findings.push(Finding::ok("tailscaled", "this machine is on the tailnet"));
            let addresses =
                mode.listen.address.map_or(status.addresses().to_vec(), |chosen| vec![chosen]);
            let sockets =
                addresses.into_iter().map(|address| SocketAddr::new(address, mode.listen.port));
            findings.extend((!is_running).then(|| Finding::of("port", try_ports(sockets))));
        }
    }
    findings
}

/// As when serving, one usable address is enough.
fn try_ports(sockets: impl Iterator<Item = SocketAddr>) -> Result<String> {
    let (mut free, mut unavailable) = (None, None);
    for socket in sockets {
        match listeners::bind(socket) {
            Ok(_) => free = free.or(Some(socket)),
            Err(error @ HostModeError::AddressUnavailable(_)) => {
                unavailable = unavailable.or(Some(error));
            }
            Err(error) => return Err(error.into()),
        }
    }
    let socket = free.ok_or(unavailable.unwrap_or(HostModeError::Joining))?;
    Ok(format!("{socket} is free"))
}
