//! What visitors see: an immutable snapshot of each site, swapped whole at every change.

use std::sync::Arc;

use hashbrown::HashMap;
use jiff::{SignedDuration, Timestamp};
use rusqlite::{Connection, OptionalExtension};
use tokio::sync::OnceCell;

use super::database::Micros;
use super::{Blob, DeploymentId, Manifest, Store, StoreError};
use crate::access::VisitPermit;
use crate::names::SiteName;
use crate::routing::{ConfigFiles, SiteConfig, SiteSettings};

/// How long a tab that was opened before a deploy can still load that deployment's assets.
const REPLACED_GRACE: SignedDuration = SignedDuration::from_hours(24);

/// While a request holds one, none of the content that it names is removed.
#[derive(Debug, Default)]
pub struct LiveSite {
    active: Option<Arc<Deployment>>,
    since: Timestamp,
    asks_to_be_public: bool,
    counts_visits: bool,
    has_previews: bool,
    /// Newest first.
    replaced: Vec<Replaced>,
}

/// Its contents are loaded at the first visit, so a site that nobody visits costs next to nothing.
#[derive(Debug)]
pub struct Deployment {
    pub(super) key: i64,
    site: SiteName,
    pub id: DeploymentId,
    contents: OnceCell<Contents>,
}

#[derive(Debug)]
pub struct Contents {
    pub files: Manifest,
    pub config: SiteConfig,
}

#[derive(Debug)]
struct Replaced {
    key: i64,
    at: Timestamp,
    was_public: bool,
}

impl Store {
    /// `None` if there is no such site. Its content takes a permit.
    pub fn live(&self, site: &SiteName) -> Option<Arc<LiveSite>> {
        self.sites.read().get(site).cloned()
    }

    /// Whether the site's live deployment asks to be public, and the operator allows it.
    pub fn is_public(&self, site: &SiteName) -> bool {
        self.live(site).is_some_and(|live| live.asks_to_be_public)
            && self.options.checker.allows_public(site)
    }

    /// In the order of their names.
    pub fn live_sites(&self) -> Vec<SiteName> {
        let mut names: Vec<_> = self.sites.read().keys().cloned().collect();
        names.sort_unstable();
        names
    }

    pub async fn contents<'a>(
        self: &Arc<Self>,
        permit: &VisitPermit,
        deployment: &'a Deployment,
    ) -> Result<&'a Contents, StoreError> {
        assert_eq!(permit.site(), &deployment.site, "the permit is for another site");
        let key = deployment.key;
        let load = move || async move {
            self.await_list(key).await?;
            self.run(move |store| store.load_contents(key)).await
        };
        // Boxed, so that later visits do not carry its weight.
        deployment.contents.get_or_try_init(|| Box::pin(load())).await
    }

    /// Looks for `path` in the deployments that were live until lately. The public is shown only those
    /// that were public. This asks the database, because holding their lists would multiply memory.
    pub async fn find_replaced(
        self: &Arc<Self>,
        permit: &VisitPermit,
        site: &LiveSite,
        path: &str,
        now: Timestamp,
    ) -> Result<Option<Blob>, StoreError> {
        let is_offered = |old: &&Replaced| {
            now.duration_since(old.at) < REPLACED_GRACE && (permit.has_grant() || old.was_public)
        };
        let keys: Vec<i64> = site.replaced.iter().filter(is_offered).map(|old| old.key).collect();
        if keys.is_empty() {
            return Ok(None);
        }
        for &key in &keys {
            Box::pin(self.await_list(key)).await?;
        }
        let path = path.to_owned();
        Ok(self.run(move |store| find_file(&store.database.reader(), &keys, &path)).await?)
    }

    /// Makes `next` what visitors see. The caller holds the writer, which keeps swaps in commit order.
    pub(super) fn swap(&self, site: &SiteName, next: Option<LiveSite>) {
        let mut sites = self.sites.write();
        let previous = match next {
            Some(next) => sites.insert(site.clone(), Arc::new(next)),
            None => sites.remove(site),
        };
        drop(sites);
        self.retired.lock().extend(previous.as_ref().map(Arc::downgrade));
    }

    fn load_contents(&self, key: i64) -> Result<Contents, StoreError> {
        let (files, config_files) = self.stored_files(key)?;
        let (config, _warned_at_upload) = SiteConfig::build(&config_files, &self.defaults.load())?;
        Ok(Contents { files, config })
    }

    pub(super) fn stored_files(&self, key: i64) -> rusqlite::Result<(Manifest, ConfigFiles)> {
        let database = self.database.reader();
        let files = database
            .prepare_cached("SELECT path, hash, size FROM files WHERE deployment = ?")?
            .query_map([key], |row| {
                Ok((row.get(0)?, Blob { hash: row.get(1)?, size: row.get(2)? }))
            })?
            .collect::<Result<_, _>>()?;
        Ok((files, config_files(&database, key)?))
    }
}

