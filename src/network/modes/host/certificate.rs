//! The operator's certificate files, which another program may renew while the server runs.
//!
//! Their contents are polled, which works whether they are overwritten, renamed or re-linked.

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
use crate::network::warnings::WarningLimiter;

const POLL_INTERVAL: Duration = Duration::from_secs(1);

pub struct CertificateFiles {
    paths: CertificatePaths,
    current: ArcSwap<LoadedCertificate>,
}

struct CertificatePaths {
    chain: PathBuf,
    key: PathBuf,
    /// The only name that the certificate is required to cover.
    control_name: String,
}

/// The text of the chain and of the key, or the error from reading either.
type FileContents = Result<(String, String), String>;

struct LoadedCertificate {
    leaf: CertificateDer<'static>,
    config: Arc<ServerConfig>,
    contents: FileContents,
}

impl CertificateFiles {
    /// Fails on invalid files, whereas a reload keeps the last good certificate.
    pub async fn load(chain: &Path, key: &Path, control_name: String) -> Result<Self> {
        let paths = CertificatePaths { chain: chain.into(), key: key.into(), control_name };
        let current = ArcSwap::from_pointee(paths.parse(paths.read().await)?);
        Ok(Self { paths, current })
    }

    pub fn acceptor(&self) -> TlsAcceptor {
        self.current.load().config.clone().into()
    }

    pub fn coverage_error(&self, site: &SiteName, domain: &Domain) -> Option<String> {
        let name = format!("{site}.{domain}");
        (!covers(&self.current.load().leaf, &name))
            .then(|| format!("the certificate does not cover {name}; get one for *.{domain}"))
    }

    /// Finds faults that do not prevent start-up, but make browsers reject the certificate.
    pub fn check(&self, domain: &Domain) -> Result<()> {
        let (leaf, chain) = (&self.current.load().leaf, self.paths.chain.display());
        ensure!(!has_expired(leaf, UnixTime::now()), "the one in {chain} has expired; renew it");
        ensure!(
            covers(leaf, &format!("any-site.{domain}")),
            "the one in {chain} does not cover every site; get one for *.{domain}"
        );
        Ok(())
    }

    pub async fn keep_reloading(&self, warnings: &WarningLimiter) -> Infallible {
        let chain = self.paths.chain.display();
        let mut previous = self.current.load().contents.clone();
        loop {
            let contents = self.paths.read().await;
            // A half-written chain can still parse, so wait until two reads in a row agree.
            if contents == previous && contents != self.current.load().contents {
                match self.paths.parse(previous) {
                    Ok(renewed) => {
                        self.current.store(Arc::new(renewed));
                        tracing::info!("now using the new certificate in {chain}");
                    }
                    Err(error) => {
                        warnings
                            .warn(&format!("{error:#}; the last good certificate stays in use"));
                    }
                }
            }
            if has_expired(&self.current.load().leaf, UnixTime::now()) {
                warnings.warn(&format!("the certificate from {chain} has expired; renew it"));
            }
            previous = contents;
            sleep(POLL_INTERVAL).await;
        }
    }
}

impl CertificatePaths {
    async fn read(&self) -> FileContents {
        Ok((read(&self.chain, "server.tls_cert").await?, read(&self.key, "server.tls_key").await?))
    }

    fn parse(&self, contents: FileContents) -> Result<LoadedCertificate> {
        let (chain_text, key_text) = contents.as_ref().map_err(|error| anyhow!("{error}"))?;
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
                 take both from the same issuance or renewal"
            ),
            error => anyhow!(
                "cannot use the key in {key_file}: {error}; \
                 use RSA of 2048 to 4096 bits, or ECDSA with P-256 or P-384"
            ),
        })?;
        Ok(LoadedCertificate { leaf, config, contents })
    }
}

async fn read(path: &Path, setting: &str) -> Result<String, String> {
    let bytes = tokio::fs::read(path).await.map_err(|error| {
        let path = path.display();
        format!("cannot read {path}: {error}; set {setting} to a file that this user may read")
    })?;
    // A binary file becomes empty text, which is then reported as invalid PEM.
    Ok(text::decode(&bytes).map(|text| text.content).unwrap_or_default())
}

fn parse_chain(pem: &str) -> Option<Vec<CertificateDer<'static>>> {
    let chain = CertificateDer::pem_slice_iter(pem.as_bytes()).collect::<Result<Vec<_>, _>>();
    chain.ok().filter(|chain| !chain.is_empty())
}
