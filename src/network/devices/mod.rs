//! Devices mode: each name is a device on the tailnet, with a stock `tailscaled` of its own.
//!
//! `device` runs one name's node from opening to closing.

mod device;
pub mod keys;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::device::Device;
use super::node::{Common, Launcher, State, Wanted};
use super::{Address, Handler, Host, announce};
use crate::access::Checker;
use crate::config::Settings;
use crate::names::SiteName;

/// How long the control plane has the machine to itself before the sites' daemons start.
const HEAD_START: Duration = Duration::from_secs(2);

pub struct Devices {
    shared: Arc<Shared>,
    control: Arc<Device>,
    sites: Mutex<Sites>,
    site_added: Notify,
}

/// A closed site keeps its entry and its idle task, so one name never has two daemons.
#[derive(Default)]
struct Sites {
    by_name: HashMap<SiteName, Arc<Device>>,
    without_task: Vec<Arc<Device>>,
}

/// What all devices have in common.
pub struct Shared {
    nodes: Arc<Common>,
    launcher: Arc<Launcher>,
    /// One permit for each of `server.max_sites`.
    site_slots: Semaphore,
}

impl Devices {
    pub fn new(settings: &Settings, checker: Arc<Checker>) -> anyhow::Result<Self> {
        let shared = Arc::new(Shared {
            launcher: Arc::new(Launcher::new(&settings.tailscale)?),
            nodes: Common::new(&settings.tailscale, keys::FOLDER, checker)?,
            site_slots: Semaphore::new(settings.server.max_sites.min(Semaphore::MAX_PERMITS)),
        });
        let control =
            Device::new(shared.clone(), settings.tailscale.hostname.clone(), Host::Control);
        control.node.want(Wanted::Private);
        Ok(Self { shared, control, sites: Mutex::default(), site_added: Notify::new() })
    }

    pub async fn run(&self, handler: Arc<dyn Handler>, stop: &CancellationToken) {
        let tasks = TaskTracker::new();
        let start = |device: Arc<Device>| tasks.spawn(device.run(handler.clone(), stop.clone()));
        let control_ready =
            || self.control.node.state.wait_for(|state| state.is_ready().then(|| state.url())?);
        let start_sites = async {
            _ = timeout(HEAD_START, control_ready()).await;
            loop {
                for device in std::mem::take(&mut self.sites.lock().without_task) {
                    start(device);
                }
                self.site_added.notified().await;
            }
        };
        start(self.control.clone());
        stop.run_until_cancelled(async {
            tokio::join!(start_sites, async { announce(&control_ready().await) })
        })
        .await;
        tasks.close();
        tasks.wait().await;
    }

    pub fn open(&self, site: &SiteName, public: bool) {
        let Sites { by_name, without_task } = &mut *self.sites.lock();
        let device = by_name.entry(site.clone()).or_insert_with(|| {
            let device = Device::new(self.shared.clone(), site.clone(), Host::Site(site.clone()));
            without_task.push(device.clone());
            self.site_added.notify_one();
            device
        });
        device.node.want(if public { Wanted::Public } else { Wanted::Private });
    }

    pub fn close(&self, site: &SiteName) {
        if let Some(device) = self.site(site) {
            device.node.want(Wanted::Closed);
        }
    }

    pub fn close_all(&self) {
        for device in self.sites.lock().by_name.values() {
            device.node.want(Wanted::Closed);
        }
    }

    pub fn address(&self, site: &SiteName) -> Address {
        let mut address = self
            .site(site)
            .map_or(Address::not_open(None), |device| device.node.state.get().address());
        address.url =
            address.url.or_else(|| Some(format!("https://{site}.{}/", self.dns_suffix()?)));
        address
    }

    pub async fn settled(&self, site: &SiteName) {
        if let Some(device) = self.site(site) {
            device.node.state.wait_until(State::is_settled).await;
        }
    }

    pub fn control_url(&self) -> Option<String> {
        self.control.node.state.get().url()
    }

    pub fn dns_suffix(&self) -> Option<String> {
        self.control.node.state.get().dns_suffix().map(str::to_owned)
    }

    fn site(&self, site: &SiteName) -> Option<Arc<Device>> {
        self.sites.lock().by_name.get(site).cloned()
    }
}
