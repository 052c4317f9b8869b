//! A whole response, with assertions that say which request failed and what came back.

use bytes::Bytes;
use http::HeaderMap;
use serde_json::Value;

#[derive(Debug)]
pub struct Reply {
    pub request: String,
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Reply {
    #[track_caller]
    pub fn assert_status(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}: {}", self.request, self.text());
        self
    }

    #[track_caller]
    pub fn assert_ok(self) -> Self {
        self.assert_status(200)
    }

    #[track_caller]
    pub fn assert_says(self, words: &str) -> Self {
        assert!(self.text().contains(words), "{}: no {words:?} in: {}", self.request, self.text());
        self
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        assert_eq!(
            self.header("content-type"),
            Some("application/json"),
            "{}: {}",
            self.request,
            self.text()
        );
        serde_json::from_slice(&self.body).unwrap()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }

    /// The id that a successful upload was given.
    #[track_caller]
    pub fn deployment_id(self) -> String {
        self.assert_ok().json()["deployment_id"].as_str().unwrap().to_owned()
    }

    /// The warnings of a successful upload or activation.
    #[track_caller]
    pub fn warnings(self) -> Vec<String> {
        serde_json::from_value(self.assert_ok().json()["warnings"].take()).unwrap()
    }
}
