//! What replicas take from the primary beside the sites: grants, settings and certificates.

use std::collections::BTreeMap;
use std::sync::Arc;

use rusqlite::{Connection, OptionalExtension};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::records::Record;
use super::{BucketError, Link};
use crate::access::GrantsFile;
use crate::config::Secret;
use crate::names::{SiteName, SitePattern};
use crate::routing::SiteSettings;
use crate::store::{Store, StoreError};

const GRANTS: &str = "grants";
const DEFAULTS: &str = "defaults";
const PUBLIC_SITES: &str = "public_sites";
const CERTIFICATE: &str = "certificate/";

/// Which of these a run of records has changed.
#[derive(Default)]
pub struct Changed {
    pub grants: bool,
    pub settings: bool,
    pub certificates: BTreeMap<SiteName, Secret>,
}

/// The primary's, for a replica to put in force.
pub struct SharedSettings {
    pub defaults: Arc<SiteSettings>,
    public_sites: Vec<SitePattern>,
}

impl Changed {
    pub fn note(&mut self, record: &Record) {
        let Some(name) = record.text("name").filter(|_| record.table == "shared") else { return };
        self.grants |= name == GRANTS;
        self.settings |= name == DEFAULTS || name == PUBLIC_SITES;
        self.certificates.extend(record.text("value").and_then(|pem| certificate(name, pem)));
    }
}

impl SharedSettings {
    pub fn read(database: &Connection) -> Result<Self, StoreError> {
        Ok(Self { defaults: get(database, DEFAULTS)?, public_sites: get(database, PUBLIC_SITES)? })
    }
}

impl Store {
    /// It reaches the bucket in the background, and again after an outage. `pem` is the chain and its key.
    pub fn share_certificate(&self, name: &SiteName, pem: &Secret) {
        self.share(&format!("{CERTIFICATE}{name}"), pem.reveal().to_owned());
    }

    /// Does not wait for the background.
    pub fn finish_sharing(&self) -> Result<(), StoreError> {
        self.link.as_ref().map_or(Ok(()), |link| self.send_shared(link))
    }

    /// Like [`Self::share_certificate`], for the grants that are in force.
    pub(in crate::store) fn share_grants(&self) {
        self.share(GRANTS, self.grants_to_share(&self.options.checker.file()));
    }

    /// For a version of the grants file that is not to be acknowledged before the bucket has it.
    pub(in crate::store) fn share_grants_with(
        &self,
        transaction: &Connection,
        file: &GrantsFile,
    ) -> rusqlite::Result<()> {
        let Some(link) = &self.link else { return Ok(()) };
        link.unshared.lock().remove(GRANTS);
        put(transaction, GRANTS, &self.grants_to_share(file)).map(drop)
    }

    pub(super) fn share_settings(&self) {
        self.share_grants();
        self.share(DEFAULTS, json!(*self.defaults.load()).to_string());
        self.share(PUBLIC_SITES, json!(self.options.checker.public_sites()).to_string());
    }

    pub(super) fn send_shared(&self, link: &Link) -> Result<(), StoreError> {
        if link.unshared.lock().is_empty() {
            return Ok(());
        }
        let mut writer = self.begin()?;
        let (transaction, sending) = (writer.transaction()?, link.unshared.lock().clone());
        let changed = sending.iter().map(|(name, value)| put(&transaction, name, value));
        if changed.sum::<Result<usize, _>>()? > 0 {
            self.commit(transaction)?;
        }
        link.unshared.lock().retain(|name, value| sending.get(name) != Some(value));
        Ok(())
    }

    /// Puts the primary's grants in force on a replica. What it has not shared grants nothing.
    pub(super) fn adopt_grants(&self, database: &Connection) -> Result<(), StoreError> {
        let (capability, grants): (String, Vec<Value>) = get(database, GRANTS)?;
        let (file, _warned_on_the_primary) =
            GrantsFile::parse(&json!({ "grants": grants }).to_string(), &capability)
                .map_err(|fault| BucketError::Unreadable(format!("{GRANTS}: {fault}")))?;
        self.options.checker.use_file(file);
        Ok(())
    }

    /// No site is public during `swap_sites`, since old and new settings together may allow what neither does.
    pub(super) fn adopt_settings(&self, settings: SharedSettings, swap_sites: impl FnOnce()) {
        self.options.checker.use_public_sites(Vec::new());
        self.defaults.store(settings.defaults);
        self.shown.clear();
        swap_sites();
        self.options.checker.use_public_sites(settings.public_sites);
    }

    /// Makes news of every certificate that the database has.
    pub(super) fn announce_certificates(&self, link: &Link) -> rusqlite::Result<()> {
        let found: Vec<(String, String)> =
            (self.database.reader().prepare("SELECT name, value FROM shared")?)
                .query_map([], |row| row.try_into())?
                .collect::<Result<_, _>>()?;
        link.news
            .lock()
            .certificates
            .extend(found.iter().filter_map(|(name, pem)| certificate(name, pem)));
        link.has_news.notify_one();
        Ok(())
    }

    /// Whether the replicas admit anyone by the grants file.
    pub(super) fn has_shared_grants(&self) -> Result<bool, StoreError> {
        let (_, grants): (String, Vec<Value>) = get(&self.database.reader(), GRANTS)?;
        Ok(!grants.is_empty())
    }

    fn grants_to_share(&self, file: &GrantsFile) -> String {
        json!([self.options.checker.capability(), file.written_grants()]).to_string()
    }

    fn share(&self, name: &str, value: String) {
        if let Some(link) = self.link.as_ref().filter(|link| !link.is_replica()) {
            link.unshared.lock().insert(name.to_owned(), value);
        }
    }
}

fn certificate(name: &str, pem: &str) -> Option<(SiteName, Secret)> {
    Some((name.strip_prefix(CERTIFICATE)?.parse().ok()?, pem.to_owned().into()))
}

/// Returns 1 if that is a change.
fn put(transaction: &Connection, name: &str, value: &str) -> rusqlite::Result<usize> {
    let sql = "INSERT INTO shared (name, value) VALUES (?1, ?2)
               ON CONFLICT DO UPDATE SET value = ?2 WHERE value != ?2";
    transaction.prepare_cached(sql)?.execute((name, value))
}

fn get<T: DeserializeOwned + Default>(database: &Connection, name: &str) -> Result<T, StoreError> {
    let sql = "SELECT value FROM shared WHERE name = ?";
    let json: Option<String> = database.query_row(sql, [name], |row| row.get(0)).optional()?;
    let value = json.map_or_else(|| Ok(T::default()), |json| serde_json::from_str(&json));
    Ok(value.map_err(|error| BucketError::Unreadable(format!("{name}: {error}")))?)
}
