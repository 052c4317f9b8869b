//! What dashboard pages are built from. A handler takes a [`Page`], and answers with it:
//!
//! ```ignore
//! if page.wants_json() {
//!     return Ok(page.json(list));
//! }
//! Ok(page.html(&ListPage { layout: page.layout("Things"), list }))
//! ```
//!
//! The template extends `control/layout.html`, and has the macros of `control/ui.html` as `ui::`.
//! The policy forbids inline scripts and `style` attributes.

pub mod assets;
mod chart;
mod done;
mod human;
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
pub use self::chart::{Chart, Layer};
pub use self::done::Done;
pub use self::human::{HumanNumber, HumanTime};
pub use self::icons::icon;
pub use self::layout::{Layout, SiteState};
pub use self::navigation::Link;
pub use self::paging::{PageQuery, Paging};
pub use self::ranking::{Rank, Ranking};
use super::Services;
use super::json::Json;
use crate::access::Caller;
use crate::web::{Format, HttpError, PLAIN_PAGE_POLICY};

pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// A request for a page, or for its JSON twin.
#[derive(Clone)]
pub struct Page {
    app: Arc<Services>,
    caller: Arc<Caller>,
    format: Format,
    /// Without any `.json`.
    uri: Uri,
    feed: Option<String>,
}

#[derive(Template)]
#[template(path = "control/problem.html")]
struct ProblemPage {
    layout: Layout,
    explanation: String,
    way_back: String,
}

impl Page {
    pub(super) fn new(app: Arc<Services>, caller: Arc<Caller>, format: Format, uri: Uri) -> Self {
        Self { app, caller, format, uri, feed: None }
    }

    /// Whoever does not ask for JSON gets HTML, curl included.
    pub fn wants_json(&self) -> bool {
        self.format == Format::Json
    }

    /// Names the page's Atom feed, in the HTML and in the twin's `Link` header.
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
        let policy = (!assets::are_open_to(&self.caller))
            .then_some([(CONTENT_SECURITY_POLICY, PLAIN_PAGE_POLICY)]);
        match template.render() {
            Ok(html) => (policy, Html(html)).into_response(),
            Err(error) => HttpError::internal(error).into_response(),
        }
    }

    /// This page's address with one query parameter changed, or left out if `value` is empty.
    /// Any other change leads back to the first page of the list.
    pub fn href_with(&self, name: &str, value: &str) -> String {
        let pairs = form_urlencoded::parse(self.uri.query().unwrap_or_default().as_bytes());
        let mut query = form_urlencoded::Serializer::new(String::new());
        query.extend_pairs(pairs.filter(|(key, _)| ![name, "page", "done"].contains(&&**key)));
        if !value.is_empty() {
            query.append_pair(name, value);
        }
        format!("{}?{}", self.uri.path(), query.finish()).trim_end_matches('?').to_owned()
    }

    /// Links for `<nav class="choices">`: one to each label and value of the query parameter `name`.
    pub fn choices(&self, name: &str, current: &str, options: &[(&str, &str)]) -> Vec<Link> {
        let link = |&(label, value): &(&str, &str)| Link {
            label: label.to_owned(),
            href: self.href_with(name, value),
            is_current: value == current,
        };
        options.iter().map(link).collect()
    }

    /// A browser gets the problem within the dashboard, if the caller may open that.
    pub(super) fn explain(&self, problem: &HttpError) -> Response {
        if self.format != Format::Page || !assets::are_open_to(&self.caller) {
            return problem.render(self.format);
        }
        let page = ProblemPage {
            layout: self.layout(problem.status().canonical_reason().unwrap_or("Error")),
            explanation: problem.explanation(),
            way_back: self.way_back(),
        };
        (problem.status(), self.html(&page)).into_response()
    }

    /// The site that the request was about, if the caller has a page for it.
    fn way_back(&self) -> String {
        let name = self.uri.path().strip_prefix("/sites/").and_then(|rest| rest.split('/').next());
        let site = name.and_then(|name| name.parse().ok()).filter(|site| {
            self.caller.may_deploy(site).is_ok() && self.app.store.live(site).is_some()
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
