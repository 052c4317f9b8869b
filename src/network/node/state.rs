//! The state of one node, and the operator messages derived from it. No I/O.

use std::path::PathBuf;

use crate::network::Address;
use crate::network::tailscale::{BackendState, DaemonStatus};

pub const AUTH_KEY_HINT: &str = "set TS_AUTHKEY to a reusable auth key with a tag such as tag:pages, from \
                       https://login.tailscale.com/admin/settings/keys, and restart tspages";
pub const OAUTH_CLIENT_HINT: &str = "check at https://login.tailscale.com/admin/settings/oauth that TS_AUTHKEY is the \
                                secret of a client with the tags of tailscale.tags (TSPAGES_TAGS), which may write \
                                auth keys and, in services mode, Services";
const FUNNEL_FORBIDDEN: &str = "the tailnet does not allow this device to use Funnel, so the site is not on the \
                                internet; give its tag the `funnel` attribute under `nodeAttrs` in the tailnet policy";

#[derive(Clone, Default, PartialEq)]
pub struct NodeState {
    pub desired: DesiredState,
    /// The last DNS name that the tailnet assigned. It is kept when the daemon restarts.
    pub dns_name: Option<String>,
    /// Why no daemon is running.
    pub failure: Option<NodeError>,
    pub daemon: DaemonState,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum DesiredState {
    #[default]
    Closed,
    Private,
    Public,
}

/// Reset whenever the daemon restarts.
#[derive(Clone, Default, PartialEq)]
pub struct DaemonState {
    pub status: DaemonStatus,
    /// The user id of an external daemon.
    pub user: Option<u32>,
    pub login_error: Option<NodeError>,
    /// Whether an external daemon already serves something else on port 443.
    pub port_is_taken: bool,
    /// The forwarding that the daemon was last configured with.
    pub forwarding: Option<Forwarding>,
    /// The outcome of the last request for a certificate.
    pub certificate: Option<Result<(), NodeError>>,
}

#[derive(Clone, Default, PartialEq, Eq)]
pub struct Forwarding {
    pub funnel_name: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NodeError {
    #[error("there are more sites than server.max_sites allows to run; raise it, or delete a site")]
    TooManySites,
    #[error(
        "tailscaled failed and will be started again; TSPAGES_LOG_LEVEL=debug shows its log: {0}"
    )]
    DaemonFailed(String),
    #[error(
        "cannot use the tailscaled on {} ({}); start it, and let this user change its settings with \
         `tailscale set --operator=USER`, or unset tailscale.socket (TSPAGES_SOCKET) so that tspages runs its own",
        .0.display(), .1
    )]
    DaemonUnreachable(PathBuf, String),
    #[error(
        "the tailscaled of tailscale.socket (TSPAGES_SOCKET) is off or logged out; run `tailscale up`"
    )]
    ExternalDaemonDown,
    #[error(
        "still joining the tailnet; if this persists, check that the coordination server can be reached{0}"
    )]
    Joining(String),
    #[error("the device is not logged in; open {0} to add it, or {AUTH_KEY_HINT}")]
    NeedsInteractiveLogin(String),
    #[error("there is no auth key, and the tailnet requires one ({0}); {AUTH_KEY_HINT}")]
    NoAuthKey(String),
    #[error("the tailnet rejected the auth key ({0}); {AUTH_KEY_HINT}")]
    KeyRejected(String),
    #[error("cannot make an auth key, and will try again ({0}); {OAUTH_CLIENT_HINT}")]
    KeyCreationFailed(String),
    #[error("the tailnet rejected a key that the OAuth client made ({0}); {OAUTH_CLIENT_HINT}")]
    CreatedKeyRejected(String),
    #[error(
        "the device is waiting for approval; approve it at https://login.tailscale.com/admin/machines, \
         and use a pre-approved auth key to skip this step"
    )]
    NeedsApproval,
    #[error(
        "HTTPS is off on this tailnet; enable MagicDNS and HTTPS certificates at https://login.tailscale.com/admin/dns"
    )]
    HttpsDisabled,
    #[error(
        "this tailscaled already serves something else on its port 443, so the node's name has no \
         /metrics and /healthz; free it with `tailscale serve --https=443 off`"
    )]
    PortTaken,
    #[error("waiting for a certificate; a name's first one can take a minute")]
    AwaitingCertificate,
    #[error(
        "cannot get a certificate and will try again; Let's Encrypt issues 50 a week per tailnet: {0}"
    )]
    CertificateFailed(String),
}

