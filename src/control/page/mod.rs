//! The building blocks of dashboard pages. A handler extracts a [`Page`], and responds through it:
//!
//! ```text
//! if page.wants_json() {
//!     return Ok(page.json(list));
//! }
//! Ok(page.html(&ListPage { layout: page.layout("Things"), list }))
//! ```
//!
//! The template extends `control/layout.html`, and has the macros of `control/ui.html` as `ui::`.
//! The Content-Security-Policy forbids inline scripts and `style` attributes.

pub mod assets;
mod chart;
mod flash;
mod format;
mod icons;
mod layout;
mod navigation;
mod paging;
mod ranking;

use std::sync::Arc;

use askama::Template;
use axum::extract::FromRequestParts;
use axum::response::{Html, IntoResponse, Response};
use http::Uri;
use http::header::{CONTENT_SECURITY_POLICY, LINK};
use http::request::Parts;
use serde::Serialize;

pub use self::assets::STYLESHEETS;
pub use self::chart::{Chart, ChartSeries};
pub use self::flash::Flash;
pub use self::format::{FormatNumber, FormatTime};
pub use self::icons::icon;
use self::layout::SiteHeader;
pub use self::layout::{Layout, SiteState};
pub use self::navigation::NavLink;
pub use self::paging::{PageQuery, Paging};
pub use self::ranking::{Ranking, RankingRow};
use super::ControlState;
use super::json::Json;
use crate::access::{Caller, ViewPermit};
use crate::store::PageRange;
use crate::web::{Format, HttpError, PLAIN_PAGE_POLICY};

pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// A request for a dashboard page, as HTML or as JSON.
#[derive(Clone)]
pub struct Page {
    app: Arc<ControlState>,
    caller: Arc<Caller>,
    format: Format,
    /// With any `.json` suffix removed.
    uri: Uri,
    feed: Option<String>,
}

#[derive(Template)]
#[template(path = "control/error.html")]
struct DashboardErrorPage {
    layout: Layout,
    error_html: String,
    back_href: String,
}

impl Page {
    pub(super) fn new(
        app: Arc<ControlState>,
        caller: Arc<Caller>,
        format: Format,
        uri: Uri,
    ) -> Self {
        Self { app, caller, format, uri, feed: None }
    }

    /// A client that does not ask for JSON gets HTML. That includes curl.
    pub fn wants_json(&self) -> bool {
        self.format == Format::Json
    }

    /// Names the page's Atom feed, in the HTML and in the JSON response's `Link` header.
    pub fn with_feed(self, href: impl Into<String>) -> Self {
        Self { feed: Some(href.into()), ..self }
    }

    pub fn json(&self, value: impl Serialize) -> Response {
        let alternate = |href, kind| format!("<{href}>; rel=\"alternate\"; type=\"{kind}\"");
        let mut links = vec![alternate(self.uri.path(), "text/html")];
        links.extend(self.feed.as_deref().map(|feed| alternate(feed, "application/atom+xml")));
        ([(LINK, links.join(", "))], Json(value)).into_response()
    }

    pub fn html(&self, template: &impl Template) -> Response {
        let policy = (!assets::are_readable_by(&self.caller))
            .then_some([(CONTENT_SECURITY_POLICY, PLAIN_PAGE_POLICY)]);
        match template.render() {
            Ok(html) => (policy, Html(html)).into_response(),
            Err(error) => HttpError::internal(error).into_response(),
        }
    }

    pub fn layout(&self, title: impl Into<String>) -> Layout {
        Layout {
            title: title.into(),
            user: self.caller.identity().actor(),
            sections: navigation::sections(&self.caller, &self.app.checker.file(), self.uri.path()),
            site: None,
            flash: Flash::from_uri(&self.uri),
            feed: self.feed.clone(),
            inline_style: (!assets::are_readable_by(&self.caller))
                .then(assets::stylesheets_as_text),
            show_footer: !self.app.settings.server.hide_footer,
        }
    }

    /// For a page under `/sites/{site}`: adds the site's name, state and tabs.
    pub fn site_layout(&self, permit: &ViewPermit, title: impl Into<String>) -> Layout {
        let site = permit.site();
        let header = SiteHeader {
            name: site.clone(),
            state: SiteState::of(site, &self.app),
            tabs: navigation::tabs(&self.caller, site, self.uri.path()),
        };
        Layout { site: Some(header), ..self.layout(title) }
    }

    /// Paginates a list of `total` items by the query's `page`.
    pub fn paging(&self, total: usize) -> Paging {
        Paging::new(self, total)
    }

    /// Paginates a query of the store, which counts the items itself.
    pub fn window(&self) -> impl PageRange + Send + use<> {
        let page = self.clone();
        move |total| page.paging(total).range()
    }

    /// This page's address with one query parameter changed, or left out if `value` is empty.
    /// `page` is dropped, so changing a filter goes back to the first page of the list.
    pub fn href_with(&self, name: &str, value: &str) -> String {
        let pairs = form_urlencoded::parse(self.uri.query().unwrap_or_default().as_bytes());
        let mut query = form_urlencoded::Serializer::new(String::new());
        query.extend_pairs(pairs.filter(|(key, _)| ![name, "page", "done"].contains(&&**key)));
        if !value.is_empty() {
            query.append_pair(name, value);
        }
        format!("{}?{}", self.uri.path(), query.finish()).trim_end_matches('?').to_owned()
    }

    /// Links for `<nav class="choices">`: each option is a label, and a value for the query parameter `name`.
    pub fn choices(&self, name: &str, current: &str, options: &[(&str, &str)]) -> Vec<NavLink> {
        let link = |&(label, value): &(&str, &str)| NavLink {
            label: label.to_owned(),
            href: self.href_with(name, value),
            is_current: value == current,
        };
        options.iter().map(link).collect()
    }

    /// Renders an error. A browser gets it inside the dashboard's layout, if the caller may open the dashboard.
    pub(super) fn render_error(&self, error: &HttpError) -> Response {
        if self.format != Format::Page || !assets::are_readable_by(&self.caller) {
            return error.render(self.format);
        }
        let page = DashboardErrorPage {
            layout: self.layout(error.status().canonical_reason().unwrap_or("Error")),
            error_html: error.html_fragment(),
            back_href: self.back_href(),
        };
        (error.status(), error.code_header(), self.html(&page)).into_response()
    }

    /// The page of the site that the request was about, if the caller may open it, or else the list of sites.
    fn back_href(&self) -> String {
        let name = self.uri.path().strip_prefix("/sites/").and_then(|rest| rest.split('/').next());
        let site = name.and_then(|name| name.parse().ok()).filter(|site| {
            self.caller.may_deploy(site).is_ok() && self.app.store.catalog.site(site).is_some()
        });
        site.map_or("/sites".to_owned(), |site| format!("/sites/{site}"))
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Page {
    type Rejection = HttpError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, HttpError> {
        parts.extensions.get().cloned().ok_or_else(|| HttpError::internal("a request has no page"))
    }
}
