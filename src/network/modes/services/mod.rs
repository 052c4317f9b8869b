//! Services mode: the control plane and each site are Tailscale Services on one node.
//!
//! Each `service` has its own `loopback` listener, `certificate` and `state`. One loop,
//! `advertising`, configures the daemon for all Services together. With an OAuth client, a second
//! loop, `definitions`, creates and deletes the Services on the tailnet.
//!
//! Several servers can host the same Services. A replica has no control plane, defines no Services,
//! and advertises a Service only after importing its certificate from the primary.

mod advertising;
mod certificate;
mod checks;
mod definitions;
mod loopback;
mod node_endpoint;
mod owned;
mod serve_config;
mod service;
mod state;

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use async_trait::async_trait;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use self::certificate::CertificateOrders;
use self::loopback::LoopbackAllocator;
use self::node_endpoint::NodeEndpoint;
use self::service::HostedService;
use self::state::{DefinitionState, ServiceError};
use super::{CertificateSender, ModeSetup, NetworkMode, print_ready};
use crate::access::Checker;
use crate::config::{Finding, Secret, Settings, TailscaleSettings};
use crate::names::SiteName;
use crate::network::node::{
    self, DaemonLauncher, DesiredState, Node, NodeContext, NodeError, NodeState,
};
use crate::network::tasks::TaskMonitor;
use crate::network::{Address, Handler, Host};

/// A subfolder of the state folder.
pub const FOLDER: &str = "services";
/// A subfolder of [`FOLDER`].
const NODE_FOLDER: &str = "node";
const NO_FUNNEL: &str = "Tailscale Services have no Funnel, so a public site is served on the \
                         tailnet only; to put one on the internet, use devices mode";
/// How long to wait for the daemon to remove a name before we close its listener anyway.
const REMOVAL_TIMEOUT: Duration = Duration::from_secs(5);

pub struct ServicesSetup;

#[async_trait]
impl ModeSetup for ServicesSetup {
    async fn create(
        &self,
        settings: &Settings,
        checker: Arc<Checker>,
    ) -> anyhow::Result<Box<dyn NetworkMode>> {
        Ok(Box::new(ServicesMode::new(settings, checker)?))
    }

    async fn check(&self, settings: &Settings, _: Arc<Checker>, _: bool) -> Vec<Finding> {
        checks::check(&settings.tailscale).await
    }

    fn stores_node_keys(&self, settings: &Settings) -> bool {
        settings.tailscale.socket.is_none()
    }
}

pub struct ServicesMode {
    context: Arc<ServicesContext>,
    node_context: Arc<NodeContext>,
    control: SiteName,
    node_endpoint: NodeEndpoint,
    services: Mutex<ServiceTable>,
    service_added: Notify,
}

/// A closed Service keeps its entry, its certificate and its idle task.
#[derive(Default)]
struct ServiceTable {
    by_name: HashMap<SiteName, Arc<HostedService>>,
    unspawned: Vec<Arc<HostedService>>,
}

/// State shared by all Services.
struct ServicesContext {
    node: Arc<Node>,
    is_replica: bool,
    loopback: LoopbackAllocator,
    orders: CertificateOrders,
    withdrawn: CancellationToken,
    /// Wakes the `advertising` loop.
    daemon_sync_needed: Notify,
    /// Wakes the `definitions` loop.
    definition_sync_needed: Notify,
}

impl ServicesMode {
    fn new(settings: &Settings, checker: Arc<Checker>) -> anyhow::Result<Self> {
        let is_replica = settings.server.is_replica();
        let settings = &settings.tailscale;
        check_names(settings)?;
        let node_context = NodeContext::new(settings, FOLDER, checker)?;
        let node = Arc::new(new_node(settings, node_context.clone())?);
        node.set_desired(DesiredState::Private);
        let loopback = LoopbackAllocator::new()?;
        let node_endpoint =
            NodeEndpoint::new(node.clone(), &loopback).context(loopback::NEEDS_LINUX)?;
        let context = Arc::new(ServicesContext {
            node,
            is_replica,
            loopback,
            orders: CertificateOrders::default(),
            withdrawn: CancellationToken::new(),
            daemon_sync_needed: Notify::new(),
            definition_sync_needed: Notify::new(),
        });
        let (control, (services, service_added)) = (settings.hostname.clone(), Default::default());
        let mode = Self { context, node_context, control, node_endpoint, services, service_added };
        if !is_replica {
            mode.get_or_insert(&mode.control).open(false);
        }
        Ok(mode)
    }

