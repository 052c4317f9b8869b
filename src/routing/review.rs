//! Warnings that take more than the text of the settings: the files, the host, and whether the site is public.

use super::redirects::Rule;
use super::warnings::Warnings;
use super::{SiteConfig, url};
use crate::config::abridge::quote;

/// Where generators put a built site.
const BUILD_FOLDERS: [&str; 7] = ["dist", "build", "_site", "site", "out", "public", "docs"];

/// Files that other hosts act on, and what to do about each.
const FOR_OTHER_HOSTS: [(&str, &str); 3] = [
    ("netlify.toml", "move its redirects and headers to _redirects and _headers"),
    ("vercel.json", "move its redirects and headers to _redirects and _headers"),
    ("_worker.js", "tspages runs no code, so leave it out"),
];

/// What surrounds a deployment's settings.
pub struct Surroundings<'a> {
    pub has_file: &'a dyn Fn(&str) -> bool,
    pub host: Option<&'a str>,
    pub public: bool,
}

impl SiteConfig {
    pub fn review(&self, site: &Surroundings) -> Vec<String> {
        let mut warnings = Warnings::default();
        self.review_pages(site, &mut warnings);
        for (name, remedy) in FOR_OTHER_HOSTS.into_iter().filter(|(name, _)| (site.has_file)(name))
        {
            warnings.add(format_args!(
                "{name} has no effect here, and is served like any file; {remedy}"
            ));
        }
        self.review_redirects(site, &mut warnings);
        self.review_headers(site, &mut warnings);
        warnings.finish()
    }

    fn review_pages(&self, site: &Surroundings, warnings: &mut Warnings) {
        let options = &self.options;
        let rule_answers = || self.redirects.rules().iter().any(Rule::answers_home);
        let has_home = options.find("/", site.has_file).is_some();
        if !has_home && !options.directory_listing && !rule_answers() {
            let (page, remedy) = (&options.index_page, remedy_for_no_home(site));
            warnings.add(format_args!(
                "there is no {page} at the top of the site, so its home page is a 404; {remedy}"
            ));
        }
        if self.names_a_not_found_page && !(site.has_file)(&options.not_found_page) {
            let page = quote(&options.not_found_page);
            warnings.add(format_args!(
                "tspages.toml: not_found_page is {page}, but there is no such file"
            ));
        }
    }

    fn review_redirects(&self, site: &Surroundings, warnings: &mut Warnings) {
        for rule in self.redirects.rules() {
            let Some(line) = rule.line else { continue };
            let place = format_args!("_redirects line {line}");
            if let Some(cause) = rule.origin.as_ref().and_then(|origin| foreign(&origin.host, site))
            {
                warnings.skipped(place, cause);
            } else if !rule.forced
                && let Some(file) =
                    rule.source.exact().and_then(|path| self.options.find(path, site.has_file))
            {
                let (file, status) = (quote(&file.path), rule.status.as_u16());
                warnings.add(format_args!("{place}: the file {file} hides this rule; write `{status}!` to let the rule win"));
            } else if let Some(path) = rule.rewrites_to()
                && self.options.find(&path, site.has_file).is_none()
            {
                let path = quote(&path);
                warnings.add(format_args!(
                    "{place}: there is no file at {path}, so this rule gives a 404"
                ));
            }
        }
    }

    fn review_headers(&self, site: &Surroundings, warnings: &mut Warnings) {
        for block in self.headers.blocks() {
            if let Some(cause) = block.host.as_ref().and_then(|host| foreign(host, site)) {
                warnings.skipped(&block.place, cause);
            } else if !site.public && block.lets_every_origin_read() {
                warnings.add(format_args!(
                    "{}: `Access-Control-Allow-Origin: *` is not sent while the site is private, since any web page \
                     could then read it through a member's browser; name the origin instead",
                    block.place
                ));
            }
        }
    }
}

fn remedy_for_no_home(site: &Surroundings) -> String {
    let has = site.has_file;
    let built = BUILD_FOLDERS.into_iter().find(|folder| has(&format!("{folder}/index.html")));
    let misspelt =
        ["Index.html", "INDEX.HTML", "index.html.txt"].into_iter().find(|name| has(name));
    if let Some(name) = misspelt {
        format!("rename `{name}`")
    } else if let Some(folder) = built {
        format!("if the built site is in `{folder}/`, deploy that folder")
    } else if has("index.md") || has("README.md") {
        "Markdown is rendered only when sent as one file, so build the site first".into()
    } else {
        "add one, or set index_page or directory_listing in tspages.toml".into()
    }
}

fn foreign(host: &str, site: &Surroundings) -> Option<String> {
    let is_own = site.host.is_some_and(|own| url::without_port(own).eq_ignore_ascii_case(host));
    (!is_own).then(|| format!("it is for the host {}, which is not this site's", quote(host)))
}
