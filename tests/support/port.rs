//! A port for a setting that cannot be given port 0.

use std::net::Ipv4Addr;

use tokio::net::TcpSocket;

/// While this lives, the system assigns the port to nobody else, yet a server can listen on it.
pub struct ReservedPort {
    pub number: u16,
    _never_listens: TcpSocket,
}

impl ReservedPort {
    pub fn new() -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_reuseaddr(true).unwrap();
        // Unlike Linux, the BSDs would not let the server bind the very same address.
        socket.bind((Ipv4Addr::UNSPECIFIED, 0).into()).unwrap();
        Self { number: socket.local_addr().unwrap().port(), _never_listens: socket }
    }

    pub fn on_loopback(&self) -> String {
        format!("127.0.0.1:{}", self.number)
    }
}
