//! The operator's certificate files, which some other program renews while we run.
//!
//! Their bytes are compared on a timer, which works however they are replaced: in place, by
//! renaming, or by a swapped link.

use std::convert::Infallible;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use arc_swap::ArcSwap;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use tokio::time::sleep;
use tokio_rustls::TlsAcceptor;

use crate::config::{Domain, text};
use crate::names::SiteName;
use crate::network::tls::{self, covers, has_expired};
use crate::network::warnings::Warnings;

const INTERVAL: Duration = Duration::from_secs(1);

pub struct CertificateFiles {
    source: Source,
    in_use: ArcSwap<Certificate>,
}

struct Source {
    chain: PathBuf,
    key: PathBuf,
    /// The one name that a certificate must cover.
    control_name: String,
}

/// The text of the chain and of the key, or why one cannot be read.
type Reading = Result<(String, String), String>;

struct Certificate {
    leaf: CertificateDer<'static>,
    config: Arc<ServerConfig>,
    reading: Reading,
}

impl CertificateFiles {
    /// At start, bad files are an error.
    pub async fn load(chain: &Path, key: &Path, control_name: String) -> Result<Self> {
        let source = Source { chain: chain.into(), key: key.into(), control_name };
        let in_use = ArcSwap::from_pointee(source.parse(source.read().await)?);
        Ok(Self { source, in_use })
    }

    pub fn acceptor(&self) -> TlsAcceptor {
        self.in_use.load().config.clone().into()
    }

    pub fn objection_to(&self, site: &SiteName, domain: &Domain) -> Option<String> {
        let name = format!("{site}.{domain}");
        (!covers(&self.in_use.load().leaf, &name))
            .then(|| format!("the certificate does not cover {name}; get one for *.{domain}"))
    }

    /// For what does not stop the start, but turns browsers away.
    pub fn check(&self, domain: &Domain) -> Result<()> {
        let (leaf, chain) = (&self.in_use.load().leaf, self.source.chain.display());
        ensure!(!has_expired(leaf, UnixTime::now()), "the one in {chain} has expired; renew it");
        ensure!(
            covers(leaf, &format!("any-site.{domain}")),
            "the one in {chain} does not cover every site; get one for *.{domain}"
        );
        Ok(())
    }

    pub async fn keep_fresh(&self, warnings: &Warnings) -> Infallible {
        let chain = self.source.chain.display();
        let mut previous = self.in_use.load().reading.clone();
        loop {
            let reading = self.source.read().await;
            // A chain that is half written can be well-formed, so the files must have come to rest.
            if reading == previous && reading != self.in_use.load().reading {
                match self.source.parse(previous) {
                    Ok(renewed) => {
                        self.in_use.store(Arc::new(renewed));
                        tracing::info!("now using the new certificate in {chain}");
                    }
                    Err(error) => {
                        warnings
                            .warn(&format!("{error:#}; the last good certificate stays in use"));
                    }
                }
            }
            if has_expired(&self.in_use.load().leaf, UnixTime::now()) {
                warnings.warn(&format!("the certificate from {chain} has expired; renew it"));
            }
            previous = reading;
            sleep(INTERVAL).await;
        }
    }
}

impl Source {
    async fn read(&self) -> Reading {
        Ok((read(&self.chain, "server.tls_cert").await?, read(&self.key, "server.tls_key").await?))
    }

    fn parse(&self, reading: Reading) -> Result<Certificate> {
        let (chain_text, key_text) = reading.as_ref().map_err(|error| anyhow!("{error}"))?;
        let (chain_file, key_file) = (self.chain.display(), self.key.display());
        let chain = parse_chain(chain_text).with_context(|| {
            format!(
                "{chain_file} (server.tls_cert) is not a whole certificate chain; \
                 it must be in PEM format, with the server's certificate first"
            )
        })?;
        let key = PrivateKeyDer::from_pem_slice(key_text.as_bytes()).ok().with_context(|| {
            format!(
                "{key_file} (server.tls_key) is not a whole private key; \
                 it must be in PEM format, without a passphrase"
            )
        })?;
        let (leaf, name) = (chain[0].clone(), &self.control_name);
        ensure!(
            covers(&leaf, name),
            "the first certificate in {chain_file} does not cover {name}; \
             check server.domain, or get a wildcard certificate for it"
        );
        let config = tls::server_config(chain, key).map_err(|error| match error {
            rustls::Error::InconsistentKeys(_) => anyhow!(
                "the key in {key_file} does not belong to the certificate in {chain_file}; \
                 take both from the same issue or renewal"
            ),
            error => anyhow!(
                "cannot use the key in {key_file}: {error}; \
                 use RSA of 2048 to 4096 bits, or ECDSA with P-256 or P-384"
            ),
        })?;
        Ok(Certificate { leaf, config, reading })
    }
}

async fn read(path: &Path, setting: &str) -> Result<String, String> {
    let bytes = tokio::fs::read(path).await.map_err(|error| {
        let path = path.display();
        format!("cannot read {path}: {error}; set {setting} to a file that this user may read")
    })?;
    // What is not text is not PEM either, and is reported as such.
    Ok(text::decode(&bytes).map(|text| text.content).unwrap_or_default())
}

fn parse_chain(pem: &str) -> Option<Vec<CertificateDer<'static>>> {
    let chain = CertificateDer::pem_slice_iter(pem.as_bytes()).collect::<Result<Vec<_>, _>>();
    chain.ok().filter(|chain| !chain.is_empty())
}
