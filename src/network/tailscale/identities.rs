//! Who is behind a tailnet address, according to one daemon.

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

/// A lookup costs ten times the rest of a request, so answers are kept. They include the grants
/// file, and a revocation must hold within a second of a change to it, polling included.
const LIFETIME: Duration = Duration::from_millis(500);
const LOOKUP_LIMIT: Duration = Duration::from_secs(5);

pub struct Identities {
    api: LocalApi,
    checker: Arc<Checker>,
    known: Mutex<HashMap<Question, Answer>>,
    /// Taken for a lookup, so that a burst of requests from one peer causes only one.
    turn: tokio::sync::Mutex<()>,
}

/// A peer, and the Service through which it came.
type Question = (IpAddr, Option<SiteName>);

struct Answer {
    caller: Arc<Caller>,
    expires: Instant,
}

impl Identities {
    pub fn new(api: LocalApi, checker: Arc<Checker>) -> Self {
        Self { api, checker, known: Mutex::default(), turn: tokio::sync::Mutex::default() }
    }

    /// Fails if the daemon does not know the address, or does not answer.
    pub async fn caller(
        &self,
        address: IpAddr,
        service: Option<&SiteName>,
    ) -> anyhow::Result<Arc<Caller>> {
        let question = (address, service.cloned());
        if let Some(caller) = self.recall(&question) {
            return Ok(caller);
        }
        // Boxed, or every request's future would be as large as a lookup's.
        Box::pin(timeout(LOOKUP_LIMIT, self.look_up(question)))
            .await
            .context("tailscaled is not answering")?
    }

    pub fn forget_all(&self) {
        self.known.lock().clear();
    }

    fn recall(&self, question: &Question) -> Option<Arc<Caller>> {
        let now = Instant::now();
        self.known
            .lock()
            .get(question)
            .filter(|answer| now < answer.expires)
            .map(|answer| answer.caller.clone())
    }

    async fn look_up(&self, question: Question) -> anyhow::Result<Arc<Caller>> {
        let _turn = self.turn.lock().await;
        if let Some(caller) = self.recall(&question) {
            return Ok(caller);
        }
        let asked = Instant::now();
        let (identity, capabilities) = self.ask(&question).await?;
        let caller = Arc::new(self.checker.peer(CALLER_KEY, identity, &capabilities));
        let mut known = self.known.lock();
        known.retain(|_, answer| asked < answer.expires);
        known.insert(question, Answer { caller: caller.clone(), expires: asked + LIFETIME });
        Ok(caller)
    }

    /// The daemon tells of the grants on the node, or of those on one Service, but not of both.
    async fn ask(&self, (address, service): &Question) -> anyhow::Result<(Identity, CapMap)> {
        let (identity, mut all) = self.api.who_is(*address, None).await?.into_parts();
        if let Some(service) = service {
            let (_, on_service) = self.api.who_is(*address, Some(service)).await?.into_parts();
            for (name, mut values) in on_service {
                let known = all.entry(name).or_default();
                values.retain(|value| !known.contains(value));
                known.append(&mut values);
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
    node: Node,
    user_profile: UserProfile,
    cap_map: Option<Capabilities>,
}

/// A capability without values is `null`.
type Capabilities = HashMap<String, Option<Vec<serde_json::Value>>>;

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Node {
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
