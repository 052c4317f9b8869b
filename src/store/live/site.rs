//! The snapshot of one site.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use rusqlite::{Connection, OptionalExtension};

use super::{Deployment, SitePolicy};
use crate::access::{Caller, Denied, VisitPermit};
use crate::names::{DeploymentId, SiteName};
use crate::store::database::Micros;

/// How long a tab that was opened before a deploy can still load the old deployment's assets.
const REPLACED_GRACE: SignedDuration = SignedDuration::from_hours(24);

/// A site as it was at one moment. While a request holds the snapshot, none of its content is removed.
///
/// It gives only the site's status. Reading its files takes a [`SiteView`](crate::store::SiteView).
#[derive(Debug)]
pub struct LiveSite {
    name: SiteName,
    policy: Arc<SitePolicy>,
    deployment: Option<Arc<Deployment>>,
    since: Timestamp,
    asks_to_be_public: bool,
    counts_visits: bool,
    has_previews: bool,
    /// Newest first.
    replaced: Vec<ReplacedDeployment>,
}

#[derive(Debug)]
struct ReplacedDeployment {
    key: i64,
    at: Timestamp,
    was_public: bool,
}

impl LiveSite {
    pub fn name(&self) -> &SiteName {
        &self.name
    }

    /// The id of the live deployment.
    pub fn deployment_id(&self) -> Option<&DeploymentId> {
        self.deployment.as_ref().map(|deployment| &deployment.id)
    }

    /// When that deployment went live.
    pub fn since(&self) -> Timestamp {
        self.since
    }

    /// Whether the live deployment asks to be public, and the operator allows it.
    pub fn is_public(&self) -> bool {
        self.asks_to_be_public && self.policy.public_sites.allows(&self.name)
    }

    pub fn counts_visits(&self) -> bool {
        self.counts_visits
    }

    pub fn has_previews(&self) -> bool {
        self.has_previews
    }

    pub(in crate::store) fn admit(&self, caller: &Caller) -> Result<VisitPermit, Denied> {
        self.policy.public_sites.admit(caller, &self.name, self.asks_to_be_public)
    }

    pub(in crate::store) fn deployment(&self) -> Option<&Arc<Deployment>> {
        self.deployment.as_ref()
    }

    /// The keys of the recently replaced deployments that this visitor may read, newest first. Without a
    /// grant, those are only the ones that were public.
    pub(in crate::store) fn replaced_keys(&self, permit: &VisitPermit, now: Timestamp) -> Vec<i64> {
        let is_readable = |old: &&ReplacedDeployment| {
            now.duration_since(old.at) < REPLACED_GRACE && (permit.has_grant() || old.was_public)
        };
        self.replaced.iter().filter(is_readable).map(|old| old.key).collect()
    }

    /// The keys of all deployments that can be read through this snapshot.
    pub(super) fn deployment_keys(&self) -> impl Iterator<Item = i64> {
        let live = self.deployment.iter().map(|deployment| deployment.key);
        live.chain(self.replaced.iter().map(|old| old.key))
    }

    /// A preview is never public.
    pub(super) fn for_preview(
        name: SiteName,
        policy: Arc<SitePolicy>,
        deployment: Arc<Deployment>,
        since: Timestamp,
    ) -> Self {
        Self { deployment: Some(deployment), since, ..Self::empty(name, policy) }
    }

    /// `None` if there is no such site. If `previous` has the same live deployment, it is not loaded again.
    pub(super) fn load(
        database: &Connection,
        name: &SiteName,
        policy: &Arc<SitePolicy>,
        previous: Option<&Self>,
    ) -> rusqlite::Result<Option<Self>> {
        let has_previews = database
            .prepare_cached("SELECT 1 FROM deployments WHERE site = ? AND preview NOT NULL")?
            .exists([name])?;
        let mut select = database.prepare_cached(
            "SELECT key, id, active_since, asks_public, asks_analytics
             FROM sites LEFT JOIN deployments ON key = active WHERE name = ?",
        )?;
        let read = |row: &rusqlite::Row| {
            let (asks_public, asks_analytics): (Option<bool>, Option<bool>) =
                (row.get(3)?, row.get(4)?);
            let counts_visits = asks_analytics.or(policy.defaults.analytics()).unwrap_or(true);
            let site =
                Self { counts_visits, has_previews, ..Self::empty(name.clone(), policy.clone()) };
            let Some(key) = row.get(0)? else { return Ok(site) };

            let deployment = match previous.and_then(Self::deployment) {
                Some(unchanged) if unchanged.is(key, policy) => unchanged.clone(),
                _ => Arc::new(Deployment::new(key, row.get(1)?, policy.clone())),
            };
            Ok(Self {
                deployment: Some(deployment),
                since: row.get::<_, Micros>(2)?.0,
                asks_to_be_public: asks_public.or(policy.defaults.public()).unwrap_or(false),
                replaced: load_replaced(database, name)?,
                ..site
            })
        };
        select.query_row([name], read).optional()
    }

    fn empty(name: SiteName, policy: Arc<SitePolicy>) -> Self {
        Self {
            name,
            policy,
            deployment: None,
            since: Timestamp::UNIX_EPOCH,
            asks_to_be_public: false,
            counts_visits: false,
            has_previews: false,
            replaced: Vec::new(),
        }
    }
}

fn load_replaced(
    database: &Connection,
    site: &SiteName,
) -> rusqlite::Result<Vec<ReplacedDeployment>> {
    let mut select = database.prepare_cached(
        "SELECT key, replaced_at, was_public FROM deployments
         WHERE site = ? AND replaced_at > ? ORDER BY replaced_at DESC",
    )?;
    let read = |row: &rusqlite::Row| {
        let (key, Micros(at), was_public) = row.try_into()?;
        Ok(ReplacedDeployment { key, at, was_public })
    };
    select.query_map((site, Micros(Timestamp::now() - REPLACED_GRACE)), read)?.collect()
}
