//! The parts of a daemon's status that we use.

use std::collections::{BTreeMap, HashSet};
use std::net::IpAddr;

use serde::Deserialize;
use serde_json::{Map, Value};

/// Go writes an empty list or map as `null`, hence the `Option`s.
#[derive(Clone, Debug, Default, Deserialize, PartialEq)]
#[serde(default, rename_all = "PascalCase")]
pub struct DaemonStatus {
    pub backend_state: BackendState,
    /// False with userspace networking.
    #[serde(rename = "TUN")]
    pub has_interface: bool,
    /// Whether the daemon has logged in before.
    #[serde(rename = "HaveNodeKey")]
    pub has_node_key: bool,
    #[serde(rename = "AuthURL")]
    auth_url: String,
    #[serde(rename = "TailscaleIPs")]
    addresses: Option<Vec<IpAddr>>,
    #[serde(rename = "Self")]
    node: Option<SelfNode>,
    cert_domains: Option<Vec<String>>,
    health: Option<Vec<String>>,
}

#[derive(Clone, Debug, Default, Deserialize, PartialEq)]
#[serde(default)]
struct SelfNode {
    #[serde(rename = "DNSName")]
    dns_name: String,
    #[serde(rename = "Tags")]
    tags: Option<Vec<String>>,
    #[serde(rename = "CapMap")]
    attributes: Option<BTreeMap<String, Value>>,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
pub enum BackendState {
    NeedsLogin,
    NeedsMachineAuth,
    Stopped,
    Starting,
    Running,
    #[default]
    #[serde(other)]
    NoState,
}

impl DaemonStatus {
    /// The full name that the tailnet gave the node. It may differ from the one asked for.
    pub fn dns_name(&self) -> Option<&str> {
        Some(self.node.as_ref()?.dns_name.trim_end_matches('.')).filter(|name| !name.is_empty())
    }

    /// Where a person can log the node in.
    pub fn auth_url(&self) -> Option<&str> {
        Some(self.auth_url.as_str()).filter(|url| !url.is_empty())
    }

    pub fn addresses(&self) -> &[IpAddr] {
        self.addresses.as_deref().unwrap_or_default()
    }

    /// The daemon's own health warnings.
    pub fn warnings(&self) -> &[String] {
        self.health.as_deref().unwrap_or_default()
    }

    pub fn has_https(&self) -> bool {
        !self.certificate_names().is_empty()
    }

    /// The full names for which the node may get a certificate.
    pub fn certificate_names(&self) -> &[String] {
        self.cert_domains.as_deref().unwrap_or_default()
    }

    pub fn is_tagged(&self) -> bool {
        self.node.as_ref().and_then(|node| node.tags.as_ref()).is_some_and(|tags| !tags.is_empty())
    }

    /// The Services that the node is approved to host, without `svc:`.
    pub fn approved_services(&self) -> HashSet<&str> {
        let attributes = self.node.as_ref().and_then(|node| node.attributes.as_ref());
        let maps = attributes.and_then(|all| all.get("service-host")?.as_array());
        let names = maps.into_iter().flatten().filter_map(Value::as_object).flat_map(Map::keys);
        names.filter_map(|name| name.strip_prefix("svc:")).collect()
    }

    /// The daemon accepts a Funnel setting that the tailnet forbids, so this repeats the check of
    /// Tailscale's own command line (`CheckFunnelAccess` in `ipn/serve.go`).
    pub fn may_funnel(&self) -> bool {
        let Some(SelfNode { attributes: Some(attributes), .. }) = &self.node else { return false };
        let ports = attributes
            .keys()
            .find_map(|key| key.strip_prefix("https://tailscale.com/cap/funnel-ports?ports="));
        attributes.contains_key("https")
            && attributes.contains_key("funnel")
            && ports.is_some_and(includes_443)
    }
}

/// `ports` is a list such as `80,400-500`.
fn includes_443(ports: &str) -> bool {
    ports.split(',').any(|range| {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        matches!((first.parse::<u16>(), last.parse::<u16>()), (Ok(..=443), Ok(443..)))
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn may_funnel(attributes: &[&str], ports: &str) -> bool {
        let ports = format!("https://tailscale.com/cap/funnel-ports?ports={ports}");
        let attributes: BTreeMap<_, _> = attributes
            .iter()
            .chain([&ports.as_str()])
            .map(|key| (key.to_string(), Value::Null))
            .collect();
        DaemonStatus::deserialize(json!({"Self": {"CapMap": attributes}})).unwrap().may_funnel()
    }

    #[test]
    fn funnel_needs_both_attributes_and_port_443() {
        assert!(may_funnel(&["https", "funnel"], "443,8443,10000"));
        assert!(may_funnel(&["https", "funnel"], "80,400-500"));
        assert!(!may_funnel(&["https", "funnel"], "80,8443,444-500"));
        assert!(!may_funnel(&["https", "funnel"], ""));
        assert!(!may_funnel(&["https"], "443"));
        assert!(!may_funnel(&["funnel"], "443"));
    }

    #[test]
    fn nulls_and_unknown_states_mean_nothing_is_ready() {
        let reply = json!({"BackendState": "New", "TailscaleIPs": null, "Self": {"DNSName": ""}, "CertDomains": null});
        let status = DaemonStatus::deserialize(reply).unwrap();
        assert_eq!((status.backend_state, status.dns_name()), (BackendState::NoState, None));
        assert!(!status.has_https() && !status.may_funnel());
    }
}
