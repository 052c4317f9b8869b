//! Devices mode: the control plane and each site are separate tailnet devices, each with its own
//! stock `tailscaled`.
//!
//! `device` runs one device from opening to closing, and `keys` locates their state on disk.

mod device;
mod keys;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::ensure;
use async_trait::async_trait;
use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore};
use tokio::time::timeout;

use self::device::HostedDevice;
use self::keys::DeviceFolders;
pub use self::keys::FOLDER;
use super::{ModeSetup, NetworkMode, print_ready};
use crate::access::Checker;
use crate::config::{Finding, Settings};
use crate::names::SiteName;
use crate::network::node::{self, DaemonLauncher, DesiredState, NodeContext, NodeState};
use crate::network::tasks::TaskMonitor;
use crate::network::{Address, Handler, Host};

/// The sites' daemons wait up to this long for the control plane's daemon, so that it starts
/// quickly.
const CONTROL_HEAD_START: Duration = Duration::from_secs(2);

pub struct DevicesSetup;

#[async_trait]
impl ModeSetup for DevicesSetup {
    async fn create(
        &self,
        settings: &Settings,
        checker: Arc<Checker>,
    ) -> anyhow::Result<Box<dyn NetworkMode>> {
        Ok(Box::new(DevicesMode::new(settings, checker)?))
    }

    async fn check(&self, settings: &Settings, _: Arc<Checker>, _: bool) -> Vec<Finding> {
        let has_joined = DeviceFolders::of(&settings.tailscale.state_dir, None).has_keys();
        node::checks::check(&settings.tailscale, has_joined).await
    }

    fn check_role(&self, settings: &Settings) -> anyhow::Result<()> {
        ensure!(
            !settings.server.is_replica(),
            "a replica cannot run in devices mode, where a name belongs to one machine; \
             set server.mode (TSPAGES_MODE) to \"services\""
        );
        Ok(())
    }

    fn stores_node_keys(&self, _: &Settings) -> bool {
        true
    }

    fn import_go_keys(&self, settings: &Settings) -> anyhow::Result<()> {
        keys::import(&settings.tailscale.state_dir)
    }

    fn check_go_keys(&self, settings: &Settings, sites: &[&SiteName]) -> Option<Finding> {
        keys::check_importable(&settings.tailscale, sites.iter().copied())
    }
}

struct DevicesMode {
    context: Arc<DevicesContext>,
    control: Arc<HostedDevice>,
    sites: Mutex<SiteDevices>,
    site_added: Notify,
}

/// A closed site keeps its entry and its idle task, so that one name never has two daemons.
#[derive(Default)]
struct SiteDevices {
    by_name: HashMap<SiteName, Arc<HostedDevice>>,
    unspawned: Vec<Arc<HostedDevice>>,
}

/// State shared by all devices.
pub struct DevicesContext {
    nodes: Arc<NodeContext>,
    launcher: Arc<DaemonLauncher>,
    /// Has `server.max_sites` permits. A site holds one while its daemon runs.
    site_slots: Semaphore,
}

impl DevicesMode {
    fn new(settings: &Settings, checker: Arc<Checker>) -> anyhow::Result<Self> {
        let context = Arc::new(DevicesContext {
            launcher: Arc::new(DaemonLauncher::new(&settings.tailscale)?),
            nodes: NodeContext::new(&settings.tailscale, FOLDER, checker)?,
            site_slots: Semaphore::new(settings.server.max_sites.min(Semaphore::MAX_PERMITS)),
        });
        let control =
            HostedDevice::new(context.clone(), settings.tailscale.hostname.clone(), Host::Control);
        control.node.set_desired(DesiredState::Private);
        Ok(Self { context, control, sites: Mutex::default(), site_added: Notify::new() })
    }

    fn site(&self, site: &SiteName) -> Option<Arc<HostedDevice>> {
        self.sites.lock().by_name.get(site).cloned()
    }
}

#[async_trait]
impl NetworkMode for DevicesMode {
    async fn run(&self, handler: Arc<dyn Handler>, tasks: &TaskMonitor) {
        let stop = tasks.stop_token();
        let spawn = |device: Arc<HostedDevice>| {
            let name = format!("device {}", device.node.name);
            tasks.spawn(name, device.run(handler.clone(), stop.clone()));
        };
        let control_ready =
            || self.control.node.state.wait_for(|state| state.is_ready().then(|| state.url())?);
        let spawn_sites = async {
            _ = timeout(CONTROL_HEAD_START, control_ready()).await;
            loop {
                for device in std::mem::take(&mut self.sites.lock().unspawned) {
                    spawn(device);
                }
                self.site_added.notified().await;
            }
        };
        spawn(self.control.clone());
        stop.run_until_cancelled(async {
            tokio::join!(spawn_sites, async { print_ready(&control_ready().await) })
        })
        .await;
        tasks.wait_for_spawned().await;
    }

    fn open(&self, site: &SiteName, public: bool) {
        let SiteDevices { by_name, unspawned } = &mut *self.sites.lock();
        let device = by_name.entry(site.clone()).or_insert_with(|| {
            let device =
                HostedDevice::new(self.context.clone(), site.clone(), Host::Site(site.clone()));
            unspawned.push(device.clone());
            self.site_added.notify_one();
            device
        });
        device.node.set_desired(if public { DesiredState::Public } else { DesiredState::Private });
    }

    fn close(&self, site: &SiteName) {
        if let Some(device) = self.site(site) {
            device.node.set_desired(DesiredState::Closed);
        }
    }

    fn withdraw(&self) {
        for device in self.sites.lock().by_name.values() {
            device.node.set_desired(DesiredState::Closed);
        }
    }

    fn address(&self, site: &SiteName) -> Address {
        let mut address = self
            .site(site)
            .map_or(Address::not_open(None), |device| device.node.state.get().address());
        address.url =
            address.url.or_else(|| Some(format!("https://{site}.{}/", self.dns_suffix()?)));
        address
    }

    async fn wait_until_settled(&self, site: &SiteName) {
        if let Some(device) = self.site(site) {
            device.node.state.wait_until(NodeState::is_settled).await;
        }
    }

    fn control_url(&self) -> Option<String> {
        self.control.node.state.get().url()
    }

    fn dns_suffix(&self) -> Option<String> {
        self.control.node.state.get().dns_suffix().map(str::to_owned)
    }

    fn public_audience(&self) -> &'static str {
        "on the internet"
    }

    fn previews_share_a_name(&self) -> bool {
        true
    }
}
