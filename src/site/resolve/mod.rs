//! From a URL to an answer: a pure function of the deployment and the request.

#[cfg(test)]
mod properties;
#[cfg(test)]
mod tests;
mod tidy;

use std::borrow::Cow;

use http::{HeaderMap, HeaderName, StatusCode};

use super::media::{Media, Role};
use crate::routing::url::{self, Origin};
use crate::routing::{Asked, Found, FoundBy, RESERVED_FOLDER, SiteConfig};

pub const MAX_URL_BYTES: usize = 16 * 1024;
pub const FETCH_DESTINATION: HeaderName = HeaderName::from_static("sec-fetch-dest");
/// At worst a visitor follows twice this many redirects, and browsers give up at 20.
const MAX_HOPS: usize = 9;

/// The names in a deployment. They have no leading slash.
pub trait Files {
    fn has(&self, name: &str) -> bool;
    fn has_under(&self, folder: &str) -> bool;
}

#[derive(Clone, Copy)]
pub struct Site<'a> {
    pub files: &'a dyn Files,
    pub config: &'a SiteConfig,
}

pub struct Visit<'a> {
    /// The path as it was sent.
    spelling: &'a str,
    /// The path, decoded.
    pub path: Cow<'a, str>,
    query: &'a str,
    /// Whichever of these is read must be on the list in `repeats`.
    pub headers: &'a HeaderMap,
    pub origin: Option<&'a Origin>,
}

/// Paths here are decoded, and start with a slash.
#[derive(Debug, PartialEq, Eq)]
pub enum Answer {
    File {
        status: StatusCode,
        path: String,
    },
    Redirect {
        status: StatusCode,
        location: String,
    },
    Listing {
        folder: String,
    },
    /// An error that the site has no page for.
    Error(StatusCode),
}

/// What the deployment holds at a path.
enum Place {
    File(Found),
    Listing(String),
    Nothing,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Redirecting {
    Freely,
    ByRulesOnly,
    Never,
}

/// Rules and settings can send a visitor in circles, alone or together. So a redirect is followed here first,
/// and if it never arrives, the request is answered with fewer kinds of redirect.
pub fn resolve(site: Site, visit: &Visit) -> Answer {
    for redirecting in [Redirecting::Freely, Redirecting::ByRulesOnly] {
        let answer = site.answer(visit, redirecting);
        if site.arrives(&answer, visit, redirecting, MAX_HOPS) {
            return answer;
        }
    }
    site.answer(visit, Redirecting::Never)
}

impl Site<'_> {
    fn answer(self, visit: &Visit, redirecting: Redirecting) -> Answer {
        if visit.spelling.len() + visit.query.len() > MAX_URL_BYTES {
            return Answer::Error(StatusCode::URI_TOO_LONG);
        }
        if let Some(normal) = tidy::normal_form(visit.spelling) {
            return visit.moved_to(normal);
        }
        if visit.path[1..].starts_with(RESERVED_FOLDER) {
            return Answer::Error(StatusCode::NOT_FOUND);
        }
        let place = self.locate(&visit.path);
        if let Some(answer) = self.by_rule(visit, matches!(place, Place::File(_)), redirecting) {
            return answer;
        }
        if redirecting == Redirecting::Freely
            && let Some(preferred) = tidy::preferred_form(self, visit.spelling, &place)
        {
            return visit.moved_to(preferred);
        }
        match place {
            Place::File(found) => Answer::File { status: StatusCode::OK, path: found.path },
            Place::Listing(folder) => Answer::Listing { folder },
            Place::Nothing => self.single_page_app(visit).unwrap_or_else(|| self.not_found()),
        }
    }

    fn locate(self, path: &str) -> Place {
        let found = self.find(path);
        let outranks_listing = |found: &Found| !path.ends_with('/') || found.by == FoundBy::Folder;
        if self.config.options.directory_listing && !found.as_ref().is_some_and(outranks_listing) {
            let folder = format!("{}/", path.strip_suffix('/').unwrap_or(path));
            if !folder[1..].starts_with(RESERVED_FOLDER) && self.files.has_under(&folder[1..]) {
                return Place::Listing(folder);
            }
        }
        found.map_or(Place::Nothing, Place::File)
    }

