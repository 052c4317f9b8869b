//! The server: wires the parts together, and runs until it is told to stop.

mod bucket;
mod hosts;
mod logs;
mod signals;
mod supervisor;
mod system_key;

use std::sync::Arc;

use anyhow::Result;

use self::hosts::Hosts;
pub use self::logs::start_logging;
use self::supervisor::Supervisor;
use self::system_key::system_permit;
use crate::access::Checker;
use crate::activity::{Activity, Analytics};
use crate::config::Settings;
use crate::control::ControlState;
use crate::gateway::{self, Gateway};
use crate::grants::GrantsStore;
use crate::import::GoImport;
use crate::network::Network;
use crate::publish::{Deployer, Publisher};
use crate::site::Sites;
use crate::store::{GarbageCollector, Store, StoreOptions};
use crate::upstream::{Credentials, WebhookSender};

/// What the server is built on. Once these are ready, nothing is left that could refuse the start.
struct Core {
    settings: Arc<Settings>,
    checker: Arc<Checker>,
    store: Arc<Store>,
    grants: Option<Arc<GrantsStore>>,
    network: Network,
    tasks: Supervisor,
}

pub async fn run(settings: Settings, take_over: bool) -> Result<()> {
    let core = Core::start(Arc::new(settings), take_over).await?;
    // Before this, a signal ends the process at once. An import or a first upload resumes after that.
    let stop = signals::stop_on_signal()?;
    let activity = Activity::open(&core.settings.server, core.store.clone())?;
    let hosts = core.build_hosts(&activity);

    let serving = Box::pin(core.network.run(Arc::new(hosts), stop.clone()));
    let result = match core.store.replication(system_permit()) {
        Some(replication) => {
            bucket::serve_until_replaced(replication, &core.network, serving, &stop).await
        }
        None => serving.await,
    };
    activity.analytics.flush();
    result
}

impl Core {
    async fn start(settings: Arc<Settings>, take_over: bool) -> Result<Self> {
        let go_import = GoImport::find(&settings).filter(|_| !settings.server.is_replica());
        go_import.as_ref().map_or(Ok(()), GoImport::ensure_stopped)?;

        let tasks = Supervisor::default();
        let checker = Arc::new(Checker::new(&settings.tailscale.capability));
        let store = Arc::new(Store::open(StoreOptions::new(&settings, checker.clone()))?);
        let grants = watch_grants(&settings, &checker, &store, &tasks)?;
        if let Some(go_import) = go_import {
            go_import.run(system_permit(), &store).await?;
        }
        let network = Network::new(&settings, checker.clone()).await?;
        if let Some(replication) = store.replication(system_permit()) {
            bucket::start(replication, &network, take_over).await?;
        }
        Ok(Self { settings, checker, store, grants, network, tasks })
    }

    /// Builds what answers HTTP, and starts the background tasks behind it.
    fn build_hosts(&self, activity: &Activity) -> Hosts {
        let Self { settings, checker, store, network, .. } = self;
        let system = system_permit();
        let queue = store.catalog.webhook_queue(system);
        let webhooks = Arc::new(WebhookSender::new(&settings.server, queue));
        let publisher =
            Publisher::new(system, settings, store.clone(), network.clone(), activity.clone());
        let publisher = Arc::new(publisher);
        let deployer = Arc::new(Deployer::new(settings.clone(), publisher.clone()));
        let credentials =
            Credentials::new(store.clone(), checker.clone(), &settings.tailscale.state_dir);
        let control = ControlState {
            settings: settings.clone(),
            checker: checker.clone(),
            grants: self.grants.clone(),
            credentials: Arc::new(credentials),
            gateway_openapi: gateway::openapi(),
            store: store.clone(),
            publisher,
            deployer,
            network: network.clone(),
            metrics: activity.metrics.clone(),
            analytics: activity.analytics.clone(),
            task_health: self.tasks.health(),
            webhooks,
        };
        self.spawn_tasks(&control);
        let gateway = Gateway::new(
            checker.clone(),
            store.clone(),
            control.credentials.clone(),
            control.publisher.clone(),
            control.deployer.clone(),
            network.clone(),
        );
        Hosts::new(Sites::new(store.clone(), activity.clone(), network.clone()), control, gateway)
    }

    fn spawn_tasks(&self, ControlState { analytics, webhooks, publisher, .. }: &ControlState) {
        let (tasks, system) = (&self.tasks, system_permit());
        let is_replica = self.settings.server.is_replica();
        let gc = self.store.garbage_collector(system);
        tasks.spawn("garbage collection", gc, GarbageCollector::run);
        tasks.spawn("analytics", analytics, Analytics::run_writer);
        tasks.spawn("webhooks", webhooks, WebhookSender::run);
        if !is_replica {
            tasks.spawn("preview expiry", publisher, move |it| it.run_preview_expiry(system));
        }
        if let Some((replication, bridge)) =
            self.store.replication(system).zip(publisher.replication_bridge())
        {
            bucket::spawn_tasks(tasks, replication, bridge, is_replica);
        }
    }
}

/// `None` if the server has no grants file.
fn watch_grants(
    settings: &Settings,
    checker: &Arc<Checker>,
    store: &Arc<Store>,
    tasks: &Supervisor,
) -> Result<Option<Arc<GrantsStore>>> {
    let Some(path) = &settings.server.grants_file else { return Ok(None) };
    let grants = GrantsStore::load(system_permit(), path, checker.clone(), store.clone())?;
    let grants = Arc::new(grants);
    tasks.repeat("grants file", &grants, |grants| {
        grants.reload();
        GrantsStore::POLL_INTERVAL
    });
    Ok(Some(grants))
}
