//! Where previews are. Each has a name of its own, `LABEL--SITE`, where names are free. Where a name costs a
//! certificate, a site's previews share `preview--SITE`, and a link picks one.

use std::time::Duration;

use super::{Address, Names, Network};
use crate::names::{SHARED_PREVIEW, SiteName};

/// On the shared name, this and a label is the path that picks a preview.
pub const PICK_PATH: &str = "/_tspages/preview/";

impl Network {
    /// Starts or stops the name that the site's previews share, if they share one. Returns at once.
    pub fn offer_previews(&self, site: &SiteName, is_wanted: bool) {
        match self.shared_name(site) {
            Some(name) if is_wanted => self.open(&name, false),
            Some(name) => self.close(&name),
            None => {}
        }
    }

    /// `label` is a preview's name or a deployment's id.
    pub fn preview_address(&self, site: &SiteName, label: &str) -> Address {
        let Some(name) = self.shared_name(site) else {
            let url = site.with_label(label).and_then(|name| self.address(&name).url);
            return Address { url, funnel_problem: None, ..self.address(site) };
        };
        let address = self.address(&name);
        let pick = |root: String| format!("{}{PICK_PATH}{label}/", root.trim_end_matches('/'));
        Address { url: address.url.map(pick), ..address }
    }

    /// Like [`Self::wait_until_ready`].
    pub async fn wait_for_preview(&self, site: &SiteName, label: &str, limit: Duration) -> Address {
        self.wait_until_ready(self.shared_name(site).as_ref().unwrap_or(site), limit).await;
        self.preview_address(site, label)
    }

    fn shared_name(&self, site: &SiteName) -> Option<SiteName> {
        match self.0.names {
            Names::Devices(_) | Names::Services(_) => site.with_label(SHARED_PREVIEW),
            Names::Local(_) | Names::Host(_) => None,
        }
    }
}
