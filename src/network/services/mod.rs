//! Services mode: the control plane and each site are Tailscale Services on one node.
//!
//! A `service` has a `listener` and a `certificate` of its own, and notes them in its `state`. One
//! loop, `advertising`, tells the daemon of all of them together. With an OAuth client another,
//! `definitions`, makes and removes them on the tailnet.

mod advertising;
mod certificate;
pub mod checks;
mod definitions;
mod listeners;
mod own_name;
mod record;
mod serve_config;
mod service;
mod state;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::sync::mpsc::UnboundedSender;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::certificate::Orders;
use self::listeners::Listeners;
use self::own_name::OwnName;
use self::service::Service;
use self::state::{Definition, Problem};
use super::node::{self, Common, Launcher, Node, Wanted};
use super::{Address, Handler, Host, announce};
use crate::access::Checker;
use crate::config::{Secret, Settings, TailscaleSettings};
use crate::names::SiteName;

/// Within the state folder.
pub const FOLDER: &str = "services";
/// Within [`FOLDER`].
const NODE_FOLDER: &str = "node";
const NO_FUNNEL: &str = "Tailscale Services have no Funnel, so a public site is served on the \
                         tailnet only; to put one on the internet, use devices mode";
/// How long we wait for a daemon to forget a name, before we stop listening all the same.
const LEAVE_LIMIT: Duration = Duration::from_secs(5);

pub struct Services {
    shared: Arc<Shared>,
    common: Arc<Common>,
    control: SiteName,
    own_name: OwnName,
    names: Mutex<Names>,
    name_added: Notify,
}

/// A closed name keeps its entry, with its certificate and its idle task.
#[derive(Default)]
struct Names {
    by_name: HashMap<SiteName, Arc<Service>>,
    without_task: Vec<Arc<Service>>,
}

/// What all Services have in common.
struct Shared {
    node: Arc<Node>,
    is_replica: bool,
    listeners: Listeners,
    orders: Orders,
    withdrawn: CancellationToken,
    /// Wakes `advertising`.
    daemon_is_behind: Notify,
    /// Wakes `definitions`.
    tailnet_is_behind: Notify,
}

impl Services {
    pub fn new(
        settings: &Settings,
        checker: Arc<Checker>,
        is_replica: bool,
    ) -> anyhow::Result<Self> {
        let settings = &settings.tailscale;
        check_names(settings)?;
        let common = Common::new(settings, FOLDER, checker)?;
        let node = Arc::new(new_node(settings, common.clone())?);
        node.want(Wanted::Private);
        let listeners = Listeners::new()?;
        let own_name = OwnName::new(node.clone(), &listeners).context(listeners::NEEDS_LINUX)?;
        let shared = Arc::new(Shared {
            node,
            is_replica,
            listeners,
            orders: Orders::default(),
            withdrawn: CancellationToken::new(),
            daemon_is_behind: Notify::new(),
            tailnet_is_behind: Notify::new(),
        });
        let (control, (names, name_added)) = (settings.hostname.clone(), Default::default());
        let services = Self { shared, common, control, own_name, names, name_added };
        if !is_replica {
            services.entry(&services.control).open(false);
        }
        Ok(services)
    }

    pub async fn run(&self, handler: Arc<dyn Handler>, stop: &CancellationToken) {
        let Shared { node, listeners, .. } = &*self.shared;
        // The daemon is needed until the last response is out and nothing is advertised.
        let finished = CancellationToken::new();
        let answer = async {
            tokio::join!(self.run_services(&handler, stop), self.own_name.run(&handler, stop));
            self.own_name.leave(&self.shared).await;
            finished.cancel();
        };
        let daemon = node.keep_running(listeners.port(), &finished, || advertising::keep_up(self));
        let chores = stop.run_until_cancelled(async {
            tokio::join!(node.report_problems(), self.keep_defined(), self.announce_when_ready())
        });
        tokio::join!(answer, daemon, chores);
    }

    pub fn open(&self, site: &SiteName, public: bool) {
        if *site != self.control {
            self.entry(site).open(public);
        }
        if public {
            self.shared.node.warn(NO_FUNNEL);
        }
    }

    pub fn close(&self, site: &SiteName) {
        if let Some(service) = self.site(site) {
            service.close();
        }
    }

    pub fn address(&self, site: &SiteName) -> Address {
        let url = self.url(site);
        let state = self.site(site).map(|service| service.state.get().clone());
        let Some(state) = state.filter(|state| state.is_open) else {
            return Address::not_open(url);
        };
        let of_node = self.shared.node.state.get().tailnet_problem();
        let problem = of_node.map(|problem| problem.to_string());
        let problem = problem.or_else(|| Some(state.problem()?.of(site)));
        Address { url, problem, funnel_problem: state.is_public.then(|| NO_FUNNEL.into()) }
    }