impl Deployment {
    pub(super) fn new(key: i64, site: SiteName, id: DeploymentId) -> Self {
        Self { key, site, id, contents: OnceCell::new() }
    }
}

impl LiveSite {
    /// For a deployment that is not live. It is never public.
    pub(super) fn showing(deployment: Arc<Deployment>, since: Timestamp) -> Self {
        Self { active: Some(deployment), since, ..Self::default() }
    }

    pub fn has_previews(&self) -> bool {
        self.has_previews
    }

    pub fn active(&self) -> Option<&Deployment> {
        self.active.as_deref()
    }

    /// When the active deployment went live.
    pub fn since(&self) -> Timestamp {
        self.since
    }

    pub fn asks_to_be_public(&self) -> bool {
        self.asks_to_be_public
    }

    pub fn counts_visits(&self) -> bool {
        self.counts_visits
    }

    /// The keys of the deployments that can be read through this snapshot.
    pub(super) fn deployments(&self) -> impl Iterator<Item = i64> {
        self.active.iter().map(|active| active.key).chain(self.replaced.iter().map(|old| old.key))
    }

    /// If `previous` has the same active deployment, its loaded contents carry over.
    pub(super) fn load(
        database: &Connection,
        name: &SiteName,
        defaults: &SiteSettings,
        previous: Option<&Self>,
    ) -> rusqlite::Result<Option<Self>> {
        let mut select = database.prepare_cached(
            "SELECT key, id, active_since, asks_public, asks_analytics FROM sites LEFT JOIN deployments ON key = active WHERE name = ?",
        )?;
        let has_previews = database
            .prepare_cached("SELECT 1 FROM deployments WHERE site = ? AND preview NOT NULL")?
            .exists([name])?;
        let load = |row: &rusqlite::Row| {
            let counts_visits =
                row.get::<_, Option<bool>>(4)?.or(defaults.analytics()).unwrap_or(true);
            let Some(key) = row.get(0)? else {
                return Ok(Self { counts_visits, has_previews, ..Self::default() });
            };
            let unchanged =
                previous.and_then(|site| site.active.clone()).filter(|active| active.key == key);
            let fresh = Deployment::new(key, name.clone(), row.get(1)?);
            Ok(Self {
                active: Some(unchanged.unwrap_or_else(|| Arc::new(fresh))),
                since: row.get::<_, Micros>(2)?.0,
                asks_to_be_public: row
                    .get::<_, Option<bool>>(3)?
                    .or(defaults.public())
                    .unwrap_or(false),
                counts_visits,
                has_previews,
                replaced: load_replaced(database, name)?,
            })
        };
        select.query_row([name], load).optional()
    }
}

pub(super) fn load_all(
    database: &Connection,
    defaults: &SiteSettings,
) -> rusqlite::Result<HashMap<SiteName, Arc<LiveSite>>> {
    let mut sites = HashMap::new();
    for name in database.prepare("SELECT name FROM sites")?.query_map([], |row| row.get(0))? {
        let name = name?;
        let site = LiveSite::load(database, &name, defaults, None)?;
        sites.extend(site.map(|site| (name, Arc::new(site))));
    }
    Ok(sites)
}

pub(super) fn config_files(
    database: &Connection,
    deployment: i64,
) -> rusqlite::Result<ConfigFiles> {
    database
        .prepare_cached("SELECT toml, redirects, headers FROM config_files WHERE deployment = ?")?
        .query_row([deployment], |row| {
            Ok(ConfigFiles { toml: row.get(0)?, redirects: row.get(1)?, headers: row.get(2)? })
        })
}

fn load_replaced(database: &Connection, site: &SiteName) -> rusqlite::Result<Vec<Replaced>> {
    let mut select = database.prepare_cached(
        "SELECT key, replaced_at, was_public FROM deployments WHERE site = ? AND replaced_at > ? ORDER BY replaced_at DESC",
    )?;
    let read = |row: &rusqlite::Row| {
        Ok(Replaced { key: row.get(0)?, at: row.get::<_, Micros>(1)?.0, was_public: row.get(2)? })
    };
    select.query_map((site, Micros(Timestamp::now() - REPLACED_GRACE)), read)?.collect()
}

fn find_file(
    database: &Connection,
    deployments: &[i64],
    path: &str,
) -> rusqlite::Result<Option<Blob>> {
    let mut select = database
        .prepare_cached("SELECT hash, size FROM files WHERE deployment = ? AND path = ?")?;
    let find = |key| {
        select
            .query_row((key, path), |row| Ok(Blob { hash: row.get(0)?, size: row.get(1)? }))
            .optional()
    };
    deployments.iter().map(find).find_map(Result::transpose).transpose()
}
