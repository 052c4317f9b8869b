//! The address guard: decides which IP addresses a webhook may be sent to.
//!
//! Anyone who may deploy can choose a webhook's URL. Without this check they could make the server send
//! requests to internal hosts that they cannot reach themselves (server-side request forgery).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use ipnet::{Ipv4Net, Ipv6Net};
use reqwest::Url;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};

use crate::config::AddressRange;

const LOOKUP_TIMEOUT: Duration = Duration::from_secs(3);

const INTERNAL_V4: [Ipv4Net; 10] = [
    v4([0, 0, 0, 0], 8),
    v4([10, 0, 0, 0], 8),
    // Tailnets and carrier-grade NAT.
    v4([100, 64, 0, 0], 10),
    v4([127, 0, 0, 0], 8),
    v4([169, 254, 0, 0], 16),
    v4([172, 16, 0, 0], 12),
    v4([192, 0, 0, 0], 24),
    v4([192, 168, 0, 0], 16),
    v4([198, 18, 0, 0], 15),
    // Multicast, reserved and broadcast.
    v4([224, 0, 0, 0], 3),
];

/// Global unicast. It excludes loopback, link-local and unique local addresses, and so a tailnet's.
const GLOBAL_V6: Ipv6Net = Ipv6Net::new_assert(Ipv6Addr::new(0x2000, 0, 0, 0, 0, 0, 0, 0), 3);

#[derive(Clone)]
pub struct Guard {
    allowed: Arc<[AddressRange]>,
}

#[derive(Debug, thiserror::Error)]
#[error(
    "refused to connect to {0}, which is not a public address; the server's operator can add it to server.webhook_allow"
)]
pub struct AddressRefusedError(IpAddr);

impl Guard {
    pub fn new(allowed: &[AddressRange]) -> Self {
        Self { allowed: allowed.into() }
    }

    /// Checks a URL whose host is an IP address, which never reaches the resolver. `Url` has already
    /// normalized forms such as `127.1`.
    pub fn check_literal(&self, url: &Url) -> Result<(), AddressRefusedError> {
        let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
        host.parse().map_or(Ok(()), |address| self.check(address))
    }

    fn check(&self, address: IpAddr) -> Result<(), AddressRefusedError> {
        let address = address.to_canonical();
        let is_allowed = self.allowed.iter().any(|range| range.contains(address));
        if is_allowed || is_public(address) { Ok(()) } else { Err(AddressRefusedError(address)) }
    }

    fn keep_allowed(
        &self,
        mut addresses: Vec<SocketAddr>,
    ) -> Result<Vec<SocketAddr>, AddressRefusedError> {
        let first = addresses.first().copied();
        addresses.retain(|address| self.check(address.ip()).is_ok());
        match first {
            Some(first) if addresses.is_empty() => Err(AddressRefusedError(first.ip())),
            _ => Ok(addresses),
        }
    }
}

/// The client connects to exactly the addresses that were checked, which prevents DNS rebinding.
impl Resolve for Guard {
    fn resolve(&self, name: Name) -> Resolving {
        let guard = self.clone();
        Box::pin(async move {
            let found = tokio::net::lookup_host((name.as_str(), 0)).await?;
            Ok(Box::new(guard.keep_allowed(found.collect())?.into_iter()) as Addrs)
        })
    }
}

/// Returns the host of `url` if it is an IP address that the guard refuses. Names are not resolved.
pub fn refused_literal(url: &http::Uri, allowed: &[AddressRange]) -> Option<IpAddr> {
    let AddressRefusedError(address) =
        Guard::new(allowed).check_literal(&url.to_string().parse().ok()?).err()?;
    Some(address)
}

/// Explains why a webhook to `host` would be refused now. Resolves the name, but does not connect.
pub async fn explain_refusal(host: &str, allowed: &[AddressRange]) -> Option<String> {
    let lookup = tokio::net::lookup_host((host.trim_matches(['[', ']']), 0));
    let Ok(Ok(found)) = tokio::time::timeout(LOOKUP_TIMEOUT, lookup).await else {
        return Some(
            "this machine finds no address for it; check the name, and if it is on the tailnet, add its \
             address to server.webhook_allow"
                .into(),
        );
    };
    let AddressRefusedError(address) = Guard::new(allowed).keep_allowed(found.collect()).err()?;
    Some(format!(
        "{address} is not a public address; add it to server.webhook_allow (TSPAGES_WEBHOOK_ALLOW)"
    ))
}

