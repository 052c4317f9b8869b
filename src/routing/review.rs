//! Upload warnings that depend on more than the text of the settings: on the deployment's files,
//! the site's host, and whether the site is public.

use http::{HeaderMap, StatusCode};

use super::warnings::Warnings;
use super::{FileSet, Resolution, Resolver, SiteConfig, SiteRequest, url};
use crate::config::abridge::quote;

/// Where static site generators put their output.
const BUILD_FOLDERS: [&str; 7] = ["dist", "build", "_site", "site", "out", "public", "docs"];

/// Config files of other hosting services, each with advice.
const FOREIGN_CONFIG_FILES: [(&str, &str); 3] = [
    ("netlify.toml", "move its redirects and headers to _redirects and _headers"),
    ("vercel.json", "move its redirects and headers to _redirects and _headers"),
    ("_worker.js", "tspages runs no code, so leave it out"),
];

/// What the review needs to know about a deployment, besides its settings.
pub struct Surroundings<'a> {
    pub has_file: &'a (dyn Fn(&str) -> bool + Sync),
    /// The site's host name, if it is known.
    pub host: Option<&'a str>,
    pub public: bool,
}

impl FileSet for Surroundings<'_> {
    fn has_file(&self, name: &str) -> bool {
        (self.has_file)(name)
    }

    /// The only folder that the review resolves is the root.
    fn has_folder(&self, prefix: &str) -> bool {
        prefix.is_empty()
    }
}

pub fn warnings(config: &SiteConfig, site: &Surroundings) -> Vec<String> {
    let mut warnings = Warnings::default();
    check_pages(config, site, &mut warnings);
    for (name, advice) in FOREIGN_CONFIG_FILES.into_iter().filter(|(name, _)| site.has_file(name)) {
        warnings
            .add(format_args!("{name} has no effect here, and is served like any file; {advice}"));
    }
    check_redirects(config, site, &mut warnings);
    check_headers(config, site, &mut warnings);
    warnings.finish()
}

fn check_pages(config: &SiteConfig, site: &Surroundings, warnings: &mut Warnings) {
    let options = &config.options;
    if is_home_page_missing(config, site) {
        let (page, advice) = (&options.index_page, missing_home_page_advice(site));
        warnings.add(format_args!(
            "there is no {page} at the top of the site, so its home page is a 404; {advice}"
        ));
    }
    if config.sets_not_found_page() && !site.has_file(&options.not_found_page) {
        let page = quote(&options.not_found_page);
        warnings
            .add(format_args!("tspages.toml: not_found_page is {page}, but there is no such file"));
    }
}

/// Whether `/` has no index page, and no rule or listing answers in its place. The site's scheme
/// is not known here, so this must hold for both.
fn is_home_page_missing(config: &SiteConfig, site: &Surroundings) -> bool {
    ["http", "https"].into_iter().all(|scheme| {
        let resolver = Resolver::new(site, config, || Some(format!("{scheme}://{}", site.host?)));
        let is_not_found = matches!(
            resolver.resolve(&SiteRequest::new("/", "", &HeaderMap::new())),
            Resolution::Error(StatusCode::NOT_FOUND)
                | Resolution::File { status: StatusCode::NOT_FOUND, .. }
        );
        is_not_found && resolver.file_at("/").is_none()
    })
}

fn missing_home_page_advice(site: &Surroundings) -> String {
    let has = site.has_file;
    let built = BUILD_FOLDERS.into_iter().find(|folder| has(&format!("{folder}/index.html")));
    let misspelled =
        ["Index.html", "INDEX.HTML", "index.html.txt"].into_iter().find(|name| has(name));
    if let Some(name) = misspelled {
        format!("rename `{name}`")
    } else if let Some(folder) = built {
        format!("if the built site is in `{folder}/`, deploy that folder")
    } else if has("index.md") || has("README.md") {
        "Markdown is rendered only when sent as one file, so build the site first".into()
    } else {
        "add one, or set index_page or directory_listing in tspages.toml".into()
    }
}

fn check_redirects(config: &SiteConfig, site: &Surroundings, warnings: &mut Warnings) {
    // Finding a file does not depend on the site's URL.
    let resolver = Resolver::new(site, config, || None);
    for rule in config.redirects.rules() {
        let Some(line) = rule.line else { continue };
        let location = format_args!("_redirects line {line}");
        if let Some(reason) = rule.origin.as_ref().and_then(|it| host_mismatch(&it.host, site)) {
            warnings.skipped(location, reason);
        } else if !rule.forced
            && let Some(file) = rule.source.exact().and_then(|path| resolver.file_at(path))
        {
            let (file, status) = (quote(&file), rule.status.as_u16());
            warnings.add(format_args!(
                "{location}: the file {file} hides this rule; write `{status}!` to let the rule win"
            ));
        } else if let Some(path) = rule.fixed_rewrite_path()
            && resolver.file_at(&path).is_none()
        {
            let path = quote(&path);
            warnings.add(format_args!(
                "{location}: there is no file at {path}, so this rule gives a 404"
            ));
        }
    }
}

fn check_headers(config: &SiteConfig, site: &Surroundings, warnings: &mut Warnings) {
    for block in config.headers.blocks() {
        if let Some(reason) = block.host.as_ref().and_then(|host| host_mismatch(host, site)) {
            warnings.skipped(&block.location, reason);
        } else if !site.public && block.allows_any_origin() {
            warnings.add(format_args!(
                "{}: `Access-Control-Allow-Origin: *` is not sent while the site is private, since any web page \
                 could then read it through a member's browser; name the origin instead",
                block.location
            ));
        }
    }
}

/// Why a rule for `host` never applies, if `host` is not the site's.
fn host_mismatch(host: &str, site: &Surroundings) -> Option<String> {
    let is_own = site.host.is_some_and(|own| url::without_port(own).eq_ignore_ascii_case(host));
    (!is_own).then(|| format!("it is for the host {}, which is not this site's", quote(host)))
}
