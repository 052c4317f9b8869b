//! Limits the concurrent requests to each server, so that a stuck server cannot exhaust our resources.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;

use super::UpstreamError;
use crate::access::{ConnectorPermit, GatewayPermit};
use crate::config::upstreams::Provider;

const MAX_PER_CONNECTOR: usize = 64;
const MAX_PER_PROVIDER: usize = 256;

#[derive(Default)]
pub struct ConcurrencyLimits {
    by_server: Mutex<HashMap<String, Users>>,
}

/// The user of each request that is in flight to one server. A user appears once per request.
type Users = Arc<Mutex<Vec<String>>>;

/// Counts as one request against its server's limit until it is dropped.
pub struct InFlightGuard {
    users: Users,
    user: String,
}

impl ConcurrencyLimits {
    pub fn acquire_for_connector(
        &self,
        permit: &ConnectorPermit,
    ) -> Result<InFlightGuard, UpstreamError> {
        let server = format!("connectors/{}", permit.connector().id);
        self.acquire(server, MAX_PER_CONNECTOR, permit.gateway().holder())
    }

    pub fn acquire_for_provider(
        &self,
        provider: &Provider,
        permit: &GatewayPermit,
    ) -> Result<InFlightGuard, UpstreamError> {
        self.acquire(format!("providers/{}", provider.id), MAX_PER_PROVIDER, permit.holder())
    }

    /// One user can take at most half of the capacity that other users have left free, so a few busy
    /// users cannot lock out the next one.
    fn acquire(
        &self,
        server: String,
        limit: usize,
        user: &str,
    ) -> Result<InFlightGuard, UpstreamError> {
        let users = self.by_server.lock().entry(server).or_default().clone();
        let mut in_flight = users.lock();
        let free = limit - in_flight.len();
        match in_flight.iter().filter(|other| *other == user).count() {
            own if own < free => in_flight.push(user.to_owned()),
            0 => return Err(UpstreamError::ServerLimit(limit)),
            _ => return Err(UpstreamError::UserLimit(limit)),
        }
        Ok(InFlightGuard { users: users.clone(), user: user.to_owned() })
    }
}

impl Drop for InFlightGuard {
    fn drop(&mut self) {
        let mut in_flight = self.users.lock();
        if let Some(index) = in_flight.iter().position(|user| *user == self.user) {
            in_flight.swap_remove(index);
        }
    }
}
