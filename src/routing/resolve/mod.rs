//! From a URL to an answer, as a pure function of the deployment and the request.
//!
//! A request goes through these stages, and the first that has an answer wins:
//!
//! 1. A path with `//`, `.` or `..` is redirected to its normal form.
//! 2. The reserved folder is a 404.
//! 3. The first matching redirect or rewrite rule applies. Only a forced rule applies to a path
//!    that has a file.
//! 4. A path is redirected to its canonical form, such as `/about.html` to `/about` (`canonical`).
//! 5. The file or directory listing at the path is served (`lookup`).
//! 6. A single-page app gets its index page, and any other site its 404 page.

mod canonical;
mod lookup;
#[cfg(test)]
mod properties;
#[cfg(test)]
mod tests;

use http::{HeaderMap, StatusCode};

pub use self::lookup::FileSet;
use self::lookup::{Entry, Lookup};
use super::url::{self, Origin};
use super::{FileKind, MediaType, RESERVED_FOLDER, SiteConfig, SiteRequest};

pub const MAX_URL_BYTES: usize = 16 * 1024;
/// Browsers give up after this many redirects.
const MAX_BROWSER_REDIRECTS: usize = 20;
/// A longer chain of redirects counts as a loop. A visitor can be sent along two chains, one for
/// each level of [`Redirecting`] that redirects, and both must fit in [`MAX_BROWSER_REDIRECTS`].
const MAX_CHAIN: usize = 9;

/// Resolves URLs against one deployment.
pub struct Resolver<'a> {
    lookup: Lookup<'a>,
    config: &'a SiteConfig,
    origin: Option<Origin>,
}

/// What a request gets. Paths are decoded, and start with a slash.
#[derive(Debug, PartialEq, Eq)]
pub enum Resolution {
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

/// Which redirects may be sent.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Redirecting {
    RulesAndCanonical,
    RulesOnly,
    Never,
}

impl<'a> Resolver<'a> {
    /// `site_url` gives the site's own URL, or `None` while that is unknown. It is called only if
    /// a rule names a host, so other sites do not pay for it on each request.
    pub fn new(
        files: &'a dyn FileSet,
        config: &'a SiteConfig,
        site_url: impl FnOnce() -> Option<String>,
    ) -> Self {
        let url = config.has_host_rules().then(site_url).flatten();
        let origin = url.and_then(|url| Origin::split(&url).map(|(origin, _)| origin));
        Self { lookup: Lookup { files, options: &config.options }, config, origin }
    }

    /// The site's own origin, if it is known and a rule names a host.
    pub fn origin(&self) -> Option<&Origin> {
        self.origin.as_ref()
    }

    /// Rules and canonical redirects can form a loop, alone or together. So each redirect is
    /// followed here first, and if it loops, the request is resolved with fewer kinds of redirect.
    pub fn resolve(&self, request: &SiteRequest) -> Resolution {
        for redirecting in [Redirecting::RulesAndCanonical, Redirecting::RulesOnly] {
            let resolution = self.resolve_once(request, redirecting);
            if self.ends_within(MAX_CHAIN, &resolution, request, redirecting) {
                return resolution;
            }
        }
        self.resolve_once(request, Redirecting::Never)
    }

    /// Whether the file `name` may be shown by other means than HTTP, such as an MCP tool.
    ///
    /// It may if each of its URLs (`/a/index.html`, `/a/index`, `/a/`) leads a browser to it. One
    /// blocked URL is enough to hide it, because an author who blocks `/a/` means the page and not
    /// one spelling. The browser sends no query, cookie or language, so a file that takes one of
    /// those to reach is hidden too.
    pub fn is_visible(&self, name: &str) -> bool {
        // Without the site's origin, we cannot tell which rules apply.
        if self.origin.is_none() && self.config.redirects.has_host_rules() {
            return false;
        }
        let (own_path, headers) = (format!("/{name}"), HeaderMap::new());
        let leads_to_file = |path: &str| {
            let raw_path = url::encode_path(path);
            let request = SiteRequest::new(&raw_path, "", &headers);
            let end = self.follow(&request, MAX_BROWSER_REDIRECTS);
            matches!(end, Resolution::File { path, .. } if path == own_path)
        };
        leads_to_file(&own_path) && self.lookup.aliases(&own_path).all(leads_to_file)
    }

    /// The name of the file that the decoded `path` stands for, if that file [`Self::is_visible`].
    pub fn visible_file(&self, path: &str) -> Option<String> {
        let mut name = self.lookup.find(path)?.path;
        name.remove(0);
        self.is_visible(&name).then_some(name)
    }

