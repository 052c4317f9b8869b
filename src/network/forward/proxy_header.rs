//! The PROXY protocol header, in which a daemon passes on the caller's address.

use std::io;
use std::net::IpAddr;

use ppp::v2::{Addresses, Header};
use tokio::io::{AsyncRead, AsyncReadExt};

/// Returns the source and destination addresses. Reads nothing beyond the header.
pub async fn read(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<(IpAddr, IpAddr)> {
    const FIXED_PART: usize = 16;
    let invalid = || io::Error::other("it has no valid PROXY header");
    let mut buffer = [0; 256];
    stream.read_exact(&mut buffer[..FIXED_PART]).await?;
    let length = FIXED_PART + usize::from(u16::from_be_bytes([buffer[14], buffer[15]]));
    stream.read_exact(buffer.get_mut(FIXED_PART..length).ok_or_else(invalid)?).await?;
    match Header::try_from(&buffer[..length]).map_err(|_| invalid())?.addresses {
        Addresses::IPv4(addresses) => {
            Ok((addresses.source_address.into(), addresses.destination_address.into()))
        }
        Addresses::IPv6(addresses) => {
            Ok((addresses.source_address.into(), addresses.destination_address.into()))
        }
        _ => Err(invalid()),
    }
}

/// Whether `destination` is this node. If the node has no address in a Funnel visitor's IP version,
/// the daemon writes a loopback address instead.
pub fn is_addressed_to(own: &[IpAddr], destination: IpAddr) -> bool {
    let lacks_version =
        !own.is_empty() && own.iter().all(|address| address.is_ipv4() != destination.is_ipv4());
    own.contains(&destination) || (lacks_version && destination.is_loopback())
}

#[cfg(test)]
mod tests {
    use std::net::SocketAddr;

    use ppp::v2::{Builder, Command, Protocol, Version};

    use super::*;

    fn ip(text: &str) -> IpAddr {
        text.parse().unwrap()
    }

    #[tokio::test]
    async fn reading_the_header_consumes_nothing_after_it() {
        for (source, destination) in
            [("100.64.0.1", "100.64.0.2"), ("2001:db8::1", "fd7a:115c:a1e0::2")]
        {
            let addresses =
                (SocketAddr::new(ip(source), 50_000), SocketAddr::new(ip(destination), 443));
            let header =
                Builder::with_addresses(Version::Two | Command::Proxy, Protocol::Stream, addresses)
                    .build()
                    .unwrap();
            let mut stream = &[&header[..], b"hello"].concat()[..];
            assert_eq!(read(&mut stream).await.unwrap(), (ip(source), ip(destination)));
            assert_eq!(stream, b"hello");
        }
    }

    #[tokio::test]
    async fn anything_else_is_refused() {
        for mut stream in
            [&b"GET / HTTP/1.1\r\nHost: docs\r\n\r\n"[..], &[0; 64], b"\r\n\r\n\0\r\nQUIT\n"]
        {
            assert!(read(&mut stream).await.is_err());
        }
    }

    #[test]
    fn a_connection_must_be_meant_for_this_device() {
        let own = [ip("100.64.0.2")];
        assert!(is_addressed_to(&own, ip("100.64.0.2")));
        assert!(is_addressed_to(&own, ip("::1")));
        assert!(!is_addressed_to(&own, ip("100.64.0.3")));
        assert!(!is_addressed_to(&own, ip("127.0.0.1")));
        assert!(!is_addressed_to(&[], ip("::1")));
    }
}
