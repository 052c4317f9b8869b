//! Stores each user's OAuth tokens, encrypted.
//!
//! The encryption is bound to the connector, its audience and the holder. So a row is useless if it is copied
//! to another user, or if the connector now points elsewhere.

use std::path::Path;
use std::sync::Arc;

use jiff::Timestamp;

use super::encryption::Cipher;
use crate::access::{Caller, Checker, ConnectorPermit, GatewayPermit};
use crate::api::{ConnectorState, ConnectorStatus};
use crate::config::Secret;
use crate::config::upstreams::Connector;
use crate::store::{Store, StoreError, private_fs, run_blocking};

const KEY_FILE: &str = "connectors.key";

pub struct Credentials {
    store: Arc<Store>,
    checker: Arc<Checker>,
    cipher: Cipher,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tokens {
    pub access: Secret,
    pub refresh: Option<Secret>,
    /// `None` if the provider did not say.
    pub expires_at: Option<Timestamp>,
}

/// The access token, the refresh token and the expiry.
type Plaintext = (String, Option<String>, Option<Timestamp>);

impl Credentials {
    pub fn new(store: Arc<Store>, checker: Arc<Checker>, state_dir: &Path) -> Self {
        Self { store, checker, cipher: Cipher::new(state_dir.join(KEY_FILE)) }
    }

    /// For a backup, from one state folder to another.
    pub fn copy_key(from: &Path, to: &Path) -> anyhow::Result<()> {
        private_fs::copy(&from.join(KEY_FILE), &to.join(KEY_FILE), |_| true)
    }

    /// Every other method blocks on the disk: call them through this.
    pub async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> T {
        let this = self.clone();
        run_blocking(move || work(&this)).await
    }

    pub fn states(
        &self,
        caller: &Caller,
        permit: &GatewayPermit,
    ) -> Result<Vec<ConnectorState>, StoreError> {
        let state = |connector: &Arc<Connector>| {
            let tokens = self.read(permit, connector)?;
            let status = match &tokens {
                _ if caller.may_use_connector(connector).is_err() => ConnectorStatus::NoAccess,
                None if connector.per_user().is_some() => ConnectorStatus::NeedsAuth,
                Some(Tokens { refresh: None, .. }) => ConnectorStatus::Misconfigured,
                _ => ConnectorStatus::Ready,
            };
            Ok(ConnectorState {
                id: connector.id.clone(),
                description: connector.description.clone(),
                protocol: connector.protocol,
                auth_type: connector.auth.type_name(),
                status,
                connected: tokens.is_some(),
            })
        };
        self.checker.file().upstreams.connectors.iter().map(state).collect()
    }

    pub fn get(&self, permit: &ConnectorPermit) -> Result<Option<Tokens>, StoreError> {
        self.read(permit.gateway(), permit.connector())
    }

    pub fn put(&self, permit: &ConnectorPermit, tokens: &Tokens) -> Result<(), StoreError> {
        self.store.credentials.put(permit, &self.encrypt(permit, tokens)?)
    }

    /// Replaces or deletes `old`, unless its holder has disconnected or connected again in the meantime.
    /// Returns what is stored afterwards.
    pub fn replace(
        &self,
        permit: &ConnectorPermit,
        old: &Tokens,
        new: Option<Tokens>,
    ) -> Result<Option<Tokens>, StoreError> {
        let (table, holder, connector) =
            (&self.store.credentials, permit.gateway(), permit.connector());
        let replacement = new.as_ref().map(|new| self.encrypt(permit, new)).transpose()?;
        loop {
            let Some(row) = table.get(holder, &connector.id)? else { return Ok(None) };
            let stored = self.decrypt(holder, connector, row.clone())?;
            if stored.as_ref() != Some(old) {
                return Ok(stored);
            }
            if table.compare_and_swap(permit, &row, replacement.as_deref())? {
                return Ok(new);
            }
        }
    }

    /// Needs no grant on the connector, so that someone who has lost theirs can still disconnect.
    pub fn delete(&self, permit: &GatewayPermit, connector: &str) -> Result<(), StoreError> {
        self.store.credentials.delete(permit, connector)
    }

    fn read(
        &self,
        permit: &GatewayPermit,
        connector: &Connector,
    ) -> Result<Option<Tokens>, StoreError> {
        let row = self.store.credentials.get(permit, &connector.id)?;
        row.map_or(Ok(None), |row| self.decrypt(permit, connector, row))
    }

    fn encrypt(&self, permit: &ConnectorPermit, tokens: &Tokens) -> Result<Vec<u8>, StoreError> {
        let refresh = tokens.refresh.as_ref().map(Secret::reveal);
        let plaintext = serde_json::json!([tokens.access.reveal(), refresh, tokens.expires_at]);
        let context = context(permit.gateway(), permit.connector());
        Ok(self.cipher.encrypt(plaintext.to_string().into_bytes(), &context)?)
    }

    fn decrypt(
        &self,
        permit: &GatewayPermit,
        connector: &Connector,
        row: Vec<u8>,
    ) -> Result<Option<Tokens>, StoreError> {
        let plaintext = self.cipher.decrypt(row, &context(permit, connector))?;
        let fields = plaintext.and_then(|json| serde_json::from_slice::<Plaintext>(&json).ok());
        Ok(fields.map(|(access, refresh, expires_at)| Tokens {
            access: access.into(),
            refresh: refresh.map(Secret::from),
            expires_at,
        }))
    }
}

fn context(permit: &GatewayPermit, connector: &Connector) -> String {
    serde_json::json!([connector.id, permit.holder(), connector.audience()]).to_string()
}