    /// Keeps the daemon running and in sync with the Services, until `finished`.
    async fn supervise_daemon(&self, finished: &CancellationToken) {
        let ServicesContext { node, loopback, .. } = &*self.context;
        node::supervise(node, loopback.port(), finished, || advertising::run(self)).await;
    }

    /// Spawns a task for each Service, and returns once all of them have shut down.
    async fn run_services(&self, handler: &Arc<dyn Handler>, tasks: &TaskMonitor) {
        let stop = tasks.stop_token();
        while !stop.is_cancelled() {
            for service in std::mem::take(&mut self.services.lock().unspawned) {
                let name = format!("Service svc:{}", service.name);
                tasks.spawn(name, service.run(handler.clone(), stop.clone()));
            }
            stop.run_until_cancelled(self.service_added.notified()).await;
        }
        tasks.wait_for_spawned().await;
        // A task that panicked has not cleared its target, so its Service would stay advertised.
        for service in self.all() {
            service.update_and_sync(|state| state.target = None);
        }
    }

    /// Only a primary with an OAuth client manages definitions, and only until it withdraws.
    async fn manage_definitions(&self) -> Infallible {
        if let Some(api) = self.node_context.credential.api().filter(|_| !self.context.is_replica) {
            tokio::select! {
                biased;
                () = self.context.withdrawn.cancelled() => {}
                never = definitions::run(self, api) => match never {},
            }
        }
        std::future::pending().await
    }

    async fn print_when_ready(&self) {
        let url = if self.context.is_replica {
            let has_started =
                |state: &NodeState| matches!(state.error(), None | Some(NodeError::PortTaken));
            self.context
                .node
                .state
                .wait_for(|state| state.url().filter(|_| has_started(state)))
                .await
        } else {
            self.get_or_insert(&self.control)
                .state
                .wait_until(|state| state.error().is_none())
                .await;
            self.control_url().unwrap_or_default()
        };
        print_ready(&url);
    }

    fn url(&self, name: &SiteName) -> Option<String> {
        Some(format!("https://{name}.{}/", self.dns_suffix()?))
    }

    fn site(&self, site: &SiteName) -> Option<Arc<HostedService>> {
        self.services.lock().by_name.get(site).filter(|_| *site != self.control).cloned()
    }

    fn get_or_insert(&self, name: &SiteName) -> Arc<HostedService> {
        let ServiceTable { by_name, unspawned } = &mut *self.services.lock();
        let service = by_name.entry(name.clone()).or_insert_with(|| {
            let host = if *name == self.control { Host::Control } else { Host::Site(name.clone()) };
            let service = HostedService::new(self.context.clone(), name.clone(), host);
            if self.node_context.credential.api().is_some() && !self.context.is_replica {
                service.update(|state| state.definition = DefinitionState::Pending);
            }
            unspawned.push(service.clone());
            self.service_added.notify_one();
            service
        });
        service.clone()
    }

    fn all(&self) -> Vec<Arc<HostedService>> {
        self.services.lock().by_name.values().cloned().collect()
    }
}

