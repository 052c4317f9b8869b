//! How a connection comes in at a node: from its daemon, behind a PROXY header, in TLS.
//!
//! The listener says which name is meant and the PROXY header who is calling. Nothing that the
//! client sends has a say in either.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;

use rustls::ServerConfig;
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use super::Node;
use crate::access::Caller;
use crate::names::SiteName;
use crate::network::forward::{Forwarded, proxy_header};
use crate::network::http::Refusal;

pub type Stream = TlsStream<Forwarded<TcpStream>>;

impl Node {
    /// For a connection to the node's own name. Returns it with the peer's address.
    pub async fn greet(&self, stream: TcpStream) -> io::Result<(Stream, IpAddr)> {
        self.greet_with(self.tls.load_full(), stream).await
    }

    pub async fn greet_with(
        &self,
        tls: Option<Arc<ServerConfig>>,
        mut stream: TcpStream,
    ) -> io::Result<(Stream, IpAddr)> {
        let daemon_user = self.state.get().daemon.user;
        self.common.owner_check.admit(stream.peer_addr()?, stream.local_addr()?, daemon_user)?;
        let (peer, destination) = proxy_header::read(&mut stream).await?;
        // After a restart, another node's daemon may still be forwarding to this port number.
        if !proxy_header::is_meant_for(self.state.get().daemon.status.addresses(), destination) {
            return Err(io::Error::other("it is meant for another device"));
        }
        let tls = tls.ok_or_else(|| io::Error::other("there is no certificate yet"))?;
        Ok((TlsAcceptor::from(tls).accept(Forwarded::new(stream)).await?, peer))
    }

    /// With the grants on the node, and those on the Service through which the peer came, if any.
    pub async fn caller(
        &self,
        peer: IpAddr,
        service: Option<&SiteName>,
    ) -> Result<Arc<Caller>, Refusal> {
        self.identities.caller(peer, service).await.map_err(|error| {
            self.warn(&format!("cannot identify {peer}: {error:#}"));
            Refusal::Unidentified
        })
    }
}
