//! A bucket of the test's own.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http::Method;

use super::fault_proxy::FaultProxy;
use super::moto;
use crate::support::{Setup, Shell, TestServer};

const PREFIX: &str = "pages/live";

pub struct Bucket {
    name: String,
    client: moto::Client,
}

impl Bucket {
    pub async fn new() -> Self {
        static MADE: AtomicUsize = AtomicUsize::new(0);
        let name = format!("bucket-{}", MADE.fetch_add(1, Ordering::Relaxed));
        let bucket = Self { name, client: moto::Client::new() };
        bucket.send(Method::PUT, "", Bytes::new()).await;
        bucket
    }

    /// A proxy to the bucket, with which the test watches requests and injects faults.
    pub async fn proxy(&self) -> FaultProxy {
        FaultProxy::to(self.client.clone()).await
    }

    /// With static keys and an endpoint on loopback, a server contacts no other host.
    pub fn variables(
        &self,
        role: &str,
        endpoint: Option<&FaultProxy>,
    ) -> Vec<(&'static str, String)> {
        vec![
            ("TSPAGES_BUCKET", self.url(PREFIX)),
            ("TSPAGES_ROLE", role.into()),
            ("AWS_ENDPOINT_URL", endpoint.map_or(moto::url(), |proxy| &proxy.url).into()),
            ("AWS_ACCESS_KEY_ID", "test".into()),
            ("AWS_SECRET_ACCESS_KEY", "test".into()),
        ]
    }

    pub fn url(&self, prefix: &str) -> String {
        format!("s3://{}/{prefix}", self.name)
    }

    pub fn primary(&self) -> Setup {
        self.setup("primary", None)
    }

    pub fn replica(&self) -> Setup {
        self.setup("replica", None).env("TSPAGES_GRANTS_FILE", "")
    }

    pub fn setup(&self, role: &str, endpoint: Option<&FaultProxy>) -> Setup {
        let variables = self.variables(role, endpoint);
        variables.iter().fold(Setup::new(), |setup, (name, value)| setup.env(name, value))
    }

    pub fn shell_beside(&self, server: &TestServer, role: &str) -> Shell {
        let shell = Shell::beside(server).env("TSPAGES_MODE", "local");
        self.variables(role, None).iter().fold(shell, |shell, (name, value)| shell.env(name, value))
    }

    /// A new primary on an empty disk.
    pub async fn new_primary(&self) -> TestServer {
        self.primary().arg("--take-over").start().await
    }

    /// Each key below the prefix, with its size.
    pub async fn keys(&self) -> BTreeMap<String, usize> {
        let query = format!("?list-type=2&max-keys=100000&prefix={PREFIX}/");
        let listing =
            String::from_utf8(self.send(Method::GET, &query, Bytes::new()).await.into()).unwrap();
        assert!(listing.contains("<IsTruncated>false"), "{listing}");
        let entry = |xml: &str| {
            let field = |tag| xml.split_once(tag).unwrap().1.split_once('<').unwrap().0;
            (field("<Key>")[PREFIX.len() + 1..].to_owned(), field("<Size>").parse().unwrap())
        };
        listing.split("<Contents>").skip(1).map(entry).collect()
    }

    /// Every object with its content.
    pub async fn objects(&self) -> BTreeMap<String, Bytes> {
        let mut all = BTreeMap::new();
        for key in self.keys().await.into_keys() {
            all.insert(key.clone(), self.get(&key).await);
        }
        all
    }

    pub async fn get(&self, key: &str) -> Bytes {
        self.send(Method::GET, &format!("/{PREFIX}/{key}"), Bytes::new()).await
    }

    pub async fn put(&self, key: &str, content: impl Into<Bytes>) {
        self.send(Method::PUT, &format!("/{PREFIX}/{key}"), content.into()).await;
    }

    /// More than a listing's page of objects that nothing uses. They sort before any that is in use.
    pub async fn add_garbage(&self) {
        let leftover = async |n| self.put(&format!("objects/{n:032x}/0"), "left over").await;
        stream::iter(0..1100_u32).for_each_concurrent(4, leftover).await;
    }

    /// Far cheaper than [`Self::keys`], which in a loop would starve the servers.
    pub async fn has_garbage(&self) -> bool {
        let query = format!("?list-type=2&max-keys=1&prefix={PREFIX}/objects/{:028}", 0);
        String::from_utf8_lossy(&self.send(Method::GET, &query, Bytes::new()).await)
            .contains("<Contents>")
    }

    pub async fn delete(&self, key: &str) {
        self.send(Method::DELETE, &format!("/{PREFIX}/{key}"), Bytes::new()).await;
    }

    async fn send(&self, method: Method, rest: &str, body: Bytes) -> Bytes {
        let request = http::Request::builder().method(method).uri(format!("/{}{rest}", self.name));
        // moto treats a request without this header as anonymous.
        let signed = "AWS4-HMAC-SHA256 Credential=test/20260101/us-east-1/s3/aws4_request";
        let reply = self.client.send(request.header("authorization", signed).body(body).unwrap());
        let reply = reply.await;
        assert!(reply.status().is_success(), "{rest}: {reply:?}");
        reply.into_body()
    }
}
