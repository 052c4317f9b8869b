//! The data for `control/layout.html`, which every dashboard page extends.

use super::{Flash, NavLink};
use crate::control::ControlState;
use crate::names::SiteName;
use crate::network::Address;

pub struct Layout {
    pub title: String,
    pub user: String,
    pub sections: Vec<NavLink>,
    pub site: Option<SiteHeader>,
    pub flash: Option<Flash>,
    pub feed: Option<String>,
    /// The content of the stylesheets, for a caller who is not allowed to fetch `/assets/`.
    pub inline_style: Option<String>,
    pub show_footer: bool,
}

/// The header of each of a site's pages. It has the `<h1>`.
pub struct SiteHeader {
    pub name: SiteName,
    pub state: SiteState,
    pub tabs: Vec<NavLink>,
}

/// What a site's address line and badges show.
pub struct SiteState {
    pub address: Address,
    pub is_live: bool,
    pub is_public: bool,
}

impl SiteState {
    pub fn of(site: &SiteName, app: &ControlState) -> Self {
        Self {
            address: app.network.address(site),
            is_live: app
                .store
                .catalog
                .site(site)
                .is_some_and(|live| live.deployment_id().is_some()),
            is_public: app.store.catalog.is_public(site),
        }
    }

    /// The site's URL without the scheme and the final slash.
    pub fn host(&self) -> &str {
        self.address.url.as_deref().and_then(|url| url.split('/').nth(2)).unwrap_or_default()
    }
}
