//! The sites that the operator allows to be public: `server.public_sites`.

use serde::{Deserialize, Serialize};

use super::{Caller, Denied, VisitPermit};
use crate::names::{SiteName, SitePattern};

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct PublicSites(Vec<SitePattern>);

impl PublicSites {
    pub fn new(patterns: Vec<SitePattern>) -> Self {
        Self(patterns)
    }

    /// A site is public only if its live deployment also asks to be.
    pub fn allows(&self, site: &SiteName) -> bool {
        self.0.iter().any(|pattern| pattern.matches(site))
    }

    /// Admits a visitor to a site's live content: by a grant, or because the site is public.
    pub fn admit(
        &self,
        caller: &Caller,
        site: &SiteName,
        asks_to_be_public: bool,
    ) -> Result<VisitPermit, Denied> {
        let is_public = asks_to_be_public && self.allows(site);
        match caller.may_view(site) {
            Ok(_) => Ok(VisitPermit::new(site.clone(), is_public, true)),
            Err(_) if is_public => Ok(VisitPermit::new(site.clone(), is_public, false)),
            Err(denied) => Err(denied),
        }
    }
}