    /// Whether the path has no file and no forced rule.
    pub fn is_vacant(&self, request: &SiteRequest) -> bool {
        self.lookup.find(&request.path).is_none()
            && self.config.redirects.matching(request, self.origin(), true).next().is_none()
    }

    /// The path of the file that the decoded `path` stands for, before any rule applies.
    pub(super) fn file_at(&self, path: &str) -> Option<String> {
        self.lookup.find(path).map(|found| found.path)
    }

    /// Resolves `request`, and follows up to `limit` redirects within the site.
    fn follow(&self, request: &SiteRequest, limit: usize) -> Resolution {
        let resolution = self.resolve(request);
        if let Resolution::Redirect { location, .. } = &resolution
            && limit > 0
            && let Some(next) = request.redirected_to(location, self.origin())
        {
            return self.follow(&next, limit - 1);
        }
        resolution
    }

    /// Whether the chain that starts with `resolution` ends, or leaves the site, within `limit`
    /// redirects.
    fn ends_within(
        &self,
        limit: usize,
        resolution: &Resolution,
        request: &SiteRequest,
        redirecting: Redirecting,
    ) -> bool {
        let Resolution::Redirect { location, .. } = resolution else { return true };
        let Some(next) = request.redirected_to(location, self.origin()) else { return true };
        limit > 0
            && self.ends_within(
                limit - 1,
                &self.resolve_once(&next, redirecting),
                &next,
                redirecting,
            )
    }

    fn resolve_once(&self, request: &SiteRequest, redirecting: Redirecting) -> Resolution {
        if request.raw_path.len() + request.query.len() > MAX_URL_BYTES {
            return Resolution::Error(StatusCode::URI_TOO_LONG);
        }
        if let Some(normal) = canonical::normalize(request.raw_path) {
            return permanent_redirect(normal, request.query);
        }
        if request.path[1..].starts_with(RESERVED_FOLDER) {
            return Resolution::Error(StatusCode::NOT_FOUND);
        }
        let entry = self.lookup.entry(&request.path);
        let file_exists = matches!(entry, Entry::File(_));
        if let Some(resolution) = self.apply_rules(request, file_exists, redirecting) {
            return resolution;
        }
        if redirecting == Redirecting::RulesAndCanonical
            && let Some(canonical) = canonical::canonicalize(self.lookup, request.raw_path, &entry)
        {
            return permanent_redirect(canonical, request.query);
        }
        match entry {
            Entry::File(found) => Resolution::File { status: StatusCode::OK, path: found.path },
            Entry::Listing(folder) => Resolution::Listing { folder },
            Entry::Missing => self.spa_fallback(request).unwrap_or_else(|| self.not_found()),
        }
    }

    fn apply_rules(
        &self,
        request: &SiteRequest,
        file_exists: bool,
        redirecting: Redirecting,
    ) -> Option<Resolution> {
        let mut rules = self.config.redirects.matching(request, self.origin(), file_exists);
        rules.find_map(|(rule, location)| {
            let status = rule.status;
            let target = request.redirected_to(&location, self.origin());
            if status.is_redirection() {
                let redirects_to_itself = target.is_some_and(|target| {
                    target.path == request.path
                        && target.query == url::escape_invalid(request.query)
                });
                return (!redirects_to_itself && redirecting != Redirecting::Never)
                    .then_some(Resolution::Redirect { status, location });
            }
            let Some(path) = self.file_at(&target?.path) else {
                return Some(match status {
                    StatusCode::OK | StatusCode::NOT_FOUND => self.not_found(),
                    _ => Resolution::Error(status),
                });
            };
            let is_spa_page = rule.is_catch_all() && MediaType::of(&path).kind == FileKind::Page;
            (!is_spa_page || file_exists || request.may_be_spa_route())
                .then_some(Resolution::File { status, path })
        })
    }

    fn spa_fallback(&self, request: &SiteRequest) -> Option<Resolution> {
        if !self.config.options.spa_routing || !request.may_be_spa_route() {
            return None;
        }
        Some(Resolution::File { status: StatusCode::OK, path: self.file_at("/")? })
    }

    fn not_found(&self) -> Resolution {
        let (status, page) = (StatusCode::NOT_FOUND, &self.config.options.not_found_page);
        if self.lookup.files.has_file(page) {
            Resolution::File { status, path: format!("/{page}") }
        } else {
            Resolution::Error(status)
        }
    }
}

fn permanent_redirect(mut raw_path: String, query: &str) -> Resolution {
    if !query.is_empty() {
        raw_path.extend(["?", query]);
    }
    Resolution::Redirect {
        status: StatusCode::MOVED_PERMANENTLY,
        location: url::escape_invalid(&raw_path).into_owned(),
    }
}
