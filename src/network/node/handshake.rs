//! The handshake of a connection that a node's daemon forwards: a PROXY header, then TLS.
//!
//! The listener determines the site, and the PROXY header determines the caller. The client can
//! influence neither.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;

use rustls::ServerConfig;
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use super::Node;
use crate::network::forward::{LingeringStream, proxy_header};

pub type NodeStream = TlsStream<LingeringStream<TcpStream>>;

/// Returns the decrypted stream and the peer's address. Fails if `tls` is `None`.
pub async fn handshake(
    node: &Node,
    tls: Option<Arc<ServerConfig>>,
    mut stream: TcpStream,
) -> io::Result<(NodeStream, IpAddr)> {
    let daemon_user = node.state.get().daemon.user;
    node.context.owner_check.verify(stream.peer_addr()?, stream.local_addr()?, daemon_user)?;
    let (peer, destination) = proxy_header::read(&mut stream).await?;
    // After a restart, another node's daemon may still be forwarding to this port number.
    if !proxy_header::is_addressed_to(node.state.get().daemon.status.addresses(), destination) {
        return Err(io::Error::other("it is addressed to another device"));
    }
    let tls = tls.ok_or_else(|| io::Error::other("there is no certificate yet"))?;
    Ok((TlsAcceptor::from(tls).accept(LingeringStream::new(stream)).await?, peer))
}
