//! Host mode: all sites are subdomains of one domain, served on the tailnet addresses of the
//! machine's own `tailscaled`.
//!
//! ```text
//! peer -> tailscaled (WireGuard) -> the kernel -> listeners -> acceptor -> HTTP
//! ```
//!
//! The operator runs that daemon. We only query it, and it may restart at any time.

mod acceptor;
mod certificate;
mod checks;
mod error;
mod listeners;

use std::collections::HashMap;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use async_trait::async_trait;
use parking_lot::Mutex;
use tokio::time::sleep;

use self::acceptor::HostAcceptor;
use self::certificate::CertificateFiles;
use self::error::HostModeError;
use self::listeners::TailnetListeners;
use super::{ModeSetup, NetworkMode, print_ready};
use crate::access::Checker;
use crate::config::{DEFAULT_TAILSCALED_SOCKET, Domain, Finding, Listen, ServerSettings, Settings};
use crate::names::SiteName;
use crate::network::http::{HttpServer, Limits, STOP_GRACE};
use crate::network::tailscale::{DaemonStatus, IdentityCache, LocalApi, is_tailnet_address};
use crate::network::tasks::TaskMonitor;
use crate::network::warnings::WarningLimiter;
use crate::network::{Address, Handler};

const STATUS_INTERVAL: Duration = Duration::from_secs(1);
const NO_FUNNEL: &str = "host mode has no Funnel, so a public site is served on the tailnet \
                         only; to put one on the internet, use devices mode";

pub struct HostSetup;

#[async_trait]
impl ModeSetup for HostSetup {
    async fn create(
        &self,
        settings: &Settings,
        checker: Arc<Checker>,
    ) -> anyhow::Result<Box<dyn NetworkMode>> {
        Ok(Box::new(HostMode::new(settings, checker).await?))
    }

    async fn check(
        &self,
        settings: &Settings,
        checker: Arc<Checker>,
        is_running: bool,
    ) -> Vec<Finding> {
        checks::check(settings, checker, is_running).await
    }
}

struct HostMode {
    domain: Domain,
    control: SiteName,
    listen: Listen,
    certificate: Option<Arc<CertificateFiles>>,
    socket: PathBuf,
    checker: Arc<Checker>,
    /// Whether each open site is public.
    sites: Mutex<HashMap<SiteName, bool>>,
    /// Why nothing is being served.
    error: Mutex<Option<String>>,
    warnings: Arc<WarningLimiter>,
}

impl HostMode {
    async fn new(settings: &Settings, checker: Arc<Checker>) -> anyhow::Result<Self> {
        let server = &settings.server;
        let domain = server.domain.clone().context(
            "host mode needs a domain; set server.domain (TSPAGES_DOMAIN) to one such as \
             sites.example.com, and point *.sites.example.com at this machine's tailnet address",
        )?;
        let control = settings.tailscale.hostname.clone();
        let certificate = match (&server.tls_cert, &server.tls_key) {
            (Some(chain), Some(key)) => {
                let control_name = format!("{control}.{domain}");
                Some(Arc::new(CertificateFiles::load(chain, key, control_name).await?))
            }
            (None, None) => None,
            _ => bail!(
                "set both server.tls_cert (TSPAGES_TLS_CERT) and server.tls_key \
                 (TSPAGES_TLS_KEY), or neither for plain HTTP; one file may hold both"
            ),
        };
        let socket =
            settings.tailscale.socket.clone().unwrap_or_else(|| DEFAULT_TAILSCALED_SOCKET.into());
        Ok(Self {
            domain,
            control,
            listen: listen_setting(server)?,
            certificate,
            checker,
            socket,
            sites: Mutex::default(),
            error: Mutex::new(Some("the server is starting".into())),
            warnings: Arc::default(),
        })
    }

