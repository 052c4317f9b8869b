//! Looks up the caller behind a tailnet address with a daemon's WhoIs, and caches the result.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Context;
use parking_lot::Mutex;
use serde::Deserialize;
use tokio::time::timeout;

use super::LocalApi;
use crate::access::{Caller, CapMap, Checker, Device, Identity, Owner, User};
use crate::names::SiteName;
use crate::network::caller_key::CALLER_KEY;

/// A lookup costs ten times as much as the rest of a request, so results are cached. They include
/// the grants file, and a revocation must take effect within a second, including the time to poll
/// that file.
const TTL: Duration = Duration::from_millis(500);
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(5);

pub struct IdentityCache {
    api: LocalApi,
    checker: Arc<Checker>,
    entries: Mutex<HashMap<CacheKey, CacheEntry>>,
    /// Held during a lookup, so that a burst of requests from one peer causes only one.
    lookup_lock: tokio::sync::Mutex<()>,
}

/// A peer's address, and the Service that it connected to.
type CacheKey = (IpAddr, Option<SiteName>);

struct CacheEntry {
    caller: Arc<Caller>,
    expires: Instant,
}

impl IdentityCache {
    pub fn new(api: LocalApi, checker: Arc<Checker>) -> Self {
        Self { api, checker, entries: Mutex::default(), lookup_lock: tokio::sync::Mutex::default() }
    }

    /// Fails if the daemon does not know the address, or does not answer.
    pub async fn caller(
        &self,
        address: IpAddr,
        service: Option<&SiteName>,
    ) -> anyhow::Result<Arc<Caller>> {
        let key = (address, service.cloned());
        if let Some(caller) = self.cached(&key) {
            return Ok(caller);
        }
        // Boxed, or every request's future would be as large as a lookup's.
        Box::pin(timeout(LOOKUP_TIMEOUT, self.look_up(key)))
            .await
            .context("tailscaled is not answering")?
    }

    pub fn clear(&self) {
        self.entries.lock().clear();
    }

    fn cached(&self, key: &CacheKey) -> Option<Arc<Caller>> {
        let now = Instant::now();
        self.entries
            .lock()
            .get(key)
            .filter(|entry| now < entry.expires)
            .map(|entry| entry.caller.clone())
    }

    async fn look_up(&self, key: CacheKey) -> anyhow::Result<Arc<Caller>> {
        let _guard = self.lookup_lock.lock().await;
        if let Some(caller) = self.cached(&key) {
            return Ok(caller);
        }
        let started = Instant::now();
        let (identity, capabilities) = self.query_daemon(&key).await?;
        let caller = Arc::new(self.checker.peer(CALLER_KEY, identity, &capabilities));
        let mut entries = self.entries.lock();
        entries.retain(|_, entry| started < entry.expires);
        entries.insert(key, CacheEntry { caller: caller.clone(), expires: started + TTL });
        Ok(caller)
    }

    /// One WhoIs call returns the grants on the node or those on one Service, so this merges two
    /// calls.
    async fn query_daemon(
        &self,
        (address, service): &CacheKey,
    ) -> anyhow::Result<(Identity, CapMap)> {
        let (identity, mut all) = self.api.who_is(*address, None).await?.into_parts();
        if let Some(service) = service {
            let (_, on_service) = self.api.who_is(*address, Some(service)).await?.into_parts();
            for (name, mut values) in on_service {
                let merged = all.entry(name).or_default();
                values.retain(|value| !merged.contains(value));
                merged.append(&mut values);
            }
        }
        Ok((identity, all))
    }
}

/// Tailscale gives every node its addresses from 100.64.0.0/10 and fd7a:115c:a1e0::/48.
pub fn is_tailnet_address(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(address) => matches!(address.octets(), [100, 64..=127, ..]),
        IpAddr::V6(address) => matches!(address.segments(), [0xfd7a, 0x115c, 0xa1e0, ..]),
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub(super) struct WhoIs {
    node: WhoIsNode,
    user_profile: UserProfile,
    cap_map: Option<Capabilities>,
}

/// A capability without values is `null`.
type Capabilities = HashMap<String, Option<Vec<serde_json::Value>>>;

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct WhoIsNode {
    #[serde(rename = "StableID", default)]
    stable_id: String,
    name: String,
    tags: Option<Vec<String>>,
    hostinfo: Option<Hostinfo>,
}

#[derive(Deserialize)]
struct Hostinfo {
    #[serde(rename = "OS", default)]
    os: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct UserProfile {
    #[serde(rename = "ID")]
    id: Option<i64>,
    login_name: String,
    #[serde(default)]
    display_name: String,
    #[serde(rename = "ProfilePicURL")]
    profile_pic_url: Option<String>,
    groups: Option<Vec<String>>,
}

impl WhoIs {
    fn into_parts(self) -> (Identity, CapMap) {
        let Self { node, user_profile: profile, cap_map } = self;
        let owner = match node.tags {
            // All tagged devices share one profile, which says nothing about any of them.
            Some(tags) if !tags.is_empty() => Owner::Tags(tags),
            _ => Owner::User(User {
                id: profile.id.map(|id| id.to_string()).unwrap_or_default(),
                login: profile.login_name,
                display_name: profile.display_name,
                avatar_url: profile.profile_pic_url.filter(|url| !url.is_empty()),
                groups: profile.groups.unwrap_or_default(),
            }),
        };
        let device = Device {
            id: node.stable_id,
            name: node.name.trim_end_matches('.').to_owned(),
            os: node.hostinfo.map(|info| info.os).unwrap_or_default(),
        };
        let capabilities =
            cap_map.into_iter().flatten().map(|(name, values)| (name, values.unwrap_or_default()));
        (Identity::Peer { owner, device }, capabilities.collect())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_tagged_device_is_not_the_person_who_added_it() {
        let reply = json!({
            "Node": {"Name": "runner.example.ts.net.", "Tags": ["tag:ci"]},
            "UserProfile": {"LoginName": "alice@example.com", "Groups": ["group:engineering"]},
            "CapMap": {"https://tailscale.com/cap/ingress": null},
        });
        let (identity, capabilities) = WhoIs::deserialize(reply).unwrap().into_parts();
        assert_eq!(identity.user(), None);
        assert_eq!(identity.to_string(), "runner (tag:ci)");
        assert!(capabilities["https://tailscale.com/cap/ingress"].is_empty());
    }

    #[test]
    fn only_tailscales_ranges_are_tailnet_addresses() {
        for address in ["100.64.0.0", "100.127.255.255", "fd7a:115c:a1e0::1", "::ffff:100.64.0.1"] {
            assert!(is_tailnet_address(address.parse().unwrap()), "{address}");
        }
        for address in
            ["100.63.255.255", "100.128.0.0", "127.0.0.1", "fd7a:115c:a1e1::1", "2001:db8::1"]
        {
            assert!(!is_tailnet_address(address.parse().unwrap()), "{address}");
        }
    }
}
