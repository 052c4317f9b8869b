//! A client of the control plane's API, used by the command line.
//!
//! It must build without the server, so it imports only `api`, `names`, `config` and the rules in
//! `upload` for which files are left out. It prints nothing. It also works against Go tspages and
//! against older versions of this server.

mod deploy;
mod discovery;
mod error;

use std::time::Duration;

use anyhow::ensure;
use http::{Method, StatusCode};
use reqwest::{RequestBuilder, Url};
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::Value;

pub use self::deploy::{DeployObserver, DeployOptions, deploy};
pub use self::discovery::{LOCAL_SERVER, discover_server, parse_server};
pub use self::error::ClientError;
use crate::api::{DeploymentInfo, SiteDetail, SiteList, WhoAmI};
use crate::names::SiteName;

pub struct Client {
    http: reqwest::Client,
    server: Url,
    act_as: Option<String>,
}

/// The reply to a request that succeeded.
pub struct Reply<T> {
    pub body: T,
    /// All that the server sent, including fields that `T` does not have.
    pub json: Value,
}

impl Client {
    /// `act_as` is an identity to impersonate, which only a server in local mode allows.
    pub fn new(server: Url, act_as: Option<String>) -> anyhow::Result<Self> {
        let is_local = discovery::is_loopback(&server);
        // Any other server would ignore the header, and act with the device's real rights.
        ensure!(
            is_local || act_as.is_none(),
            "--as works only with a server in local mode, and {server} is not on this machine"
        );
        let mut http = reqwest::Client::builder()
            .user_agent(concat!("tspages/", env!("CARGO_PKG_VERSION")))
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(Duration::from_secs(30))
            .timeout(Duration::from_mins(10));
        if is_local {
            http = http.no_proxy();
        }
        Ok(Self { http: http.build()?, server, act_as })
    }

    pub fn server(&self) -> &Url {
        &self.server
    }

    pub async fn whoami(&self) -> Result<Reply<WhoAmI>, ClientError> {
        self.send(self.request(Method::GET, ["whoami"])).await
    }

    /// Succeeds if the server is healthy. Otherwise the error has the cause that the server gave.
    pub async fn check_health(&self) -> Result<(), ClientError> {
        self.send::<IgnoredAny>(self.request(Method::GET, ["healthz"])).await.map(drop)
    }

    pub async fn sites(&self) -> Result<Reply<SiteList>, ClientError> {
        self.send(self.request(Method::GET, ["sites"])).await
    }

    /// A site and its deployments. Unlike `GET /deploy/{site}`, this fails for a site that does not
    /// exist, so a mistyped name is not taken for an empty site.
    pub async fn site(&self, site: &SiteName) -> Result<Reply<SiteDetail>, ClientError> {
        self.send(self.request(Method::GET, ["sites", site.as_str()])).await
    }

    pub async fn activate(
        &self,
        site: &SiteName,
        id: &str,
    ) -> Result<Reply<DeploymentInfo>, ClientError> {
        self.send(self.request(Method::POST, ["deploy", site.as_str(), id, "activate"])).await
    }

    pub async fn roll_back(&self, site: &SiteName) -> Result<Reply<DeploymentInfo>, ClientError> {
        self.send(self.request(Method::POST, ["sites", site.as_str(), "rollback"])).await
    }

    pub async fn delete_deployment(&self, site: &SiteName, id: &str) -> Result<(), ClientError> {
        self.send::<()>(self.request(Method::DELETE, ["deploy", site.as_str(), id])).await.map(drop)
    }

    pub async fn delete_site(&self, site: &SiteName) -> Result<(), ClientError> {
        self.send::<()>(self.request(Method::DELETE, ["deploy", site.as_str()])).await.map(drop)
    }

    /// Percent-encodes each of the path's `segments`.
    fn request<'a>(
        &self,
        method: Method,
        segments: impl IntoIterator<Item = &'a str>,
    ) -> RequestBuilder {
        let mut url = self.server.clone();
        url.path_segments_mut().expect("an HTTP URL has a path").pop_if_empty().extend(segments);
        let request = self.http.request(method, url).header("Accept", "application/json");
        match &self.act_as {
            Some(who) => request.header("Tspages-As", who),
            None => request,
        }
    }

    async fn send<T: DeserializeOwned>(
        &self,
        request: RequestBuilder,
    ) -> Result<Reply<T>, ClientError> {
        let no_response = |error: reqwest::Error| ClientError::NoResponse {
            server: self.server.to_string(),
            source: error.without_url(),
        };
        let invalid =
            |source| ClientError::InvalidReply { server: self.server.to_string(), source };

        let response = request.send().await.map_err(no_response)?;
        let (status, headers) = (response.status(), response.headers().clone());
        let text = response.text().await.map_err(no_response)?;
        let json = match status {
            StatusCode::OK => serde_json::from_str(&text).map_err(invalid)?,
            StatusCode::NO_CONTENT => Value::Null,
            _ => return Err(ClientError::from_response(status, &headers, &text)),
        };
        Ok(Reply { body: T::deserialize(&json).map_err(invalid)?, json })
    }
}
