//! The table `shared`, through which replicas get the primary's grants, site policy and certificates.

use std::collections::BTreeMap;

use rusqlite::{Connection, OptionalExtension};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::rows::Record;
use crate::access::GrantsFile;
use crate::config::Secret;
use crate::names::SiteName;
use crate::store::{BucketError, SitePolicy, StoreError};

const GRANTS: &str = "grants";
const DEFAULTS: &str = "defaults";
const PUBLIC_SITES: &str = "public_sites";
const CERTIFICATE_PREFIX: &str = "certificate/";

/// A name and its value.
pub type SharedRow = (String, String);

/// Which of the rows a batch of records has changed.
#[derive(Default)]
pub struct SharedChanges {
    pub grants: bool,
    pub policy: bool,
    pub certificates: BTreeMap<SiteName, Secret>,
}

impl SharedChanges {
    pub fn note(&mut self, record: &Record) {
        let Some((name, value)) = record.text("name").zip(record.text("value")) else { return };
        self.grants |= name == GRANTS;
        self.policy |= name == DEFAULTS || name == PUBLIC_SITES;
        self.certificates.extend(parse_certificate(name, value));
    }
}

/// Only the grants: connectors and providers hold secrets, and a replica does not use them.
pub fn grants_row(capability: &str, file: &GrantsFile) -> SharedRow {
    (GRANTS.into(), json!([capability, file.written_grants()]).to_string())
}

pub fn policy_rows(policy: &SitePolicy) -> [SharedRow; 2] {
    [
        (DEFAULTS.into(), json!(policy.defaults).to_string()),
        (PUBLIC_SITES.into(), json!(policy.public_sites).to_string()),
    ]
}

pub fn certificate_row(name: &SiteName, pem: &Secret) -> SharedRow {
    (format!("{CERTIFICATE_PREFIX}{name}"), pem.reveal().to_owned())
}

/// Returns whether the value changed.
pub fn write(transaction: &Connection, name: &str, value: &str) -> rusqlite::Result<bool> {
    let sql = "INSERT INTO shared (name, value) VALUES (?1, ?2)
               ON CONFLICT DO UPDATE SET value = ?2 WHERE value != ?2";
    Ok(transaction.prepare_cached(sql)?.execute((name, value))? > 0)
}

/// An empty file if the primary has shared no grants.
pub fn read_grants(database: &Connection) -> Result<GrantsFile, StoreError> {
    let (capability, grants): (String, Vec<Value>) = read(database, GRANTS)?;
    // The primary has already logged the warnings.
    let (file, _) = GrantsFile::parse(&json!({ "grants": grants }).to_string(), &capability)
        .map_err(|error| BucketError::Unreadable(format!("{GRANTS}: {error}")))?;
    Ok(file)
}

pub fn has_grants(database: &Connection) -> Result<bool, StoreError> {
    let (_, grants): (String, Vec<Value>) = read(database, GRANTS)?;
    Ok(!grants.is_empty())
}

pub fn read_policy(database: &Connection) -> Result<SitePolicy, StoreError> {
    let (defaults, public_sites) = (read(database, DEFAULTS)?, read(database, PUBLIC_SITES)?);
    Ok(SitePolicy { defaults, public_sites })
}

pub fn read_certificates(database: &Connection) -> rusqlite::Result<BTreeMap<SiteName, Secret>> {
    let mut select = database.prepare("SELECT name, value FROM shared")?;
    let rows: Vec<SharedRow> =
        select.query_map([], |row| row.try_into())?.collect::<Result<_, _>>()?;
    Ok(rows.iter().filter_map(|(name, value)| parse_certificate(name, value)).collect())
}

fn parse_certificate(name: &str, pem: &str) -> Option<(SiteName, Secret)> {
    Some((name.strip_prefix(CERTIFICATE_PREFIX)?.parse().ok()?, pem.to_owned().into()))
}

fn read<T: DeserializeOwned + Default>(database: &Connection, name: &str) -> Result<T, StoreError> {
    let sql = "SELECT value FROM shared WHERE name = ?";
    let json: Option<String> = database.query_row(sql, [name], |row| row.get(0)).optional()?;
    let value = json.map_or_else(|| Ok(T::default()), |json| serde_json::from_str(&json));
    Ok(value.map_err(|error| BucketError::Unreadable(format!("{name}: {error}")))?)
}
