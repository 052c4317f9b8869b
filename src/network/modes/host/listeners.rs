//! Keeps a listener on each of the machine's current tailnet addresses.
//!
//! When the daemon restarts, the addresses disappear and return. The sockets survive that, so new
//! ones are needed only if the addresses change.

use std::collections::HashMap;
use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use rustix::io::Errno;
use tokio::net::TcpListener;
use tokio_util::sync::DropGuard;

use super::{HostAcceptor, HostModeError};
use crate::config::Listen;
use crate::network::http::{self, HttpServer};
use crate::network::tasks::TaskMonitor;

pub struct TailnetListeners {
    listen: Listen,
    server: Arc<HttpServer<HostAcceptor>>,
    tasks: TaskMonitor,
    /// Dropping a guard closes its listener, and closes that listener's connections gracefully.
    open: HashMap<IpAddr, DropGuard>,
}

impl TailnetListeners {
    pub fn new(listen: Listen, server: Arc<HttpServer<HostAcceptor>>, tasks: TaskMonitor) -> Self {
        Self { listen, server, tasks, open: HashMap::new() }
    }

    pub fn listen_on(&mut self, tailnet_addresses: &[IpAddr]) -> Result<(), HostModeError> {
        let wanted = self.listen.address.map_or(tailnet_addresses.to_vec(), |chosen| vec![chosen]);
        self.open.retain(|address, _| wanted.contains(address));
        let mut unavailable = None;
        for address in wanted {
            match self.ensure_open(address) {
                Err(error @ HostModeError::AddressUnavailable(_)) => {
                    unavailable = unavailable.or(Some(error));
                }
                outcome => outcome?,
            }
        }
        // One listener is enough: Tailscale assigns an IPv6 address even to a machine without IPv6.
        unavailable.filter(|_| self.open.is_empty()).map_or(Ok(()), Err)
    }

    fn ensure_open(&mut self, address: IpAddr) -> Result<(), HostModeError> {
        if self.open.contains_key(&address) {
            return Ok(());
        }
        let listener = bind(SocketAddr::new(address, self.listen.port))?;
        let (server, close) = (self.server.clone(), self.tasks.stop_token().child_token());
        self.open.insert(address, close.clone().drop_guard());
        let (name, until) = (format!("listener on {address}"), close.clone());
        self.tasks.spawn_until(name, until, async move { server.accept(&listener, &close).await });
        Ok(())
    }
}

pub fn bind(socket: SocketAddr) -> Result<TcpListener, HostModeError> {
    http::listen(socket).map_err(|error| {
        let lacks_family = Errno::from_io_error(&error) == Some(Errno::AFNOSUPPORT);
        if lacks_family || error.kind() == ErrorKind::AddrNotAvailable {
            HostModeError::AddressUnavailable(socket)
        } else {
            HostModeError::CannotListen(socket, error)
        }
    })
}
