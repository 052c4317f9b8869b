//! A site's settings and rules, and a request against them.

use std::time::SystemTime;

use http::{HeaderMap, HeaderName, HeaderValue, uri::PathAndQuery};
use tspages::config::{SiteSettings, text};
use tspages::fuzzing::{
    AcceptEncoding, Evaluation, Validators, detect_fingerprint, evaluate_conditions, preload_links,
};
use tspages::routing::{
    ConfigFiles, FileSet, MediaType, Resolution, Resolver, SiteConfig, SiteRequest, Surroundings,
};
use url::Url;

use super::parts;

const HOST: &str = "docs.example";

struct Names;

impl Names {
    const ALL: [&str; 7] =
        ["index.html", "404.html", "a.html", "a/index.html", "b/é.js", "b/100% #?.htm", "c"];
}

impl FileSet for Names {
    fn has_file(&self, name: &str) -> bool {
        Self::ALL.contains(&name)
    }

    fn has_folder(&self, folder: &str) -> bool {
        Self::ALL.iter().any(|name| name.starts_with(folder))
    }
}

pub fn run(input: &[u8]) {
    let Ok(text) = text::decode(input) else { return };
    let [target, headers, redirects, header_rules, toml, page] = parts(&text.content);
    let headers = headers.lines().filter_map(header).collect();
    check_range(&headers);
    AcceptEncoding::parse(&headers);
    for link in preload_links(page.as_bytes()).unwrap().lines() {
        HeaderValue::from_str(link).unwrap();
    }

    let [toml, redirects, header_rules] = [toml, redirects, header_rules].map(|it| Some(it.into()));
    let files = ConfigFiles { toml, redirects, headers: header_rules };
    let Ok((config, _)) = SiteConfig::build(&files, &SiteSettings::default()) else { return };
    config.review(&Surroundings {
        has_file: &|name| Names.has_file(name),
        host: Some(HOST),
        public: false,
    });
    if let Ok(target) = target.parse() {
        check_request(&config, &target, &headers);
    }
}

fn header(line: &str) -> Option<(HeaderName, HeaderValue)> {
    let (name, value) = line.split_once(": ")?;
    Some((name.parse().ok()?, value.parse().ok()?))
}

fn check_range(headers: &HeaderMap) {
    let etag = &HeaderValue::from_static("\"a\"");
    for size in [0, 1, 100] {
        let current = Validators { etag, modified: SystemTime::UNIX_EPOCH };
        if let Evaluation::Part(part) = evaluate_conditions(headers, &current, size) {
            assert!(part.start < part.end && part.end <= size);
        }
    }
}

fn check_request(config: &SiteConfig, target: &PathAndQuery, headers: &HeaderMap) {
    let resolver = Resolver::new(&Names, config, || Some(format!("https://{HOST}/")));
    let request = SiteRequest::new(target.path(), target.query().unwrap_or(""), headers);
    detect_fingerprint(&request.path, MediaType::of(&request.path).kind);
    config.headers.apply(&[&request.path], resolver.origin(), |_| true, &mut HeaderMap::new());
    config.redirects.varies_by(&request.path);
    assert!(resolver.visible_file(&request.path).is_none_or(|name| Names.has_file(&name)));

    match resolver.resolve(&request) {
        Resolution::File { path, .. } => assert!(Names.has_file(&path[1..])),
        Resolution::Listing { folder } => assert!(Names.has_folder(&folder[1..])),
        Resolution::Redirect { location, .. } => check_location(config, &location),
        Resolution::Error(_) => {}
    }
}

/// Only the author of a rule can send a visitor to another host.
fn check_location(config: &SiteConfig, location: &str) {
    assert!(location.bytes().all(|byte| byte.is_ascii_graphic()), "{location:?}");
    if config.redirects.rules().iter().all(|rule| !rule.written.contains("//")) {
        let next = Url::parse(&format!("https://{HOST}/")).unwrap().join(location).unwrap();
        assert_eq!(next.host_str(), Some(HOST), "{location}");
    }
}
