//! The one capability checker: for every host, both capability names and both sources of grants.

use std::collections::HashMap;
use std::sync::Arc;

use arc_swap::ArcSwap;
use serde_json::{Value, json};

use super::grant::{Grants, Source};
use super::{APERTURE_CAPABILITY, Caller, Denied, GrantsFile, Identity, Key, VisitPermit};
use crate::names::{SiteName, SitePattern};

/// A peer's application capabilities, as the tailnet policy grants them.
pub type CapMap = HashMap<String, Vec<Value>>;

pub struct Checker {
    capability: Arc<str>,
    public_sites: ArcSwap<Vec<SitePattern>>,
    file: ArcSwap<GrantsFile>,
}

impl Checker {
    pub fn new(capability: &str, public_sites: Vec<SitePattern>) -> Self {
        let public_sites = ArcSwap::from_pointee(public_sites);
        Self { capability: capability.into(), public_sites, file: ArcSwap::default() }
    }

    pub fn capability(&self) -> &str {
        &self.capability
    }

    /// Callers made from now on follow `file`.
    pub fn use_file(&self, file: GrantsFile) {
        self.file.store(Arc::new(file));
    }

    /// The version in force; an empty one if there is no file.
    pub fn file(&self) -> Arc<GrantsFile> {
        self.file.load_full()
    }

    pub fn public_sites(&self) -> Arc<Vec<SitePattern>> {
        self.public_sites.load_full()
    }

    /// For a replica, which follows its primary's.
    pub fn use_public_sites(&self, patterns: Vec<SitePattern>) {
        self.public_sites.store(Arc::new(patterns));
    }

    /// A tailnet peer has the union of what the grants file and the tailnet policy give it, in that order.
    pub fn peer(&self, _: Key<Caller>, identity: Identity, capabilities: &CapMap) -> Caller {
        let mut grants = Grants::default();
        for from_file in self.file.load().grants_of(&identity) {
            grants.merge(from_file);
        }
        let [pages, aperture] = [self.capability(), APERTURE_CAPABILITY]
            .map(|name| capabilities.get(name).map_or(&[][..], Vec::as_slice));
        grants.merge(&Grants::parse(pages, aperture, Source::TailnetPolicy));
        Caller::new(identity, grants, Some(self.capability.clone()))
    }

    /// Whether the operator lets `site` be public. It is only if its live deployment also asks to be.
    pub fn allows_public(&self, site: &SiteName) -> bool {
        self.public_sites.load().iter().any(|pattern| pattern.matches(site))
    }

    /// Lets a visitor at a site's live content: by a grant, or because the site is public.
    pub fn admit(
        &self,
        caller: &Caller,
        site: &SiteName,
        asks_to_be_public: bool,
    ) -> Result<VisitPermit, Denied> {
        let is_public = asks_to_be_public && self.allows_public(site);
        match caller.may_view(site) {
            Ok(_) => Ok(VisitPermit::new(site.clone(), is_public, true)),
            Err(_) if is_public => Ok(VisitPermit::new(site.clone(), is_public, false)),
            Err(denied) => Err(denied),
        }
    }
}

impl Caller {
    pub fn anonymous(_: Key<Self>) -> Self {
        Self::new(Identity::Anonymous, Grants::default(), None)
    }

    pub fn local_operator(_: Key<Self>) -> Self {
        let everything = Grants::parse(
            &[json!({"access": "admin"})],
            &[json!({"role": "admin", "models": "**", "connectors": ["**"]})],
            Source::LocalMode,
        );
        Self::new(Identity::LocalOperator, everything, None)
    }
}
