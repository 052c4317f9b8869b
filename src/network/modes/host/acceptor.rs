//! Accepts connections in host mode. The source address identifies the caller, and the `Host`
//! header selects the site.
//!
//! The source address can be trusted because the TCP handshake completed. While the machine has its
//! tailnet address, replies to a peer's address are routed into WireGuard, so only that peer can
//! have received our SYN-ACK.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;

use hyper::Request;
use tokio::net::TcpStream;
use tokio_rustls::server::TlsStream;
use tokio_util::either::Either;

use super::certificate::CertificateFiles;
use crate::access::Caller;
use crate::config::Domain;
use crate::names::SiteName;
use crate::network::Host;
use crate::network::host_header::{authority, normalize_host, subdomain_of};
use crate::network::http::{Acceptor, Rejection};
use crate::network::tailscale::{IdentityCache, is_tailnet_address};
use crate::network::warnings::WarningLimiter;

pub struct HostAcceptor {
    pub domain: Domain,
    pub control: SiteName,
    /// `None` for plain HTTP.
    pub certificate: Option<Arc<CertificateFiles>>,
    pub identities: IdentityCache,
    pub warnings: Arc<WarningLimiter>,
}

impl Acceptor for HostAcceptor {
    type Stream = Either<TcpStream, Box<TlsStream<TcpStream>>>;
    type Peer = IpAddr;

    async fn handshake(&self, stream: TcpStream) -> io::Result<(Self::Stream, IpAddr)> {
        let peer = stream.peer_addr()?.ip().to_canonical();
        if !is_tailnet_address(peer) || !is_tailnet_address(stream.local_addr()?.ip()) {
            // The warning omits the address, so that outsiders cannot flood the log.
            self.warnings.warn(
                "refusing connections that are not from the tailnet; \
                 peers must reach tspages directly, with no proxy or port mapping between",
            );
            return Err(io::Error::other(format!("{peer} did not come through the tailnet")));
        }
        let stream = match &self.certificate {
            Some(files) => Either::Right(Box::new(files.acceptor().accept(stream).await?)),
            None => Either::Left(stream),
        };
        Ok((stream, peer))
    }

    async fn identify(
        &self,
        peer: IpAddr,
        request: &Request<()>,
    ) -> Result<(Host, Arc<Caller>), Rejection> {
        let host = self.host_of(request).ok_or_else(|| {
            let (control, domain) = (&self.control, &self.domain);
            Rejection::UnknownHost(format!("{control}.{domain} and SITE.{domain}"))
        })?;
        let caller = self.identities.caller(peer, None).await.map_err(|error| {
            self.warnings.warn(&format!("cannot identify {peer}: {error:#}"));
            Rejection::Unidentified
        })?;
        Ok((host, caller))
    }
}

impl HostAcceptor {
    fn host_of(&self, request: &Request<()>) -> Option<Host> {
        let label = subdomain_of(self.domain.as_str(), &normalize_host(authority(request)?))?;
        Some(if label == self.control { Host::Control } else { Host::Site(label) })
    }
}