    pub async fn settled(&self, site: &SiteName) {
        if let Some(service) = self.site(site) {
            self.shared.withdrawn.run_until_cancelled(service.settled()).await;
        }
    }

    pub fn control_url(&self) -> Option<String> {
        self.url(&self.control)
    }

    /// Never the node's own trouble: this is shown to anyone, and that can hold a login link.
    pub fn control_problem(&self) -> Option<String> {
        let control = self.names.lock().by_name.get(&self.control)?.clone();
        let problem = control.state.get().problem().filter(Problem::needs_a_person)?;
        Some(problem.of(&self.control))
    }

    pub fn dns_suffix(&self) -> Option<String> {
        self.shared.node.state.get().dns_suffix().map(str::to_owned)
    }

    pub fn send_certificates_to(&self, observer: UnboundedSender<(SiteName, Secret)>) {
        self.shared.orders.send_to(observer);
    }

    pub fn use_certificate(&self, name: &SiteName, pem: &Secret) -> anyhow::Result<()> {
        certificate::hand_in(&self.entry(name), pem)
            .with_context(|| format!("cannot use the certificate for svc:{name}"))
    }

    pub fn withdraw(&self) {
        self.shared.withdrawn.cancel();
        self.shared.daemon_is_behind.notify_one();
    }

    pub async fn clear_leftovers(&self) {
        let Shared { node, listeners, .. } = &*self.shared;
        if node.is_ours() {
            return;
        }
        self.withdraw();
        let finished = CancellationToken::new();
        let daemon = node.keep_running(listeners.port(), &finished, || advertising::keep_up(self));
        let leave = async {
            self.own_name.leave(&self.shared).await;
            finished.cancel();
        };
        tokio::join!(leave, daemon);
    }

    async fn run_services(&self, handler: &Arc<dyn Handler>, stop: &CancellationToken) {
        let tasks = TaskTracker::new();
        while !stop.is_cancelled() {
            for service in std::mem::take(&mut self.names.lock().without_task) {
                tasks.spawn(run_service(service, handler.clone(), stop.clone()));
            }
            stop.run_until_cancelled(self.name_added.notified()).await;
        }
        tasks.close();
        tasks.wait().await;
    }

    async fn keep_defined(&self) {
        if let Some(api) = self.common.credential.api().filter(|_| !self.shared.is_replica) {
            tokio::select! {
                biased;
                () = self.shared.withdrawn.cancelled() => {}
                never = definitions::keep_up(self, api) => match never {},
            }
        }
    }

    async fn announce_when_ready(&self) {
        let url = if self.shared.is_replica {
            let has_started = |state: &node::State| {
                matches!(state.problem(), None | Some(node::Problem::PortTaken))
            };
            self.shared
                .node
                .state
                .wait_for(|state| state.url().filter(|_| has_started(state)))
                .await
        } else {
            self.entry(&self.control).state.wait_until(|state| state.problem().is_none()).await;
            self.control_url().unwrap_or_default()
        };
        announce(&url);
    }

    fn url(&self, name: &SiteName) -> Option<String> {
        Some(format!("https://{name}.{}/", self.dns_suffix()?))
    }

    fn site(&self, site: &SiteName) -> Option<Arc<Service>> {
        self.names.lock().by_name.get(site).filter(|_| *site != self.control).cloned()
    }

    fn entry(&self, name: &SiteName) -> Arc<Service> {
        let Names { by_name, without_task } = &mut *self.names.lock();
        let service = by_name.entry(name.clone()).or_insert_with(|| {
            let host = if *name == self.control { Host::Control } else { Host::Site(name.clone()) };
            let service = Service::new(self.shared.clone(), name.clone(), host);
            if self.common.credential.api().is_some() && !self.shared.is_replica {
                service.update(|state| state.definition = Definition::Pending);
            }
            without_task.push(service.clone());
            self.name_added.notify_one();
            service
        });
        service.clone()
    }

    fn all(&self) -> Vec<Arc<Service>> {
        self.names.lock().by_name.values().cloned().collect()
    }
}

async fn run_service(service: Arc<Service>, handler: Arc<dyn Handler>, stop: CancellationToken) {
    tokio::select! {
        () = service.run(handler, stop) => {}
        never = certificate::keep_fresh(&service) => match never {},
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

fn new_node(settings: &TailscaleSettings, common: Arc<Common>) -> anyhow::Result<Node> {
    let name = settings.node_name.clone();
    if let Some(socket) = &settings.socket {
        return Ok(Node::anothers(common, name, socket));
    }
    let launcher = Arc::new(Launcher::new(settings)?.forgetting_services()?);
    let folder = common.folder.join(NODE_FOLDER);
    Ok(Node::own(common, launcher, name, folder))
}
