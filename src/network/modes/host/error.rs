//! The reasons why host mode is not serving, as messages for the operator.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

use crate::network::tailscale::{BackendState, DaemonStatus};

#[derive(Debug, thiserror::Error)]
pub enum HostModeError {
    #[error(
        "waiting for tailscaled on {}: {:#}; start Tailscale, or set tailscale.socket \
         (TSPAGES_SOCKET) to a socket that this user may open",
        .0.display(), .1
    )]
    DaemonUnreachable(PathBuf, anyhow::Error),
    #[error(
        "this machine's tailscaled uses userspace networking, which hides who is calling; \
         start it without --tun=userspace-networking, or use devices mode"
    )]
    Userspace,
    #[error("this machine is not logged in to a tailnet; run `tailscale up`")]
    NeedsLogin,
    #[error("this machine is waiting for approval; approve it in the tailnet's admin console")]
    NeedsApproval,
    #[error("Tailscale is turned off on this machine; run `tailscale up`")]
    Stopped,
    #[error("this machine is still joining the tailnet; if this persists, see `tailscale status`")]
    Joining,
    #[error(
        "waiting for the address of {0} to appear on this machine; check server.listen \
         (TSPAGES_LISTEN) if it is set, and in a container share tailscaled's network"
    )]
    AddressUnavailable(SocketAddr),
    #[error("cannot listen on {}: {}; {}", .0, .1, hint_for(.1))]
    CannotListen(SocketAddr, io::Error),
}

impl HostModeError {
    pub fn from_status(status: &DaemonStatus) -> Option<Self> {
        match status.backend_state {
            _ if !status.has_interface => Some(Self::Userspace),
            BackendState::Running if !status.addresses().is_empty() => None,
            BackendState::NeedsLogin => Some(Self::NeedsLogin),
            BackendState::NeedsMachineAuth => Some(Self::NeedsApproval),
            BackendState::Stopped => Some(Self::Stopped),
            _ => Some(Self::Joining),
        }
    }
}

fn hint_for(error: &io::Error) -> &'static str {
    if error.kind() == io::ErrorKind::PermissionDenied {
        "give tspages the capability CAP_NET_BIND_SERVICE, or set server.listen (TSPAGES_LISTEN) \
         to a higher port, such as \":8443\""
    } else {
        "stop what is using that port, or set server.listen (TSPAGES_LISTEN) to another, \
         such as \":8443\""
    }
}
