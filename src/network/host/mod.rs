//! Host mode: every name is under one domain, on the addresses of the machine's own `tailscaled`.
//!
//! ```text
//! peer -> tailscaled (WireGuard) -> the kernel -> listeners -> entrance -> HTTP
//! ```
//!
//! That daemon is not ours. We only ask it things, and expect it to come and go.

mod certificate;
pub mod checks;
mod entrance;
mod listeners;
mod problem;

use std::collections::HashMap;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use parking_lot::Mutex;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use self::certificate::CertificateFiles;
use self::listeners::Listeners;
use self::problem::Problem;
use super::http::{Limits, STOP_GRACE, Server};
use super::tailscale::{Identities, LocalApi, Status, is_tailnet_address, machine_socket};
use super::warnings::Warnings;
use super::{Address, Handler, announce};
use crate::access::Checker;
use crate::config::{Domain, Listen, ServerSettings, Settings};
use crate::names::SiteName;

const STATUS_INTERVAL: Duration = Duration::from_secs(1);
const NO_FUNNEL: &str = "host mode has no Funnel, so a public site is served on the tailnet \
                         only; to put one on the internet, use devices mode";

pub struct Machine {
    domain: Domain,
    control: SiteName,
    listen: Listen,
    certificate: Option<CertificateFiles>,
    socket: PathBuf,
    identities: Identities,
    /// Whether each open site is public.
    sites: Mutex<HashMap<SiteName, bool>>,
    /// Why nothing is being served.
    problem: Mutex<Option<String>>,
    warnings: Warnings,
}

impl Machine {
    pub async fn new(settings: &Settings, checker: Arc<Checker>) -> anyhow::Result<Arc<Self>> {
        let server = &settings.server;
        let domain = server.domain.clone().context(
            "host mode needs a domain; set server.domain (TSPAGES_DOMAIN) to one such as \
             sites.example.com, and point *.sites.example.com at this machine's tailnet address",
        )?;
        let control = settings.tailscale.hostname.clone();
        let certificate = match (&server.tls_cert, &server.tls_key) {
            (Some(chain), Some(key)) => {
                Some(CertificateFiles::load(chain, key, format!("{control}.{domain}")).await?)
            }
            (None, None) => None,
            _ => bail!(
                "set both server.tls_cert (TSPAGES_TLS_CERT) and server.tls_key \
                 (TSPAGES_TLS_KEY), or neither for plain HTTP; one file may hold both"
            ),
        };
        let socket = machine_socket(settings.tailscale.socket.clone());
        Ok(Arc::new(Self {
            domain,
            control,
            listen: where_to_listen(server)?,
            certificate,
            identities: Identities::new(LocalApi::new(socket.clone()), checker),
            socket,
            sites: Mutex::default(),
            problem: Mutex::new(Some("the server is starting".into())),
            warnings: Warnings::default(),
        }))
    }

    pub async fn run(
        self: &Arc<Self>,
        handler: Arc<dyn Handler>,
        stop: &CancellationToken,
    ) -> anyhow::Result<()> {
        let server = Server::new(self.clone(), handler, Limits::default());
        let listeners = Listeners::new(self.listen, server.clone(), stop.clone());
        let renewals = async {
            match &self.certificate {
                Some(files) => files.keep_fresh(&self.warnings).await,
                None => std::future::pending().await,
            }
        };
        let outcome = tokio::select! {
            () = stop.cancelled() => Ok(()),
            problem = self.follow_daemon(listeners) => Err(problem.into()),
            never = renewals => match never {},
        };
        server.finish(STOP_GRACE).await;
        outcome
    }

    pub fn open(&self, site: &SiteName, public: bool) {
        self.sites.lock().insert(site.clone(), public);
        if public {
            self.warnings.warn(NO_FUNNEL);
        }
    }

    pub fn close(&self, site: &SiteName) {
        self.sites.lock().remove(site);
    }

    pub fn address(&self, site: &SiteName) -> Address {
        let url = Some(self.url(site));
        let Some(public) = self.sites.lock().get(site).copied() else {
            return Address::not_open(url);
        };
        let problem = self.problem.lock().clone();
        let uncovered = || self.certificate.as_ref()?.objection_to(site, &self.domain);
        let funnel_problem = public.then(|| NO_FUNNEL.into());
        Address { url, problem: problem.or_else(uncovered), funnel_problem }
    }

    pub fn control_url(&self) -> String {
        self.url(&self.control)
    }

    pub fn domain(&self) -> &Domain {
        &self.domain
    }

    fn url(&self, name: &SiteName) -> String {
        let domain = &self.domain;
        match (self.certificate.is_some(), self.listen.port) {
            (true, 443) => format!("https://{name}.{domain}/"),
            (true, port) => format!("https://{name}.{domain}:{port}/"),
            (false, 80) => format!("http://{name}.{domain}/"),
            (false, port) => format!("http://{name}.{domain}:{port}/"),
        }
    }

    /// Listens wherever the daemon says that the machine is. Returns only what stops the start.
    async fn follow_daemon(&self, mut listeners: Listeners) -> Problem {
        let mut has_served = false;
        loop {
            match self.status().await.and_then(|status| listeners.move_to(status.addresses())) {
                Err(problem @ Problem::CannotListen(..)) if !has_served => return problem,
                Err(problem) => self.report(&problem),
                Ok(()) => {
                    if self.problem.lock().take().is_some() {
                        announce(&self.control_url());
                    }
                    has_served = true;
                }
            }
            sleep(STATUS_INTERVAL).await;
        }
    }

    async fn status(&self) -> Result<Status, Problem> {
        let status = LocalApi::new(self.socket.clone()).status().await;
        let status = status.map_err(|cause| Problem::NoDaemon(self.socket.clone(), cause))?;
        Problem::in_status(&status).map_or(Ok(status), Err)
    }

    fn report(&self, problem: &Problem) {
        let message = problem.to_string().replace(char::is_control, " ");
        if self.problem.lock().replace(message.clone()).as_ref() != Some(&message) {
            tracing::warn!("{message}");
        }
    }
}

fn where_to_listen(server: &ServerSettings) -> anyhow::Result<Listen> {
    let usual_port = if server.tls_cert.is_some() { 443 } else { 80 };
    let listen = server.listen.unwrap_or(Listen { address: None, port: usual_port });
    let is_reachable = |address: IpAddr| address.is_unspecified() || is_tailnet_address(address);
    ensure!(
        listen.port != 0 && listen.address.is_none_or(is_reachable),
        "in host mode server.listen (TSPAGES_LISTEN) must be a fixed port on a tailnet address; \
         unset it, or write one such as \":8443\" for all of this machine's"
    );
    Ok(listen)
}
