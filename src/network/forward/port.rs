//! The loopback port to which a daemon forwards its port 443.
//!
//! Anyone who can connect to it can claim any address in a PROXY header. Peers can reach 127.0.0.1
//! through the daemon, so the listener uses another loopback address.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use tokio::net::{TcpListener, TcpSocket};

use crate::network::http;

const IPV4_FALLBACK: Ipv4Addr = Ipv4Addr::new(127, 44, 3, 1);

pub struct ForwardPort {
    pub listener: TcpListener,
    pub address: SocketAddr,
    _reserved: ReservedPort,
}

/// A port that is bound on 127.0.0.1 without listening. Landlock allows a port on every address, so
/// peers could reach any other program that listened on it there.
pub struct ReservedPort {
    pub number: u16,
    _socket: TcpSocket,
}

impl ForwardPort {
    pub fn bind() -> io::Result<Self> {
        loop {
            let reserved = ReservedPort::any()?;
            match listen_on_other_loopback(reserved.number) {
                Ok(listener) => {
                    return Ok(Self {
                        address: listener.local_addr()?,
                        listener,
                        _reserved: reserved,
                    });
                }
                Err(error) if error.kind() == io::ErrorKind::AddrInUse => {}
                Err(error) => return Err(error),
            }
        }
    }
}

impl ReservedPort {
    pub fn any() -> io::Result<Self> {
        let socket = TcpSocket::new_v4()?;
        socket.bind((Ipv4Addr::LOCALHOST, 0).into())?;
        Ok(Self { number: socket.local_addr()?.port(), _socket: socket })
    }
}

fn listen_on_other_loopback(port: u16) -> io::Result<TcpListener> {
    match http::listen((Ipv6Addr::LOCALHOST, port).into()) {
        Err(error) if error.kind() != io::ErrorKind::AddrInUse => {
            http::listen((IPV4_FALLBACK, port).into())
        }
        outcome => outcome,
    }
}
