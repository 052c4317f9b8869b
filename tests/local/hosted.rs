//! One site on a server of its own, for tests of what its visitors get.

use crate::support::{Call, Reply, Setup, TestServer};

pub const SITE: &str = "docs";

pub struct Hosted {
    pub server: TestServer,
    /// The warnings of the latest deploy.
    pub warnings: Vec<String>,
}

/// Files that each hold their own name, so that a response tells which one it is.
pub fn named(names: &str) -> Vec<(&str, &str)> {
    names.split_whitespace().map(|name| (name, name)).collect()
}

/// [`named`] files, and one more with `content`.
pub fn named_and<'a>(names: &'a str, name: &'a str, content: &'a str) -> Vec<(&'a str, &'a str)> {
    [named(names), vec![(name, content)]].concat()
}

impl Hosted {
    pub async fn start(files: &[(&str, impl AsRef<[u8]>)]) -> Self {
        Self::start_with(Setup::new(), files).await
    }

    pub async fn start_with(setup: Setup, files: &[(&str, impl AsRef<[u8]>)]) -> Self {
        let mut site = Self { server: setup.start().await, warnings: Vec::new() };
        site.deploy(files).await;
        site
    }

    /// Returns the deployment's id.
    pub async fn deploy(&mut self, files: &[(&str, impl AsRef<[u8]>)]) -> String {
        let reply = self.server.operator().deploy(&format!("{SITE}?strip=false"), files).await;
        let mut json = reply.assert_ok().json();
        self.warnings = serde_json::from_value(json["warnings"].take()).unwrap();
        json["deployment_id"].as_str().unwrap().to_owned()
    }

    pub fn get(&self, path: &str) -> Call {
        self.server.operator().visit(SITE, path)
    }

    /// Each case is a URL and its [`outcome`].
    pub async fn check(&self, cases: &[(&str, &str)]) {
        for (url, expected) in cases {
            assert_eq!(outcome(&self.get(url).await), *expected, "{url}");
        }
    }

    /// Each case is a URL, a header's name, and all its values joined by ` | `.
    pub async fn check_headers(&self, cases: &[(&str, &str, &str)]) {
        for (url, name, expected) in cases {
            assert_eq!(values(&self.get(url).await, name), *expected, "{name} of {url}");
        }
    }

    #[track_caller]
    pub fn assert_warned(&self, words: &str) {
        let warnings = &self.warnings;
        assert!(warnings.iter().any(|warning| warning.contains(words)), "{words}: {warnings:#?}");
    }
}

/// `301 /target`, `200 content`, or the status alone for a page that the server made.
pub fn outcome(reply: &Reply) -> String {
    match reply.header("location") {
        Some(location) => format!("{} {location}", reply.status),
        None if reply.text().trim_start().starts_with("<!doctype") => reply.status.to_string(),
        None => format!("{} {}", reply.status, reply.text()),
    }
}

pub fn values(reply: &Reply, name: &str) -> String {
    let values = reply.headers.get_all(name).iter();
    values.map(|value| String::from_utf8_lossy(value.as_bytes())).collect::<Vec<_>>().join(" | ")
}
