//! The server's settings that are addresses: its domain, what it listens on, and what it may call.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use ipnet::{AddrParseError, IpNet};

use crate::names::SiteName;

/// What follows a site's name in host mode. In lower case, without a dot at either end.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Domain(String);

/// `ADDRESS:PORT`, or `:PORT` for the mode's usual addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Listen {
    pub address: Option<IpAddr>,
    pub port: u16,
}

/// An entry of `server.webhook_allow`: a CIDR, or one address.
#[derive(Clone, Copy, Debug)]
pub struct AddressRange(IpNet);

/// An `http` or `https` URL, kept as written.
pub struct HttpUrl(pub String);

impl Domain {
    /// A host name has up to 253 characters, of which a site and its dot may take 64.
    const MAX_LENGTH: usize = 253 - 64;

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Domain {
    type Err = ();

    /// Also accepts the forms used in DNS records: `*.example.com` and `example.com.`.
    fn from_str(text: &str) -> Result<Self, ()> {
        let text = text.trim().to_ascii_lowercase();
        let name = text.strip_prefix("*.").unwrap_or(&text);
        let name = name.strip_suffix('.').unwrap_or(name);
        let is_domain = name.len() <= Self::MAX_LENGTH
            && name.split('.').all(|label| label.parse::<SiteName>().is_ok())
            && name.parse::<IpAddr>().is_err();
        is_domain.then(|| Self(name.to_owned())).ok_or(())
    }
}

impl fmt::Display for Domain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl FromStr for Listen {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        if let Some(port) = text.strip_prefix(':') {
            return Ok(Self { address: None, port: port.parse().map_err(drop)? });
        }
        let socket: SocketAddr = text.parse().map_err(drop)?;
        Ok(Self { address: Some(socket.ip()), port: socket.port() })
    }
}

impl AddressRange {
    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.contains(&address)
    }
}

impl FromStr for AddressRange {
    type Err = AddrParseError;

    fn from_str(text: &str) -> Result<Self, AddrParseError> {
        text.parse::<IpAddr>().map(IpNet::from).or_else(|_| text.parse()).map(Self)
    }
}

impl FromStr for HttpUrl {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let url: http::Uri = text.parse().map_err(drop)?;
        matches!(url.scheme_str(), Some("http" | "https")).then(|| Self(text.to_owned())).ok_or(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_domain_may_be_written_as_in_a_zone_file() {
        for text in ["example.com", "Example.COM", "example.com.", "*.example.com", " example.com "]
        {
            assert_eq!(text.parse::<Domain>().unwrap().as_str(), "example.com");
        }
    }

    #[test]
    fn anything_else_is_no_domain() {
        let too_long = ["a"; 96].join(".");
        let texts = ["", "https://a.com", "a.com:443", "a.com/", "a..com", "100.64.0.1", &too_long];
        for text in texts {
            assert!(text.parse::<Domain>().is_err(), "{text}");
        }
    }

    #[test]
    fn the_address_to_listen_on_is_optional_and_the_port_is_not() {
        assert_eq!(":8443".parse(), Ok(Listen { address: None, port: 8443 }));
        assert_eq!("[::1]:80".parse(), Ok(Listen { address: "::1".parse().ok(), port: 80 }));
        for text in ["8443", ":", ":https", "::1", "127.0.0.1", "localhost:80"] {
            assert!(text.parse::<Listen>().is_err(), "{text}");
        }
    }
}