impl NodeError {
    /// Whether this is a normal phase of every start.
    pub fn is_start_up_phase(&self) -> bool {
        matches!(self, Self::Joining(_) | Self::AwaitingCertificate)
    }

    /// Whether the error persists until the operator acts.
    fn needs_operator(&self) -> bool {
        matches!(
            self,
            Self::NeedsInteractiveLogin(_)
                | Self::NoAuthKey(_)
                | Self::KeyRejected(_)
                | Self::KeyCreationFailed(_)
                | Self::CreatedKeyRejected(_)
                | Self::NeedsApproval
                | Self::HttpsDisabled
        )
    }
}

impl NodeState {
    pub fn address(&self) -> Address {
        if self.desired == DesiredState::Closed {
            return Address::not_open(self.url());
        }
        let error = self.error().map(|error| error.to_string());
        Address {
            url: self.url(),
            problem: error,
            funnel_problem: self.funnel_error().map(str::to_owned),
        }
    }

    pub fn url(&self) -> Option<String> {
        Some(format!("https://{}/", self.dns_name.as_ref()?))
    }

    pub fn dns_suffix(&self) -> Option<&str> {
        Some(self.dns_name.as_ref()?.split_once('.')?.1)
    }

    pub fn is_ready(&self) -> bool {
        self.desired != DesiredState::Closed && self.error().is_none()
    }

    /// Whether waiting longer would change nothing.
    pub fn is_settled(&self) -> bool {
        self.desired == DesiredState::Closed
            || match self.error() {
                Some(error) => error.needs_operator(),
                None => self.pending_forwarding().is_none(),
            }
    }

    /// The first reason why visitors cannot reach the node's own name.
    pub fn error(&self) -> Option<NodeError> {
        let DaemonState { port_is_taken, forwarding, certificate, .. } = &self.daemon;
        self.tailnet_error().or_else(|| match forwarding {
            None if *port_is_taken => Some(NodeError::PortTaken),
            None => Some(self.joining()),
            Some(_) => {
                certificate.clone().map_or(Some(NodeError::AwaitingCertificate), Result::err)
            }
        })
    }

    /// Why the node can serve nothing, neither its own name nor a Service.
    pub fn tailnet_error(&self) -> Option<NodeError> {
        let DaemonState { status, login_error, .. } = &self.daemon;
        if let Some(failure) = &self.failure {
            return Some(failure.clone());
        }
        match status.backend_state {
            BackendState::Running => (!status.has_https()).then_some(NodeError::HttpsDisabled),
            BackendState::NeedsMachineAuth => Some(NodeError::NeedsApproval),
            _ => match status.auth_url() {
                Some(url) => Some(NodeError::NeedsInteractiveLogin(url.to_owned())),
                None => Some(login_error.clone().unwrap_or_else(|| self.joining())),
            },
        }
    }

    fn joining(&self) -> NodeError {
        let warnings = self.daemon.status.warnings().iter();
        NodeError::Joining(warnings.flat_map(|text| ["; ", text]).collect())
    }