#[async_trait]
impl NetworkMode for ServicesMode {
    async fn run(&self, handler: Arc<dyn Handler>, tasks: &TaskMonitor) {
        let stop = tasks.stop_token();
        // The daemon must run until the last response is sent and nothing is advertised.
        let finished = CancellationToken::new();
        let serve = async {
            let endpoint = tasks.watch("node listener", self.node_endpoint.run(&handler, stop));
            tokio::join!(self.run_services(&handler, tasks), endpoint);
            self.node_endpoint.remove_from_daemon(&self.context).await;
            finished.cancel();
        };
        tokio::join!(
            serve,
            tasks.watch("tailscaled supervisor", self.supervise_daemon(&finished)),
            tasks.watch_loop("node status log", self.context.node.log_status()),
            tasks.watch_loop("Service definitions", self.manage_definitions()),
            stop.run_until_cancelled(self.print_when_ready()),
        );
    }

    fn open(&self, site: &SiteName, public: bool) {
        if *site != self.control {
            self.get_or_insert(site).open(public);
        }
        if public {
            self.context.node.warn(NO_FUNNEL);
        }
    }

    fn close(&self, site: &SiteName) {
        if let Some(service) = self.site(site) {
            service.close();
        }
    }

    fn address(&self, site: &SiteName) -> Address {
        let url = self.url(site);
        let state = self.site(site).map(|service| service.state.get().clone());
        let Some(state) = state.filter(|state| state.is_open) else {
            return Address::not_open(url);
        };
        let node_error = self.context.node.state.get().tailnet_error();
        let error = node_error.map(|error| error.to_string());
        let error = error.or_else(|| Some(state.error()?.message_for(site)));
        Address { url, problem: error, funnel_problem: state.is_public.then(|| NO_FUNNEL.into()) }
    }

    async fn wait_until_settled(&self, site: &SiteName) {
        if let Some(service) = self.site(site) {
            self.context.withdrawn.run_until_cancelled(service.wait_until_settled()).await;
        }
    }

    fn control_url(&self) -> Option<String> {
        self.url(&self.control)
    }

    /// Reports only the control plane's Service. Anyone can read this message, and the node's error
    /// can contain a login URL.
    fn server_error(&self) -> Option<String> {
        let control = self.services.lock().by_name.get(&self.control)?.clone();
        let error = control.state.get().error().filter(ServiceError::needs_operator)?;
        Some(error.message_for(&self.control))
    }

    fn dns_suffix(&self) -> Option<String> {
        self.context.node.state.get().dns_suffix().map(str::to_owned)
    }

    fn export_certificates(&self, sender: CertificateSender) {
        self.context.orders.subscribe(sender);
    }

    fn import_certificate(&self, name: &SiteName, pem: &Secret) -> anyhow::Result<()> {
        certificate::import(&self.get_or_insert(name), pem)
            .with_context(|| format!("cannot use the certificate for svc:{name}"))
    }

    fn withdraw(&self) {
        self.context.withdrawn.cancel();
        self.context.daemon_sync_needed.notify_one();
    }

    fn previews_share_a_name(&self) -> bool {
        true
    }

    async fn clear_stale_config(&self) {
        if self.context.node.is_managed() {
            return;
        }
        self.withdraw();
        let finished = CancellationToken::new();
        let remove = async {
            self.node_endpoint.remove_from_daemon(&self.context).await;
            finished.cancel();
        };
        tokio::join!(remove, self.supervise_daemon(&finished));
    }
}

fn check_names(settings: &TailscaleSettings) -> anyhow::Result<()> {
    ensure!(
        settings.socket.is_some() || settings.node_name != settings.hostname,
        "the node and the control plane are both called {}; set tailscale.node_name \
         (TSPAGES_NODE_NAME) to another name",
        settings.hostname
    );
    Ok(())
}

fn new_node(settings: &TailscaleSettings, node_context: Arc<NodeContext>) -> anyhow::Result<Node> {
    let name = settings.node_name.clone();
    if let Some(socket) = &settings.socket {
        return Ok(Node::external(node_context, name, socket));
    }
    let launcher = Arc::new(DaemonLauncher::new(settings)?.without_advertised_services()?);
    let folder = node_context.folder.join(NODE_FOLDER);
    Ok(Node::managed(node_context, launcher, name, folder))
}
