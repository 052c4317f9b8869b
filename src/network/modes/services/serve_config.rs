//! Merges our entries into a daemon's serve config, leaving all other entries unchanged. No I/O.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;

use serde_json::{Map, Value, json};

use crate::network::tailscale::forward_to;

/// Where the daemon should forward port 443 of the node, and of each `svc:NAME`.
#[derive(Default)]
pub struct ForwardTargets {
    pub node: Option<SocketAddr>,
    pub services: BTreeMap<String, SocketAddr>,
}

pub struct MergedConfig {
    pub config: Value,
    pub has_changed: bool,
    /// The Services whose entries are ours, including those that this merge removes.
    pub ours: BTreeSet<String>,
    /// Whether another program uses the node's port 443.
    pub port_is_taken: bool,
}

/// `is_ours` tells whether an entry's forwarding target is one of our listeners.
pub fn merge(
    current: &Value,
    targets: &ForwardTargets,
    is_ours: impl Fn(SocketAddr) -> bool,
) -> MergedConfig {
    let forwards_to_us = |port: &Value| target_of(port).is_some_and(&is_ours);
    let section = |key: &str| current[key].as_object().cloned().unwrap_or_default();

    let (mut services, mut ours) = (section("Services"), BTreeSet::new());
    services.retain(|name, entry| {
        let port = &entry["TCP"]["443"];
        let is_ours = forwards_to_us(port) && *entry == json!({"TCP": {"443": port}});
        ours.extend(is_ours.then(|| name.clone()));
        !is_ours
    });
    for (name, target) in &targets.services {
        services.entry(name).or_insert_with(|| {
            ours.insert(name.clone());
            json!({"TCP": {"443": forward_to(*target)}})
        });
    }

    let mut ports = section("TCP");
    ports.retain(|number, port| number != "443" || !forwards_to_us(port));
    // `tailscale serve` without `--bg` lists its ports in a separate section.
    let in_foreground =
        section("Foreground").values().any(|session| !session["TCP"]["443"].is_null());
    let port_is_taken = in_foreground || ports.contains_key("443");
    if let Some(target) = targets.node.filter(|_| !port_is_taken) {
        ports.insert("443".into(), forward_to(target));
    }

    let has_changed = services != section("Services") || ports != section("TCP");
    let mut config: Map<_, _> = current.as_object().cloned().unwrap_or_default();
    config.extend([("Services".into(), services.into()), ("TCP".into(), ports.into())]);
    MergedConfig { config: config.into(), has_changed, ours, port_is_taken }
}

fn target_of(port: &Value) -> Option<SocketAddr> {
    port["TCPForward"].as_str()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    const OUR_PORT: u16 = 7;

    fn service(port: u16) -> Value {
        json!({"TCP": {"443": forward_to(([127, 128, 0, 1], port).into())}})
    }

    fn merge_in(current: &Value, names: &[&str]) -> MergedConfig {
        let target = SocketAddr::from(([127, 128, 0, 1], OUR_PORT));
        let services = names.iter().map(|name| (format!("svc:{name}"), target)).collect();
        merge(current, &ForwardTargets { node: Some(target), services }, |to| to.port() == OUR_PORT)
    }

    #[test]
    fn merging_adds_and_removes_our_entries_and_is_idempotent() {
        let first = merge_in(&Value::Null, &["docs", "old"]);
        let second = merge_in(&first.config, &["docs"]);
        assert!(first.has_changed && second.has_changed && !second.port_is_taken);
        assert_eq!(second.config["Services"], json!({"svc:docs": service(OUR_PORT)}));
        assert_eq!(Vec::from_iter(second.ours), ["svc:docs", "svc:old"]);
        assert!(!merge_in(&second.config, &["docs"]).has_changed);
    }

    #[test]
    fn foreign_entries_are_kept_even_if_their_names_conflict() {
        let mut extended = service(OUR_PORT);
        extended["TCP"]["22"] = json!({"TCPForward": "127.0.0.1:22"});
        let current = json!({
            "TCP": {"443": {"HTTPS": true}},
            "Web": {"box.example.ts.net:443": {"Handlers": {"/": {"Text": "hello"}}}},
            "Services": {"svc:docs": service(8), "svc:db": {"Tun": true}, "svc:git": extended},
        });
        let merged = merge_in(&current, &["docs"]);
        assert_eq!(merged.config, current);
        assert!(merged.port_is_taken && merged.ours.is_empty() && !merged.has_changed);
    }

    #[test]
    fn a_port_in_the_foreground_is_taken_too() {
        let merged =
            merge_in(&json!({"Foreground": {"1": {"TCP": {"443": {"HTTPS": true}}}}}), &[]);
        assert!(merged.port_is_taken && !merged.has_changed);
    }
}
