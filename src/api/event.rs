//! The names of audit trail actions and webhook events.

use std::fmt;

/// A kind of change. Each one is an action in the audit trail, and some are webhook events too.
///
/// The strings are stored in the database and sent to webhook receivers, so they never change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum EventName {
    /// An upload was stored, whether or not it went live.
    DeploySuccess,
    DeployActivated,
    DeployFailed,
    DeployDeleted,
    SiteCreated,
    SiteDeleted,
    AnalyticsPurged,
    /// The only event that belongs to no site.
    GrantsSaved,
}

impl EventName {
    /// In the order in which the dashboard lists them.
    pub const ALL: [Self; 8] = [
        Self::DeploySuccess,
        Self::DeployActivated,
        Self::DeployFailed,
        Self::DeployDeleted,
        Self::SiteCreated,
        Self::SiteDeleted,
        Self::AnalyticsPurged,
        Self::GrantsSaved,
    ];

    /// The events that a site's webhook can receive.
    pub const WEBHOOK_EVENTS: [Self; 5] = [
        Self::DeploySuccess,
        Self::DeployFailed,
        Self::DeployActivated,
        Self::SiteCreated,
        Self::SiteDeleted,
    ];

    pub const fn as_str(self) -> &'static str {
        match self {
            Self::DeploySuccess => "deploy.success",
            Self::DeployActivated => "deploy.activated",
            Self::DeployFailed => "deploy.failed",
            Self::DeployDeleted => "deploy.deleted",
            Self::SiteCreated => "site.created",
            Self::SiteDeleted => "site.deleted",
            Self::AnalyticsPurged => "analytics.purged",
            Self::GrantsSaved => "grants.saved",
        }
    }

    /// Returns `None` for a name that this version does not know.
    pub fn parse(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|event| event.as_str() == name)
    }

    pub fn is_webhook_event(self) -> bool {
        Self::WEBHOOK_EVENTS.contains(&self)
    }
}

impl fmt::Display for EventName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}
