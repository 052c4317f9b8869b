//! One S3 bucket in memory, with just the requests that tspages makes. It checks no signatures, and lists
//! everything on one page. `tests/e2e/bucket/` tests against a full implementation.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::io::Read;
use std::sync::Arc;

use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use flate2::read::GzDecoder;
use http::StatusCode;
use http::header::{CONTENT_RANGE, ETAG};
use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use super::{Mock, Seen, Setup};

const BUCKET: &str = "pages";

type Objects = BTreeMap<String, Bytes>;

/// It runs until its test ends.
pub struct S3Stub {
    mock: Mock,
}

impl S3Stub {
    /// Each file of the archive becomes an object, with its path as the key.
    pub async fn from_tar_gz(archive: &[u8]) -> Self {
        let mut objects = Objects::new();
        for entry in tar::Archive::new(GzDecoder::new(archive)).entries().unwrap() {
            let (mut entry, mut content) = (entry.unwrap(), Vec::new());
            entry.read_to_end(&mut content).unwrap();
            objects.insert(entry.path().unwrap().display().to_string(), content.into());
        }
        let objects = Arc::new(Mutex::new(objects));
        let handler = move |request| std::future::ready(respond(&mut objects.lock(), &request));
        Self { mock: Mock::start(handler).await }
    }

    /// A server on `prefix` of this bucket. With static keys, it asks no other host for credentials.
    pub fn setup(&self, prefix: &str, role: &str) -> Setup {
        Setup::new()
            .env("TSPAGES_BUCKET", &format!("s3://{BUCKET}/{prefix}"))
            .env("TSPAGES_ROLE", role)
            .env("AWS_ENDPOINT_URL", &self.mock.url)
            .env("AWS_ACCESS_KEY_ID", "test")
            .env("AWS_SECRET_ACCESS_KEY", "test")
    }

    pub fn requests(&self) -> Vec<Seen> {
        self.mock.seen()
    }
}

fn respond(objects: &mut Objects, request: &Seen) -> Response {
    let (path, query) = request.target.split_once('?').unwrap_or((&request.target, ""));
    let Some(key) = path.strip_prefix(&format!("/{BUCKET}")) else {
        return error(StatusCode::NOT_FOUND, "NoSuchBucket");
    };
    match (request.method.as_str(), key.trim_start_matches('/')) {
        ("GET", "") => list(objects, query),
        ("POST", "") if query == "delete" => delete(objects, &request.body),
        ("GET", key) => get(objects, key, request),
        ("PUT", key) => put(objects, key, request),
        _ => error(StatusCode::NOT_IMPLEMENTED, "NotImplemented"),
    }
}

fn get(objects: &Objects, key: &str, request: &Seen) -> Response {
    let Some(content) = objects.get(key) else { return error(StatusCode::NOT_FOUND, "NoSuchKey") };
    let etag = etag_of(content);
    if request.header("if-none-match") == Some(&etag) {
        return StatusCode::NOT_MODIFIED.into_response();
    }
    let Some(range) = request.header("range") else {
        return ([(ETAG, etag)], content.clone()).into_response();
    };
    let (first, last) = range.trim_start_matches("bytes=").split_once('-').unwrap();
    let (first, last): (usize, usize) = (first.parse().unwrap(), last.parse().unwrap());
    if first >= content.len() {
        return error(StatusCode::RANGE_NOT_SATISFIABLE, "InvalidRange");
    }
    let last = last.min(content.len() - 1);
    let headers =
        [(ETAG, etag), (CONTENT_RANGE, format!("bytes {first}-{last}/{}", content.len()))];
    (StatusCode::PARTIAL_CONTENT, headers, content.slice(first..=last)).into_response()
}

fn put(objects: &mut Objects, key: &str, request: &Seen) -> Response {
    let current = objects.get(key).map(|content| etag_of(content));
    let is_stale = request.header("if-match").is_some_and(|etag| current.as_deref() != Some(etag));
    let exists = request.header("if-none-match") == Some("*") && current.is_some();
    if is_stale || exists {
        return error(StatusCode::PRECONDITION_FAILED, "PreconditionFailed");
    }
    objects.insert(key.to_owned(), request.raw_body.clone());
    [(ETAG, etag_of(&request.raw_body))].into_response()
}

fn list(objects: &Objects, query: &str) -> Response {
    let prefix = form_urlencoded::parse(query.as_bytes()).find(|(name, _)| name == "prefix");
    let prefix = prefix.unwrap_or_default().1;
    let mut entries = String::new();
    for (key, content) in objects.iter().filter(|(key, _)| key.starts_with(&*prefix)) {
        write!(
            entries,
            "<Contents><Key>{key}</Key><Size>{}</Size>\
             <LastModified>1970-01-01T00:00:00Z</LastModified></Contents>",
            content.len()
        )
        .unwrap();
    }
    format!("<ListBucketResult>{entries}</ListBucketResult>").into_response()
}

fn delete(objects: &mut Objects, xml: &str) -> Response {
    let mut entries = String::new();
    for rest in xml.split("<Key>").skip(1) {
        let key = rest.split_once("</Key>").unwrap().0;
        objects.remove(key);
        write!(entries, "<Deleted><Key>{key}</Key></Deleted>").unwrap();
    }
    format!("<DeleteResult>{entries}</DeleteResult>").into_response()
}

fn etag_of(content: &[u8]) -> String {
    format!("\"{}\"", hex::encode(Sha256::digest(content)))
}

fn error(status: StatusCode, code: &str) -> Response {
    (status, format!("<Error><Code>{code}</Code></Error>")).into_response()
}
