//! Allocates a loopback listener for each Service.
//!
//! The PROXY header does not say which Service was called, and a client can put any name in its TLS
//! handshake. So only separate listeners keep a peer with access to one Service out of the others.
//! The listeners share one port and differ in address, because a confined daemon cannot be allowed
//! more ports after it has started.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::atomic::{AtomicU32, Ordering};

use anyhow::Context;
use tokio::net::TcpListener;

use crate::network::forward::ReservedPort;
use crate::network::http;

pub const NEEDS_LINUX: &str = "services mode listens on loopback addresses from 127.128.0.0 up, \
                               which requires Linux; elsewhere, use devices mode";
/// 127.128.0.0/10. A target in this range also marks a serve config entry as created by tspages.
const FIRST: u32 = Ipv4Addr::new(127, 128, 0, 0).to_bits();
const COUNT: u32 = 1 << 22;

pub struct LoopbackAllocator {
    port: ReservedPort,
    /// Counts up, so that an address is not reused while a daemon may still forward to it.
    allocated: AtomicU32,
}

impl LoopbackAllocator {
    pub fn new() -> anyhow::Result<Self> {
        let port = ReservedPort::any().context("cannot listen on loopback")?;
        Ok(Self { port, allocated: AtomicU32::new(0) })
    }

    pub fn port(&self) -> u16 {
        self.port.number
    }

    pub fn open(&self) -> io::Result<(TcpListener, SocketAddr)> {
        let address =
            Ipv4Addr::from_bits(FIRST + self.allocated.fetch_add(1, Ordering::Relaxed) % COUNT);
        let address = SocketAddr::from((address, self.port()));
        Ok((http::listen(address)?, address))
    }

    /// Whether `target` belongs to this server, or to a tspages that has exited. A running tspages
    /// still has its address bound.
    pub fn may_replace(&self, target: SocketAddr) -> bool {
        let SocketAddr::V4(address) = target else { return false };
        (FIRST..FIRST + COUNT).contains(&address.ip().to_bits())
            && (address.port() == self.port() || http::listen(target).is_ok())
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[tokio::test]
    async fn only_our_own_targets_and_abandoned_ones_may_be_replaced() {
        let (ours, theirs) = (LoopbackAllocator::new().unwrap(), LoopbackAllocator::new().unwrap());
        let (_listening, our_target) = ours.open().unwrap();
        let (listening, their_target) = theirs.open().unwrap();
        assert!(ours.may_replace(our_target) && !ours.may_replace(their_target));
        drop(listening);
        assert!(ours.may_replace(their_target));
        assert!(!ours.may_replace((Ipv4Addr::LOCALHOST, ours.port()).into()));
    }
}
