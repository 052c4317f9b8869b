//! What the frame around a page shows.

use super::navigation::{self, Link};
use super::{Done, Page, assets};
use crate::access::ViewPermit;
use crate::control::Services;
use crate::names::SiteName;
use crate::network::Address;

pub struct Layout {
    pub title: String,
    pub user: String,
    pub sections: Vec<Link>,
    pub site: Option<SiteHead>,
    pub done: Option<Done>,
    pub feed: Option<String>,
    /// The stylesheets themselves, for a caller who may not fetch them.
    pub inline_style: Option<String>,
    pub show_footer: bool,
}

/// The band above each of a site's pages. It has the `<h1>`.
pub struct SiteHead {
    pub name: SiteName,
    pub state: SiteState,
    pub tabs: Vec<Link>,
}

/// A site at a glance.
pub struct SiteState {
    pub address: Address,
    pub is_live: bool,
    pub is_public: bool,
}

impl Page {
    pub fn layout(&self, title: impl Into<String>) -> Layout {
        Layout {
            title: title.into(),
            user: self.caller.identity().actor(),
            sections: navigation::sections(&self.caller, &self.app.checker.file(), self.uri.path()),
            site: None,
            done: self.done(),
            feed: self.feed.clone(),
            inline_style: (!assets::are_open_to(&self.caller)).then(assets::stylesheets_as_text),
            show_footer: !self.app.settings.server.hide_footer,
        }
    }

    /// For a page under `/sites/{site}`: adds the site's name, state and tabs.
    pub fn site_layout(&self, permit: &ViewPermit, title: impl Into<String>) -> Layout {
        let site = permit.site();
        let head = SiteHead {
            name: site.clone(),
            state: SiteState::of(site, &self.app),
            tabs: navigation::tabs(&self.caller, site, self.uri.path()),
        };
        Layout { site: Some(head), ..self.layout(title) }
    }
}

impl SiteState {
    pub fn of(site: &SiteName, app: &Services) -> Self {
        Self {
            address: app.network.address(site),
            is_live: app.store.live(site).is_some_and(|live| live.active().is_some()),
            is_public: app.store.is_public(site),
        }
    }

    /// The address as people say it: without the scheme and the final slash.
    pub fn host(&self) -> &str {
        self.address.url.as_deref().and_then(|url| url.split('/').nth(2)).unwrap_or_default()
    }
}
