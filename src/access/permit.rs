//! Proofs that a check has passed. A higher permit dereferences to the one below it.

use std::ops::Deref;
use std::sync::Arc;

use super::Identity;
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

    /// Whom a change is recorded under.
    pub fn holder(&self) -> &Identity {
        &self.holder
    }
}

impl AdminPermit {
    pub(super) fn new(site: SiteName, holder: Arc<Identity>) -> Self {
        Self(DeployPermit::new(site, holder))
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