    fn find(self, path: &str) -> Option<Found> {
        self.config
            .options
            .find(path, &|name| !name.starts_with(RESERVED_FOLDER) && self.files.has(name))
    }

    fn by_rule(self, visit: &Visit, file_exists: bool, redirecting: Redirecting) -> Option<Answer> {
        self.config.redirects.matching(visit.asked(), file_exists).find_map(|(rule, location)| {
            let status = rule.status;
            let destination = visit.following(&location);
            if status.is_redirection() {
                let stays = destination.is_some_and(|next| {
                    next.path == visit.path && next.query == url::mend(visit.query)
                });
                return (!stays && redirecting != Redirecting::Never)
                    .then_some(Answer::Redirect { status, location });
            }
            let Some(Found { path, .. }) = self.find(&destination?.path) else {
                let is_a_miss = matches!(status, StatusCode::OK | StatusCode::NOT_FOUND);
                return Some(if is_a_miss { self.not_found() } else { Answer::Error(status) });
            };
            let is_app_page = rule.is_fallback() && Media::of(&path).role == Role::Page;
            (!is_app_page || file_exists || visit.could_be_a_route())
                .then_some(Answer::File { status, path })
        })
    }

    fn single_page_app(self, visit: &Visit) -> Option<Answer> {
        let applies = self.config.options.spa_routing && visit.could_be_a_route();
        applies
            .then(|| self.find("/"))?
            .map(|home| Answer::File { status: StatusCode::OK, path: home.path })
    }

    fn not_found(self) -> Answer {
        let (status, page) = (StatusCode::NOT_FOUND, &self.config.options.not_found_page);
        if self.files.has(page) {
            Answer::File { status, path: format!("/{page}") }
        } else {
            Answer::Error(status)
        }
    }

    fn arrives(
        self,
        answer: &Answer,
        visit: &Visit,
        redirecting: Redirecting,
        hops: usize,
    ) -> bool {
        let Answer::Redirect { location, .. } = answer else { return true };
        let Some(next) = visit.following(location) else { return true };
        hops > 0 && self.arrives(&self.answer(&next, redirecting), &next, redirecting, hops - 1)
    }

    /// Whether the path is simply absent: no file is there, and no rule overrules files there.
    pub fn lacks(self, visit: &Visit) -> bool {
        self.find(&visit.path).is_none()
            && self.config.redirects.matching(visit.asked(), true).next().is_none()
    }
}

impl<'a> Visit<'a> {
    pub fn new(
        spelling: &'a str,
        query: &'a str,
        headers: &'a HeaderMap,
        origin: Option<&'a Origin>,
    ) -> Self {
        Self { spelling, path: url::decode(spelling), query, headers, origin }
    }

    fn asked(&self) -> Asked<'_> {
        Asked { path: &self.path, query: self.query, headers: self.headers, origin: self.origin }
    }

    /// The visit that a browser would make next, if `location` is on this site.
    fn following<'b>(&'b self, location: &'b str) -> Option<Visit<'b>> {
        let local = match Origin::split(location) {
            Some((origin, rest)) if Some(&origin) == self.origin => rest,
            _ if location.starts_with('/') && !location.starts_with("//") => location,
            _ => return None,
        };
        let sent = local.split('#').next()?;
        let (spelling, query) = sent.split_once('?').unwrap_or((sent, ""));
        Some(Visit::new(
            if spelling.is_empty() { "/" } else { spelling },
            query,
            self.headers,
            self.origin,
        ))
    }

    /// A missing script must fail as one, not arrive as HTML. But a browser that opens
    /// `/packages/chart.js` in a tab says so, and then wants the app.
    fn could_be_a_route(&self) -> bool {
        matches!(Media::of(&self.path).role, Role::Page | Role::Other)
            || self.headers.get(FETCH_DESTINATION).is_some_and(|wanted| wanted == "document")
    }

    fn moved_to(&self, mut spelling: String) -> Answer {
        if !self.query.is_empty() {
            spelling.extend(["?", self.query]);
        }
        Answer::Redirect {
            status: StatusCode::MOVED_PERMANENTLY,
            location: url::mend(&spelling).into_owned(),
        }
    }
}
