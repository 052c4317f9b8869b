//! Proofs that a check has passed. A higher permit dereferences to the one below it.

use std::ops::Deref;
use std::sync::Arc;

use super::{Identity, Key};
use crate::names::SiteName;

/// May read a site's live content, and nothing else. The public can hold one.
#[derive(Debug)]
pub struct VisitPermit {
    site: SiteName,
    site_is_public: bool,
    has_grant: bool,
}

#[derive(Clone, Debug)]
pub struct ViewPermit {
    site: SiteName,
}

#[derive(Clone, Debug)]
pub struct DeployPermit {
    view: ViewPermit,
    holder: Arc<Identity>,
}

#[derive(Clone, Debug)]
pub struct AdminPermit(DeployPermit);

/// For the server's own work, which no caller asks for: garbage collection, replication, sending webhooks.
#[derive(Clone, Copy, Debug)]
pub struct SystemPermit(());

impl SystemPermit {
    pub fn new(_: Key<Self>) -> Self {
        Self(())
    }
}

impl VisitPermit {
    pub(super) fn new(site: SiteName, site_is_public: bool, has_grant: bool) -> Self {
        Self { site, site_is_public, has_grant }
    }

    pub fn site(&self) -> &SiteName {
        &self.site
    }

    pub fn site_is_public(&self) -> bool {
        self.site_is_public
    }

    /// False for someone who is let in only because the site is public.
    pub fn has_grant(&self) -> bool {
        self.has_grant
    }
}

impl ViewPermit {
    pub(super) fn new(site: SiteName) -> Self {
        Self { site }
    }

    pub fn site(&self) -> &SiteName {
        &self.site
    }
}

impl DeployPermit {
    pub(super) fn new(site: SiteName, holder: Arc<Identity>) -> Self {
        Self { view: ViewPermit::new(site), holder }
    }

    /// The identity that the audit trail records for a change.
    pub fn holder(&self) -> &Identity {
        &self.holder
    }
}

impl AdminPermit {
    pub(super) fn new(site: SiteName, holder: Arc<Identity>) -> Self {
        Self(DeployPermit::new(site, holder))
    }
}

impl From<&ViewPermit> for VisitPermit {
    /// Treats the site as private, so that the response is not marked for shared caches.
    fn from(permit: &ViewPermit) -> Self {
        Self::new(permit.site.clone(), false, true)
    }
}

impl Deref for DeployPermit {
    type Target = ViewPermit;

    fn deref(&self) -> &ViewPermit {
        &self.view
    }
}

impl Deref for AdminPermit {
    type Target = DeployPermit;

    fn deref(&self) -> &DeployPermit {
        &self.0
    }
}
