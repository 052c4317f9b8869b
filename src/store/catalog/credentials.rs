//! The table of users' encrypted OAuth tokens. `upstream` encrypts and decrypts them.

use std::sync::Arc;

use rusqlite::{Connection, OptionalExtension};
use sha2::{Digest, Sha256};

use crate::access::{ConnectorPermit, GatewayPermit, SystemPermit};
use crate::config::upstreams::{Connector, Upstreams};
use crate::store::database::Database;
use crate::store::{GarbageCollector, StoreError};

/// A permit reaches only its holder's rows.
pub struct CredentialTable {
    database: Arc<Database>,
    gc: Arc<GarbageCollector>,
}

impl CredentialTable {
    pub(in crate::store) fn new(database: Arc<Database>, gc: Arc<GarbageCollector>) -> Self {
        Self { database, gc }
    }

    pub fn get(
        &self,
        permit: &GatewayPermit,
        connector: &str,
    ) -> Result<Option<Vec<u8>>, StoreError> {
        Ok(select(&self.database.reader(), permit, connector)?)
    }

    pub fn put(&self, permit: &ConnectorPermit, ciphertext: &[u8]) -> Result<(), StoreError> {
        self.write(|writer| insert(writer, permit, ciphertext))
    }

    /// Needs no grant on the connector, so that someone who has lost theirs can still disconnect.
    pub fn delete(&self, permit: &GatewayPermit, connector: &str) -> Result<(), StoreError> {
        self.write(|writer| delete(writer, permit, connector))
    }

    /// Replaces the row, or with `None` deletes it, if it still holds `expected`. Returns whether it did.
    pub fn compare_and_swap(
        &self,
        permit: &ConnectorPermit,
        expected: &[u8],
        new: Option<&[u8]>,
    ) -> Result<bool, StoreError> {
        let (holder, connector) = (permit.gateway(), &permit.connector().id);
        self.write(|writer| {
            if select(writer, holder, connector)?.as_deref() != Some(expected) {
                return Ok(false);
            }
            match new {
                Some(new) => insert(writer, permit, new)?,
                None => delete(writer, holder, connector)?,
            }
            Ok(true)
        })
    }

    /// Deletes the tokens of each connector whose audience has changed. Those of a connector that is
    /// missing from `upstreams` stay, since it may be commented out only for a moment.
    pub fn delete_outdated(
        &self,
        _: SystemPermit,
        upstreams: &Upstreams,
    ) -> Result<(), StoreError> {
        let sql = "DELETE FROM credentials WHERE connector = ? AND audience != ?";
        for connector in &upstreams.connectors {
            self.write(|writer| writer.execute(sql, (&connector.id, audience_hash(connector))))?;
        }
        Ok(())
    }

    fn write<T>(
        &self,
        edit: impl FnOnce(&Connection) -> rusqlite::Result<T>,
    ) -> Result<T, StoreError> {
        let writer = self.database.writer();
        self.gc.schedule();
        Ok(edit(&writer)?)
    }
}

fn select(
    database: &Connection,
    permit: &GatewayPermit,
    connector: &str,
) -> rusqlite::Result<Option<Vec<u8>>> {
    database
        .prepare_cached("SELECT sealed FROM credentials WHERE connector = ? AND holder = ?")?
        .query_row((connector, permit.holder()), |row| row.get(0))
        .optional()
}

fn insert(
    writer: &Connection,
    permit: &ConnectorPermit,
    ciphertext: &[u8],
) -> rusqlite::Result<()> {
    let (holder, connector) = (permit.gateway().holder(), permit.connector());
    let sql = "REPLACE INTO credentials (connector, holder, audience, sealed) VALUES (?, ?, ?, ?)";
    writer.execute(sql, (&connector.id, holder, audience_hash(connector), ciphertext)).map(drop)
}

fn delete(writer: &Connection, permit: &GatewayPermit, connector: &str) -> rusqlite::Result<()> {
    let sql = "DELETE FROM credentials WHERE connector = ? AND holder = ?";
    writer.execute(sql, (connector, permit.holder())).map(drop)
}

/// Hashed, since a URL can itself be a secret.
fn audience_hash(connector: &Connector) -> [u8; 32] {
    Sha256::digest(connector.audience().unwrap_or_default()).into()
}