fn is_public(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => !INTERNAL_V4.iter().any(|range| range.contains(&address)),
        IpAddr::V6(address) => match address.segments() {
            // NAT64 and 6to4 addresses are forwarded to the IPv4 address that they embed.
            [0x64, 0xff9b, 0, 0, 0, 0, high, low] | [0x2002, high, low, ..] => {
                is_public(Ipv4Addr::from_bits(u32::from(high) << 16 | u32::from(low)).into())
            }
            _ => GLOBAL_V6.contains(&address),
        },
    }
}

const fn v4([a, b, c, d]: [u8; 4], prefix: u8) -> Ipv4Net {
    Ipv4Net::new_assert(Ipv4Addr::new(a, b, c, d), prefix)
}

/// These tests only check addresses. None of them connects.
#[cfg(test)]
mod tests {
    use super::*;

    fn guard(allowed: &[&str]) -> Guard {
        Guard::new(&allowed.iter().map(|range| range.parse().unwrap()).collect::<Vec<_>>())
    }

    fn passes(guard: &Guard, host: &str) -> bool {
        guard.check_literal(&format!("http://{host}:8080/").parse().unwrap()).is_ok()
    }

    #[test]
    fn internal_ranges_are_refused_from_end_to_end_in_any_spelling() {
        let refused = "0.0.0.0 0.255.255.255 10.0.0.0 10.255.255.255 100.64.0.0 100.127.255.255 127.0.0.1 \
            127.255.255.255 169.254.0.0 169.254.255.255 172.16.0.0 172.31.255.255 192.0.0.1 192.168.0.0 \
            192.168.255.255 198.18.0.0 224.0.0.1 255.255.255.255 \
            127.1 2130706433 0x7f.0.0.1 0177.0.0.1 127.0.0.1. user@127.0.0.1 \
            [::] [::1] [fe80::1] [febf::1] [fc00::] [fd7a:115c:a1e0::1] [ff02::1] [::10.0.0.1] \
            [::ffff:127.0.0.1] [::ffff:100.64.0.1] [64:ff9b::10.0.0.1] [64:ff9b:1::1] [2002:c0a8:1::1]";
        for host in refused.split(' ') {
            assert!(!passes(&guard(&[]), host), "{host}");
        }
    }

    #[test]
    fn their_neighbours_pass() {
        let public = "1.0.0.0 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 126.255.255.255 128.0.0.0 \
            169.253.255.255 169.255.0.0 172.15.255.255 172.32.0.0 192.167.255.255 192.169.0.0 223.255.255.255 \
            [2001:db8::1] [::ffff:203.0.113.1] [64:ff9b::203.0.113.1] [2002:cb00:7101::1]";
        for host in public.split(' ') {
            assert!(passes(&guard(&[]), host), "{host}");
        }
    }

    #[test]
    fn the_operator_can_open_a_range_or_one_address() {
        let guard = guard(&["100.64.0.0/10", "10.1.2.3", "fd7a:115c:a1e0::/48"]);
        for host in ["100.101.1.2", "10.1.2.3", "[::ffff:10.1.2.3]", "[fd7a:115c:a1e0::1]"] {
            assert!(passes(&guard, host), "{host}");
        }
        for host in ["10.1.2.4", "127.0.0.1", "[fd00::1]"] {
            assert!(!passes(&guard, host), "{host}");
        }
    }

    #[test]
    fn a_name_keeps_only_its_allowed_addresses() {
        let [inside, outside] = ["10.0.0.1:0", "203.0.113.1:0"].map(|text| text.parse().unwrap());
        assert_eq!(guard(&[]).keep_allowed(vec![inside, outside]).unwrap(), [outside]);
        assert!(guard(&[]).keep_allowed(vec![inside]).is_err());
    }
}
