//! What is known about one Service, and what that means for its operator. No I/O.

use std::net::SocketAddr;

use crate::names::SiteName;
use crate::network::node::{self, CHECK_CLIENT};

const ADMIN_PAGE: &str = "https://login.tailscale.com/admin/services";
const APPROVE: &str =
    "approve this node as its host, or add it to `autoApprovers` in the tailnet policy";

#[derive(Clone, Default, PartialEq)]
pub struct State {
    pub is_open: bool,
    pub is_public: bool,
    /// Where we listen for it, from opening until the last response, or why we cannot.
    pub target: Option<Result<SocketAddr, String>>,
    pub definition: Definition,
    pub certificate: Certified,
    /// How many certificates have been handed in.
    pub handed_in: u64,
    /// `None` unless the daemon is running and knows of the Service.
    pub standing: Option<Standing>,
}

#[derive(Clone, Default, PartialEq)]
pub enum Definition {
    /// Only an OAuth client can look.
    #[default]
    Unknown,
    /// The OAuth client has yet to look.
    Pending,
    Exists,
    /// The control plane of this name made it.
    Anothers(String),
    Failed(String),
}

impl Definition {
    pub fn is_known(&self) -> bool {
        matches!(self, Self::Exists | Self::Anothers(_))
    }
}

#[derive(Clone, Default, PartialEq)]
pub enum Certified {
    #[default]
    NotYet,
    /// A replica's `NotYet`.
    NotHandedIn,
    Failed(String),
    Yes,
}

/// What the daemon and the tailnet make of a Service.
#[derive(Clone, PartialEq)]
pub enum Standing {
    Unusable(Problem),
    Offered(Offer),
}

#[derive(Clone, PartialEq)]
pub struct Offer {
    pub dns_name: String,
    pub may_order_certificate: bool,
    pub is_advertised: bool,
    pub is_approved: bool,
}

/// Each follows the Service's name.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Problem {
    #[error("is being set up")]
    Starting,
    #[error(
        "cannot listen on loopback ({0}); each Service takes an open file, so raise that limit"
    )]
    NoListener(String),
    #[error(
        "cannot be hosted by a node without a tag; join with a tagged auth key, or tag the node at \
         https://login.tailscale.com/admin/machines"
    )]
    Untagged,
    #[error(
        "has the name of this server's node; rename the site, or change tailscale.node_name (TSPAGES_NODE_NAME)"
    )]
    NodesName,
    #[error(
        "is already served by something else on this tailscaled; rename the site, or free it with `tailscale serve clear`"
    )]
    Taken,
    #[error(
        "belongs to the tspages whose control plane is svc:{0}; rename the site, or if that server is gone, \
         remove the Service at {ADMIN_PAGE}"
    )]
    Anothers(String),
    #[error(
        "is not defined on the tailnet, or not approved for this node; define it with the port tcp:443 at \
         {ADMIN_PAGE}, and {APPROVE}; it then comes up by itself"
    )]
    NotDefined,
    #[error(
        "cannot be defined, which will be tried again ({0}); {CHECK_CLIENT}, or define it at {ADMIN_PAGE}"
    )]
    CannotDefine(String),
    #[error(
        "is defined, but not approved for this node; at {ADMIN_PAGE}, {APPROVE}; it then comes up by itself"
    )]
    NotApproved,
    #[error("is not advertised yet: {0}")]
    Certificate(node::Problem),
    #[error(
        "is not advertised until the primary has passed on a valid certificate; if this lasts, see the site's health there"
    )]
    NoCertificateHandedIn,
}

impl Problem {
    pub fn of(&self, name: &SiteName) -> String {
        format!("the Service svc:{name} {self}")
    }

    /// Whether it lasts until somebody does something, unless the tailnet's answer is still on its way.
    pub fn needs_a_person(&self) -> bool {
        !matches!(self, Self::Starting | Self::Certificate(_) | Self::NoCertificateHandedIn)
    }
}

impl State {
    /// Also while the responses of a closed site are finishing.
    pub fn is_in_use(&self) -> bool {
        self.is_open || matches!(self.target, Some(Ok(_)))
    }

    pub fn offer(&self) -> Option<&Offer> {
        match &self.standing {
            Some(Standing::Offered(offer)) => Some(offer),
            _ => None,
        }
    }

    /// The first thing that stands between the Service and its visitors, given a node that is up.
    pub fn problem(&self) -> Option<Problem> {
        let offer = match (&self.target, &self.standing) {
            (Some(Err(error)), _) => return Some(Problem::NoListener(error.clone())),
            (_, Some(Standing::Unusable(problem))) => return Some(problem.clone()),
            (Some(Ok(_)), Some(Standing::Offered(offer))) => offer,
            _ => return Some(Problem::Starting),
        };
        if !offer.is_approved {
            return Some(self.why_not_approved(offer));
        }
        self.certificate_problem().or((!offer.is_advertised).then_some(Problem::Starting))
    }

    /// A tailnet may hold its approval back until the Service is advertised, so what keeps us from
    /// advertising comes first.
    fn why_not_approved(&self, offer: &Offer) -> Problem {
        match &self.definition {
            _ if offer.may_order_certificate && !offer.is_advertised => {
                self.certificate_problem().unwrap_or(Problem::Starting)
            }
            _ if offer.may_order_certificate => Problem::NotApproved,
            Definition::Unknown => Problem::NotDefined,
            Definition::Pending | Definition::Anothers(_) => Problem::Starting,
            Definition::Exists => Problem::NotApproved,
            Definition::Failed(error) => Problem::CannotDefine(error.clone()),
        }
    }

    fn certificate_problem(&self) -> Option<Problem> {
        match &self.certificate {
            Certified::NotYet => Some(Problem::Certificate(node::Problem::AwaitingCertificate)),
            Certified::NotHandedIn => Some(Problem::NoCertificateHandedIn),
            Certified::Failed(error) => {
                Some(Problem::Certificate(node::Problem::NoCertificate(error.clone())))
            }
            Certified::Yes => None,
        }
    }
}
