//! TLS server configuration and certificate checks, shared by the modes.

use std::sync::Arc;

use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, RootCertStore, ServerConfig};

use crate::config::Secret;

pub struct ServerCertificate {
    pub leaf: CertificateDer<'static>,
    pub config: Arc<ServerConfig>,
}

impl ServerCertificate {
    /// Parses a private key and its chain from one PEM text, as tailscaled returns them.
    pub fn from_pem(pem: &Secret) -> anyhow::Result<Self> {
        let pem = pem.reveal().as_bytes();
        // The parser's errors are discarded, because they can quote the private key.
        let chain: Option<Vec<_>> = CertificateDer::pem_slice_iter(pem).map(Result::ok).collect();
        match (chain, PrivateKeyDer::from_pem_slice(pem)) {
            (Some(chain), Ok(key)) if !chain.is_empty() => {
                Ok(Self { leaf: chain[0].clone(), config: server_config(chain, key)? })
            }
            _ => anyhow::bail!("it is not a key and a certificate chain in PEM format"),
        }
    }
}

/// Offers HTTP/2 through ALPN. Fails if the key does not match the chain's first certificate.
pub fn server_config(
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
) -> Result<Arc<ServerConfig>, rustls::Error> {
    #[expect(deprecated, reason = "ring has no post-quantum key exchange, but is our one provider")]
    let provider = rustls::crypto::ring::default_provider();
    let mut config = ServerConfig::builder_with_provider(Arc::new(provider))
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, key)?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(Arc::new(config))
}

pub fn covers(leaf: &CertificateDer, name: &str) -> bool {
    let parsed = ParsedCertificate::try_from(leaf).ok().zip(ServerName::try_from(name).ok());
    parsed.is_some_and(|(leaf, name)| verify_server_name(&leaf, &name).is_ok())
}

/// Verification against an empty root store always fails, but it checks the dates first.
pub fn has_expired(leaf: &CertificateDer, now: UnixTime) -> bool {
    let result = ParsedCertificate::try_from(leaf).and_then(|leaf| {
        verify_server_cert_signed_by_trust_anchor(&leaf, &RootCertStore::empty(), &[], now, &[])
    });
    matches!(
        result,
        Err(rustls::Error::InvalidCertificate(
            CertificateError::Expired | CertificateError::ExpiredContext { .. }
        ))
    )
}
