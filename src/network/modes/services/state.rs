//! The state of one Service, and the operator messages derived from it. No I/O.

use std::net::SocketAddr;

use crate::names::SiteName;
use crate::network::node::{NodeError, OAUTH_CLIENT_HINT};

const ADMIN_PAGE: &str = "https://login.tailscale.com/admin/services";
const APPROVAL_HINT: &str =
    "approve this node as its host, or add it to `autoApprovers` in the tailnet policy";

#[derive(Clone, Default, PartialEq)]
pub struct ServiceState {
    pub is_open: bool,
    pub is_public: bool,
    /// The address of the Service's listener, or the bind error. It is set from opening until the
    /// last response is sent.
    pub target: Option<Result<SocketAddr, String>>,
    pub definition: DefinitionState,
    pub certificate: CertificateState,
    /// How many certificates have been imported from another server.
    pub import_count: u64,
    /// `None` unless the daemon is running and `advertising` has processed the Service.
    pub serve_status: Option<ServeStatus>,
}

#[derive(Clone, Default, PartialEq)]
pub enum DefinitionState {
    /// Only an OAuth client can look the definition up.
    #[default]
    Unknown,
    /// The OAuth client has not looked it up yet.
    Pending,
    Exists,
    /// Created by another tspages, whose control plane has this name.
    OwnedByOther(String),
    Failed(String),
}

impl DefinitionState {
    pub fn is_known(&self) -> bool {
        matches!(self, Self::Exists | Self::OwnedByOther(_))
    }
}

#[derive(Clone, Default, PartialEq)]
pub enum CertificateState {
    #[default]
    Pending,
    /// A replica has no valid certificate from the primary yet.
    AwaitingPrimary,
    Failed(String),
    Valid,
}

/// The outcome of configuring a Service in the daemon.
#[derive(Clone, PartialEq)]
pub enum ServeStatus {
    Rejected(ServiceError),
    Configured(ServeEntry),
}

#[derive(Clone, PartialEq)]
pub struct ServeEntry {
    pub dns_name: String,
    pub may_order_certificate: bool,
    pub is_advertised: bool,
    pub is_approved: bool,
}

/// Each message continues "the Service svc:NAME". See [`Self::message_for`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ServiceError {
    #[error("is being set up")]
    Starting,
    #[error(
        "cannot listen on loopback ({0}); each Service needs a file descriptor, so raise the limit on open files"
    )]
    BindFailed(String),
    #[error(
        "cannot be hosted by a node without a tag; join with a tagged auth key, or tag the node at \
         https://login.tailscale.com/admin/machines"
    )]
    Untagged,
    #[error(
        "has the name of this server's node; rename the site, or change tailscale.node_name (TSPAGES_NODE_NAME)"
    )]
    NameConflictsWithNode,
    #[error(
        "is already served by something else on this tailscaled; rename the site, or free it with `tailscale serve clear`"
    )]
    AlreadyServed,
    #[error(
        "belongs to the tspages whose control plane is svc:{0}; rename the site, or if that server is gone, \
         remove the Service at {ADMIN_PAGE}"
    )]
    OwnedByOther(String),
    #[error(
        "is not defined on the tailnet, or not approved for this node; define it with the port tcp:443 at \
         {ADMIN_PAGE}, and {APPROVAL_HINT}; it then starts automatically"
    )]
    NotDefined,
    #[error(
        "cannot be defined, which will be tried again ({0}); {OAUTH_CLIENT_HINT}, or define it at {ADMIN_PAGE}"
    )]
    DefinitionFailed(String),
    #[error(
        "is defined, but not approved for this node; at {ADMIN_PAGE}, {APPROVAL_HINT}; it then starts automatically"
    )]
    NotApproved,
    #[error("is not advertised yet: {0}")]
    Certificate(NodeError),
    #[error(
        "is not advertised until the primary has sent a valid certificate; if this persists, see the site's health there"
    )]
    AwaitingPrimaryCertificate,
}

impl ServiceError {
    pub fn message_for(&self, name: &SiteName) -> String {
        format!("the Service svc:{name} {self}")
    }

    /// Whether the error persists until the operator acts, unless an approval is already on its
    /// way.
    pub fn needs_operator(&self) -> bool {
        !matches!(self, Self::Starting | Self::Certificate(_) | Self::AwaitingPrimaryCertificate)
    }
}

impl ServiceState {
    /// Whether the Service is open, or closed and still sending responses.
    pub fn is_in_use(&self) -> bool {
        self.is_open || matches!(self.target, Some(Ok(_)))
    }

    pub fn entry(&self) -> Option<&ServeEntry> {
        match &self.serve_status {
            Some(ServeStatus::Configured(entry)) => Some(entry),
            _ => None,
        }
    }

    /// The first reason why visitors cannot reach the Service, assuming that the node is up.
    pub fn error(&self) -> Option<ServiceError> {
        let entry = match (&self.target, &self.serve_status) {
            (Some(Err(error)), _) => return Some(ServiceError::BindFailed(error.clone())),
            (_, Some(ServeStatus::Rejected(error))) => return Some(error.clone()),
            (Some(Ok(_)), Some(ServeStatus::Configured(entry))) => entry,
            _ => return Some(ServiceError::Starting),
        };
        if !entry.is_approved {
            return Some(self.approval_error(entry));
        }
        self.certificate_error().or((!entry.is_advertised).then_some(ServiceError::Starting))
    }

    /// A tailnet may delay approval until the Service is advertised, so anything that prevents
    /// advertising is reported first.
    fn approval_error(&self, entry: &ServeEntry) -> ServiceError {
        match &self.definition {
            _ if entry.may_order_certificate && !entry.is_advertised => {
                self.certificate_error().unwrap_or(ServiceError::Starting)
            }
            _ if entry.may_order_certificate => ServiceError::NotApproved,
            DefinitionState::Unknown => ServiceError::NotDefined,
            DefinitionState::Pending | DefinitionState::OwnedByOther(_) => ServiceError::Starting,
            DefinitionState::Exists => ServiceError::NotApproved,
            DefinitionState::Failed(error) => ServiceError::DefinitionFailed(error.clone()),
        }
    }

    fn certificate_error(&self) -> Option<ServiceError> {
        match &self.certificate {
            CertificateState::Pending => {
                Some(ServiceError::Certificate(NodeError::AwaitingCertificate))
            }
            CertificateState::AwaitingPrimary => Some(ServiceError::AwaitingPrimaryCertificate),
            CertificateState::Failed(error) => {
                Some(ServiceError::Certificate(NodeError::CertificateFailed(error.clone())))
            }
            CertificateState::Valid => None,
        }
    }
}