    pub fn funnel_error(&self) -> Option<&'static str> {
        let forbidden = self.is_running() && !self.daemon.status.may_funnel();
        (self.desired == DesiredState::Public && forbidden).then_some(FUNNEL_FORBIDDEN)
    }

    pub fn is_running(&self) -> bool {
        self.daemon.status.backend_state == BackendState::Running
    }

    /// False while a login URL is pending, because a new login would invalidate it. An OAuth client
    /// (`creates_keys`) does not need that URL.
    pub fn should_log_in(&self, creates_keys: bool) -> bool {
        let status = &self.daemon.status;
        let refused =
            self.daemon.login_error.is_some() && status.backend_state == BackendState::NoState;
        let logged_out =
            matches!(status.backend_state, BackendState::NeedsLogin | BackendState::Stopped);
        (refused || logged_out) && (creates_keys || status.auth_url().is_none())
    }

    /// The forwarding to configure now, or `None` if the daemon is up to date or not running.
    pub fn pending_forwarding(&self) -> Option<Forwarding> {
        let funnel = self.desired == DesiredState::Public && self.daemon.status.may_funnel();
        let forwarding = Forwarding { funnel_name: self.dns_name.clone().filter(|_| funnel) };
        (self.is_running() && self.daemon.forwarding.as_ref() != Some(&forwarding))
            .then_some(forwarding)
    }

    /// The name to request a certificate for, once a request can succeed.
    pub fn certificate_name(&self) -> Option<&str> {
        let is_served = self.is_running() && self.daemon.forwarding.is_some();
        self.dns_name.as_deref().filter(|_| is_served && self.daemon.status.has_https())
    }

    pub fn set_status(&mut self, status: DaemonStatus) {
        if status.backend_state == BackendState::Running {
            self.dns_name = status.dns_name().map(str::to_owned);
            self.daemon.login_error = None;
        } else {
            // The daemon stores its forwarding per login profile, and the next login may create a
            // new one.
            self.daemon.forwarding = None;
        }
        self.failure = None;
        self.daemon.status = status;
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn set_status(state: &mut NodeState, status: Value) {
        state.set_status(serde_json::from_value(status).unwrap());
    }

    fn running(name: &str) -> Value {
        json!({"BackendState": "Running", "Self": {"DNSName": format!("{name}.")}, "CertDomains": [name]})
    }

    fn serving(name: &str) -> NodeState {
        let mut state = NodeState { desired: DesiredState::Private, ..NodeState::default() };
        set_status(&mut state, running(name));
        state.daemon.forwarding = state.pending_forwarding();
        state.daemon.certificate = Some(Ok(()));
        assert!(state.is_ready() && state.is_settled());
        state
    }

    #[test]
    fn the_address_is_the_name_that_the_tailnet_gave() {
        assert_eq!(
            serving("docs-1.example.ts.net").address().url.unwrap(),
            "https://docs-1.example.ts.net/"
        );
    }

    #[test]
    fn a_device_whose_key_expires_logs_in_and_forwards_again() {
        let mut state = serving("docs.example.ts.net");
        set_status(&mut state, json!({"BackendState": "NeedsLogin"}));
        assert!(state.should_log_in(false) && !state.is_ready());
        assert!(state.url().is_some());

        set_status(&mut state, running("docs.example.ts.net"));
        assert!(!state.should_log_in(false) && state.pending_forwarding().is_some());
    }

    #[test]
    fn a_deploy_waits_for_a_starting_device_but_not_for_the_operator() {
        let mut state = NodeState { desired: DesiredState::Private, ..NodeState::default() };
        set_status(&mut state, json!({"BackendState": "Starting"}));
        assert!(!state.is_settled());
        set_status(&mut state, json!({"BackendState": "NeedsMachineAuth"}));
        assert!(state.is_settled() && !state.is_ready());
    }

    #[test]
    fn a_login_link_is_shown_and_left_valid() {
        let mut state = NodeState::default();
        set_status(
            &mut state,
            json!({"BackendState": "NeedsLogin", "AuthURL": "https://login.example/a/1"}),
        );
        assert_eq!(
            state.error(),
            Some(NodeError::NeedsInteractiveLogin("https://login.example/a/1".into()))
        );
        assert!(!state.should_log_in(false));
        assert!(state.should_log_in(true));
    }

    #[test]
    fn a_stuck_device_shows_the_daemons_own_warnings() {
        let mut state = NodeState::default();
        set_status(
            &mut state,
            json!({"BackendState": "NoState", "Health": ["the network is down"]}),
        );
        assert!(
            state.error().unwrap().to_string().ends_with("can be reached; the network is down")
        );
    }
}
