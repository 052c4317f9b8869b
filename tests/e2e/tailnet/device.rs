//! An HTTP client that enters the tailnet as one of its devices.

use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{env, fs, io};

use futures_util::future::join_all;
use reqwest::{Certificate, Client, ClientBuilder, Method, Proxy, RequestBuilder, Response};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use serde_json::Value;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use super::{CONTROL, site_url};
use crate::support::Shell;

/// Only a failing test waits this long.
const TIMEOUT: Duration = Duration::from_mins(1);

/// Keeps its connections open between requests, as a browser does.
pub struct Device {
    /// The URL of the proxy through which connections enter the tailnet from this device.
    pub proxy: String,
    client: Client,
}

impl Device {
    /// A device of the policy, or `internet` for a visitor who comes through Funnel.
    pub fn named(name: &str) -> Self {
        Self::with(name, |client| client)
    }

    pub fn with(name: &str, adjust: impl FnOnce(ClientBuilder) -> ClientBuilder) -> Self {
        let proxy =
            format!("http://{}", env::var(format!("TESTNET_{}", name.to_uppercase())).unwrap());
        let roots =
            Certificate::from_pem_bundle(&fs::read(env::var("SSL_CERT_FILE").unwrap()).unwrap())
                .unwrap();
        let client = Client::builder().proxy(Proxy::all(&proxy).unwrap()).tls_certs_only(roots);
        Self { proxy, client: adjust(client.timeout(TIMEOUT)).build().unwrap() }
    }

    /// The command line on this device, with `server` as its control plane.
    pub fn shell(&self, server: &str) -> Shell {
        Shell::new()
            .env("TSPAGES_SERVER", server)
            .env("HTTPS_PROXY", &self.proxy)
            .env("SSL_CERT_FILE", &env::var("SSL_CERT_FILE").unwrap())
    }

    /// A bare connection to the device's proxy, for a test that speaks TLS or CONNECT itself.
    pub async fn connect_to_proxy(&self) -> TcpStream {
        TcpStream::connect(self.proxy.trim_start_matches("http://")).await.unwrap()
    }

    /// The site's certificate, if one attempt gets a valid one.
    pub async fn certificate(&self, site: &str) -> Option<Vec<u8>> {
        let connection = handshake(self.connect_to_proxy().await, site).await.ok()?;
        Some(connection.get_ref().1.peer_certificates()?[0].to_vec())
    }

    pub fn request(&self, method: Method, url: &str) -> RequestBuilder {
        self.client.request(method, url)
    }

    /// Tries again while no connection can be made, since peers take a moment to learn of a node.
    pub async fn send(&self, request: RequestBuilder) -> Response {
        let (request, deadline) = (request.build().unwrap(), Instant::now() + TIMEOUT);
        loop {
            match self.client.execute(request.try_clone().unwrap()).await {
                Err(error) if error.is_connect() && Instant::now() < deadline => {
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
                outcome => return outcome.unwrap(),
            }
        }
    }

    pub async fn get(&self, url: &str) -> Response {
        self.send(self.request(Method::GET, url)).await
    }

    pub async fn visit(&self, site: &str) -> Response {
        self.get(&site_url(site)).await
    }

    /// The site's home page, which must load.
    pub async fn read(&self, site: &str) -> String {
        self.visit(site).await.error_for_status().unwrap().text().await.unwrap()
    }

    /// Whether one attempt gets any reply from the site.
    pub async fn reaches(&self, site: &str) -> bool {
        self.client.get(site_url(site)).send().await.is_ok()
    }

    /// A request to the control plane.
    pub async fn call(&self, method: Method, path: &str) -> Response {
        self.send(
            self.request(method, &format!("{CONTROL}{path}")).header("Accept", "application/json"),
        )
        .await
    }

    pub async fn upload(&self, site: &str, files: &[(&str, &str)]) -> Response {
        let mut archive = tar::Builder::new(Vec::new());
        for (name, text) in files {
            let mut header = tar::Header::new_gnu();
            header.set_size(text.len() as u64);
            archive.append_data(&mut header, name, text.as_bytes()).unwrap();
        }
        let request = self.request(Method::PUT, &format!("{CONTROL}/deploy/{site}"));
        self.send(request.body(archive.into_inner().unwrap())).await
    }

    /// An upload that must succeed. Returns the reply.
    pub async fn deploy(&self, site: &str, files: &[(&str, &str)]) -> Value {
        let response = self.upload(site, files).await;
        assert_eq!(response.status(), 200, "{:?}", response.text().await);
        response.json().await.unwrap()
    }

    /// Deploys sites whose home page is their name.
    pub async fn publish(&self, sites: &[&str]) {
        join_all(sites.iter().map(async |site| self.deploy(site, &[("index.html", site)]).await))
            .await;
    }
}

/// Starts TLS on `stream`, and demands a valid certificate for the site.
pub async fn handshake(stream: TcpStream, site: &str) -> io::Result<TlsStream<TcpStream>> {
    let mut roots = RootCertStore::empty();
    let file = CertificateDer::pem_file_iter(env::var("SSL_CERT_FILE").unwrap()).unwrap();
    roots.add_parsable_certificates(file.map(Result::unwrap));
    let provider = CryptoProvider::get_default().unwrap().clone();
    let config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    let name = format!("{site}.test.ts.net").try_into().unwrap();
    TlsConnector::from(Arc::new(config)).connect(name, stream).await
}
