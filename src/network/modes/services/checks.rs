//! Setup checks for services mode. They neither start nor change a daemon.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::loopback::{LoopbackAllocator, NEEDS_LINUX};
use super::state::ServiceError;
use super::{FOLDER, NODE_FOLDER, check_names};
use crate::config::{Finding, TailscaleSettings};
use crate::network::node::{self, LoginCredential, NodeError, STATE_FILE};
use crate::network::tailscale::{BackendState, LocalApi};

pub async fn check(settings: &TailscaleSettings) -> Vec<Finding> {
    let mut findings = vec![Finding::of("services mode", check_mode(settings))];
    let credential = LoginCredential::new(settings);
    if let Some(socket) = &settings.socket {
        findings.push(Finding::of("tailscaled", check_external_daemon(socket, settings).await));
        findings.extend(match &credential {
            Ok(LoginCredential::OAuthClient(api)) => {
                Some(node::checks::check_oauth_client(api).await)
            }
            Ok(_) => None,
            Err(error) => Some(Finding::error("auth key", format!("{error:#}"))),
        });
    } else {
        let keys = settings.state_dir.join(FOLDER).join(NODE_FOLDER).join(STATE_FILE);
        findings.extend(node::checks::check(settings, keys.exists()).await);
    }
    if let Ok(LoginCredential::None | LoginCredential::AuthKey(_)) = credential {
        let message = format!(
            "without an OAuth client's secret as TS_AUTHKEY, svc:{} and a Service for each site \
             must be defined by hand",
            settings.hostname
        );
        findings.push(Finding::ok("Services", message));
    }
    findings
}

fn check_mode(settings: &TailscaleSettings) -> Result<String> {
    check_names(settings)?;
    LoopbackAllocator::new()?.open().context(NEEDS_LINUX)?;
    Ok(format!("the control plane is svc:{}", settings.hostname))
}

async fn check_external_daemon(socket: &Path, settings: &TailscaleSettings) -> Result<String> {
    let status = LocalApi::new(socket.into()).status().await;
    let status = status
        .map_err(|error| NodeError::DaemonUnreachable(socket.into(), format!("{error:#}")))?;
    match status.backend_state {
        BackendState::Running => {}
        BackendState::NeedsMachineAuth => bail!(NodeError::NeedsApproval),
        _ => bail!(NodeError::ExternalDaemonDown),
    }
    ensure!(status.is_tagged(), ServiceError::Untagged.message_for(&settings.hostname));
    ensure!(status.has_https(), NodeError::HttpsDisabled);
    Ok(format!("{} is on the tailnet, with a tag", status.dns_name().unwrap_or("the node")))
}
