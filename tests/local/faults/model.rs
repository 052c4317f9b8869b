//! A model of what a site should hold after a series of changes, computed without the server.

use std::collections::{BTreeMap, BTreeSet};

use super::Rng;
use crate::support::{Person, Release, Reply};

/// The server's `max_deployments`.
pub const KEPT: usize = 3;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct History {
    pub exists: bool,
    /// A higher number means a newer deployment.
    pub kept: BTreeSet<Release>,
    pub live: Option<Release>,
}

#[derive(Clone, Copy, Debug)]
pub enum Change {
    Deploy(Release),
    DeployChanges(Release),
    Store(Release),
    Activate(Release),
    Delete(Release),
    DeleteInactive,
    DeleteSite,
}

/// The ids of a site's deployments.
pub type Ids = BTreeMap<Release, String>;

impl History {
    /// Reads the site's history from the server.
    pub async fn of(admin: &Person, site: &str) -> (Self, Ids) {
        let (mut history, mut ids) = (Self::default(), Ids::new());
        history.exists = admin.get(&format!("/sites/{site}/healthz")).await.status != 404;
        if history.exists {
            for deployment in admin.deployments(site).await {
                let release = Release::listed_as(&deployment);
                assert!(history.kept.insert(release), "{site} lists {release:?} twice");
                ids.insert(release, deployment["id"].as_str().unwrap().to_owned());
                if deployment["active"] == true {
                    history.live = Some(release);
                }
            }
        }
        (history, ids)
    }

    /// A random change that the server must accept.
    pub fn any_change(&self, rng: &mut Rng) -> Change {
        let next = Release(self.kept.last().map_or(0, |newest| newest.0 + 1));
        let inactive: Vec<_> = self.kept.iter().filter(|&&it| Some(it) != self.live).collect();
        match (rng.below(16), rng.pick(&inactive)) {
            (0..4, Some(&&release)) => Change::Activate(release),
            (4..6, Some(&&release)) => Change::Delete(release),
            (6, Some(_)) => Change::DeleteInactive,
            (7, _) if self.exists => Change::DeleteSite,
            (8..10, _) => Change::Store(next),
            (10..13, _) => Change::DeployChanges(next),
            _ => Change::Deploy(next),
        }
    }

    pub fn after(&self, change: Change) -> Self {
        let mut next = Self { exists: true, ..self.clone() };
        match change {
            Change::Deploy(release) | Change::DeployChanges(release) => {
                next.live = Some(release);
                next.add(release);
            }
            Change::Store(release) => next.add(release),
            Change::Activate(release) => next.live = Some(release),
            Change::Delete(release) => _ = next.kept.remove(&release),
            Change::DeleteInactive => next.kept = self.live.into_iter().collect(),
            Change::DeleteSite => next = Self::default(),
        }
        next
    }

    fn add(&mut self, release: Release) {
        self.kept.insert(release);
        self.kept = self.kept.iter().rev().take(KEPT).copied().chain(self.live).collect();
    }
}

impl Change {
    /// Fails if no whole reply comes.
    pub async fn send(self, admin: &Person, site: &str, ids: &mut Ids) -> anyhow::Result<()> {
        let delete = |rest: &str| admin.call("DELETE", &format!("/deploy/{site}{rest}")).attempt();
        let reply: Reply = match self {
            Self::Deploy(release) => admin.deploy_release(site, release, true).attempt().await?,
            Self::Store(release) => admin.deploy_release(site, release, false).attempt().await?,
            Self::DeployChanges(release) => admin.deploy_changes(site, release).await?,
            Self::Activate(release) => admin.activate(site, &ids[&release]).attempt().await?,
            Self::Delete(release) => delete(&format!("/{}", ids[&release])).await?,
            Self::DeleteInactive => delete("/deployments").await?,
            Self::DeleteSite => delete("").await?,
        };
        assert!(matches!(reply.status, 200 | 204), "{self:?} on {site}: {reply:?}");
        if let Self::Deploy(release) | Self::Store(release) | Self::DeployChanges(release) = self {
            ids.insert(release, reply.deployment_id());
        }
        Ok(())
    }
}