    fn acceptor(&self) -> HostAcceptor {
        HostAcceptor {
            domain: self.domain.clone(),
            control: self.control.clone(),
            certificate: self.certificate.clone(),
            identities: IdentityCache::new(
                LocalApi::new(self.socket.clone()),
                self.checker.clone(),
            ),
            warnings: self.warnings.clone(),
        }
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

    /// Polls the daemon, and listens on the addresses that it reports. Returns only if a port
    /// cannot be bound at start-up.
    async fn watch_daemon(&self, mut listeners: TailnetListeners) -> HostModeError {
        let mut has_served = false;
        loop {
            match self.status().await.and_then(|status| listeners.listen_on(status.addresses())) {
                Err(error @ HostModeError::CannotListen(..)) if !has_served => return error,
                Err(error) => self.report(&error),
                Ok(()) => {
                    if self.error.lock().take().is_some() {
                        print_ready(&self.url(&self.control));
                    }
                    has_served = true;
                }
            }
            sleep(STATUS_INTERVAL).await;
        }
    }

    async fn status(&self) -> Result<DaemonStatus, HostModeError> {
        let status = LocalApi::new(self.socket.clone()).status().await;
        let status =
            status.map_err(|cause| HostModeError::DaemonUnreachable(self.socket.clone(), cause))?;
        HostModeError::from_status(&status).map_or(Ok(status), Err)
    }

    fn report(&self, error: &HostModeError) {
        let message = error.to_string().replace(char::is_control, " ");
        if self.error.lock().replace(message.clone()).as_ref() != Some(&message) {
            tracing::warn!("{message}");
        }
    }
}

#[async_trait]
impl NetworkMode for HostMode {
    async fn run(&self, handler: Arc<dyn Handler>, tasks: &TaskMonitor) {
        let server = HttpServer::new(self.acceptor(), handler, Limits::default());
        let listeners = TailnetListeners::new(self.listen, server.clone(), tasks.clone());
        let watch_daemon = async {
            let stop = tasks.stop_token();
            if let Some(error) = stop.run_until_cancelled(self.watch_daemon(listeners)).await {
                tasks.fail(error.into());
            }
        };
        let reload_certificate = async {
            if let Some(files) = &self.certificate {
                tasks.watch_loop("certificate reload", files.keep_reloading(&self.warnings)).await;
            }
        };
        tokio::join!(tasks.watch("tailscaled status poll", watch_daemon), reload_certificate);
        server.drain(STOP_GRACE).await;
    }

    fn open(&self, site: &SiteName, public: bool) {
        self.sites.lock().insert(site.clone(), public);
        if public {
            self.warnings.warn(NO_FUNNEL);
        }
    }

    fn close(&self, site: &SiteName) {
        self.sites.lock().remove(site);
    }

    fn address(&self, site: &SiteName) -> Address {
        let url = Some(self.url(site));
        let Some(public) = self.sites.lock().get(site).copied() else {
            return Address::not_open(url);
        };
        let error = self.error.lock().clone();
        let uncovered = || self.certificate.as_ref()?.coverage_error(site, &self.domain);
        let funnel_problem = public.then(|| NO_FUNNEL.into());
        Address { url, problem: error.or_else(uncovered), funnel_problem }
    }

    fn control_url(&self) -> Option<String> {
        Some(self.url(&self.control))
    }

    fn dns_suffix(&self) -> Option<String> {
        Some(self.domain.to_string())
    }

    fn previews_share_a_name(&self) -> bool {
        false
    }
}

fn listen_setting(server: &ServerSettings) -> anyhow::Result<Listen> {
    let default_port = if server.tls_cert.is_some() { 443 } else { 80 };
    let listen = server.listen.unwrap_or(Listen { address: None, port: default_port });
    let is_reachable = |address: IpAddr| address.is_unspecified() || is_tailnet_address(address);
    ensure!(
        listen.port != 0 && listen.address.is_none_or(is_reachable),
        "in host mode server.listen (TSPAGES_LISTEN) must be a fixed port on a tailnet address; \
         unset it, or write one such as \":8443\" for all of this machine's"
    );
    Ok(listen)
}
