//! The control plane, as the client commands reach it.

use std::fmt::Display;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use reqwest::{Method, RequestBuilder, Url};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::output;
use crate::access::Identity;
use crate::network;
use crate::store::StoreError;
use crate::web::ask_for;

const LOCAL_SERVER: &str = "http://localhost:8080";

#[derive(clap::Args)]
#[group(skip)]
pub struct Arguments {
    /// The control plane [default: $TSPAGES_SERVER, or else pages on your tailnet]
    #[arg(long, value_name = "URL", conflicts_with = "local")]
    server: Option<String>,
    /// Use a server in local mode, on its usual port
    #[arg(long)]
    pub local: bool,
    /// Act as someone else, on a server in local mode: "alice@example.com, group:docs-team" or "tag:ci"
    #[arg(long = "as", value_name = "WHO")]
    act_as: Option<String>,
    /// Print the result as JSON
    #[arg(long)]
    pub json: bool,
}

/// `action` names the command.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(
        "{action} failed: no answer from {server} (is it running, and is this device on its tailnet?)"
    )]
    NoAnswer { action: &'static str, server: String, source: reqwest::Error },
    #[error("{action} failed ({status}): {message}")]
    Refused { action: &'static str, status: u16, message: String },
    #[error("{action} failed (404): site not found; see `tspages sites` for the names")]
    NoSuchSite { action: &'static str },
    #[error("{server} does not answer like a tspages server")]
    Strange { server: String, source: serde_json::Error },
}

pub struct Client {
    http: reqwest::Client,
    server: Url,
    act_as: Option<String>,
    prints_json: bool,
}

impl Arguments {
    pub fn names_a_server_or_caller(&self) -> bool {
        self.named_server().is_some() || self.act_as.is_some()
    }

    /// The variable is read here, since clap would have it conflict with `--local` as the flag does.
    fn named_server(&self) -> Option<String> {
        let from_environment = || std::env::var("TSPAGES_SERVER").ok().filter(|_| !self.local);
        let server = self.server.clone().or_else(from_environment)?;
        Some(server.trim().trim_end_matches('/').to_owned()).filter(|server| !server.is_empty())
    }
}

impl Client {
    pub async fn new(arguments: Arguments) -> Result<Self> {
        let server = find_server(&arguments).await?;
        let is_local = is_this_machine(&server);
        if let Some(who) = &arguments.act_as {
            Identity::acting_as(who)?;
            // Any other server would ignore the header, and act with the device's real rights.
            ensure!(
                is_local,
                "--as works only with a server in local mode, and {server} is not on this machine"
            );
        }
        let mut http = reqwest::Client::builder()
            .user_agent(concat!("tspages/", env!("CARGO_PKG_VERSION")))
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(Duration::from_secs(30))
            .timeout(Duration::from_mins(10));
        if is_local {
            http = http.no_proxy();
        }
        Ok(Self {
            http: http.build()?,
            server,
            act_as: arguments.act_as,
            prints_json: arguments.json,
        })
    }

    pub fn server(&self) -> &Url {
        &self.server
    }

    /// Each of `segments` is escaped.
    pub fn request<'a>(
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

    pub async fn get<const N: usize>(
        &self,
        action: &'static str,
        path: [&str; N],
    ) -> Result<Value, Failure> {
        self.send(action, self.request(Method::GET, path)).await
    }

    pub async fn send<T: DeserializeOwned>(
        &self,
        action: &'static str,
        request: RequestBuilder,
    ) -> Result<T, Failure> {
        let server = || self.server.to_string();
        let no_answer = |error: reqwest::Error| Failure::NoAnswer {
            action,
            server: server(),
            source: error.without_url(),
        };
        let response = request.send().await.map_err(no_answer)?;
        let status = response.status().as_u16();
        let body = response.text().await.map_err(no_answer)?;
        let json = match status {
            200 => &body,
            204 => "null",
            _ => return Err(refusal(action, status, cause_in(&body))),
        };
        serde_json::from_str(json).map_err(|source| Failure::Strange { server: server(), source })
    }

    /// Prints a command's result in the form that was asked for.
    pub fn print(&self, json: &Value, text: impl Display) -> Result<()> {
        Ok(if self.prints_json { output::print(json) } else { output::print(text) }?)
    }
}

/// The API's words for a missing site are fixed, and have no remedy.
fn refusal(action: &'static str, status: u16, message: String) -> Failure {
    if status == 404 && message == StoreError::NoSuchSite.to_string() {
        Failure::NoSuchSite { action }
    } else {
        Failure::Refused { action, status, message }
    }
}

/// Some routes refuse in JSON, and others in text. Whatever answered cannot steer the terminal.
fn cause_in(body: &str) -> String {
    if body.trim().is_empty() {
        return "the reply names no cause; check the server's address, and any proxy before it"
            .into();
    }
    let json: Value = serde_json::from_str(body).unwrap_or_default();
    let cause = json["error"].as_str().or(json["problem"].as_str());
    let mut lines = vec![cause.unwrap_or(body.trim_end()).to_owned()];
    if json["grant"].is_object() {
        lines.push(ask_for(&json["grant"]));
    }
    lines.extend(output::rejected_grants(&json));
    lines.join("\n").replace(|character: char| character.is_control() && character != '\n', " ")
}

/// Local mode speaks plain HTTP, and only here.
fn is_this_machine(server: &Url) -> bool {
    matches!(server.host_str(), Some("localhost" | "127.0.0.1" | "[::1]"))
}

async fn find_server(arguments: &Arguments) -> Result<Url> {
    let server = match arguments.named_server() {
        None if arguments.local => LOCAL_SERVER.to_owned(),
        None => {
            let suffix = network::discover_suffix().await;
            format!(
                "https://pages.{}",
                suffix
                    .context("cannot find the server; pass --server URL, or set TSPAGES_SERVER")?
            )
        }
        Some(server) if server.contains("://") => server,
        Some(host) => {
            let plain = format!("http://{host}");
            let is_local = plain.parse().is_ok_and(|url| is_this_machine(&url));
            if is_local { plain } else { format!("https://{host}") }
        }
    };
    let url = Url::parse(&server).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    url.with_context(|| {
        format!("{server:?} is not a server's URL; write one such as https://pages.example.ts.net")
    })
}
