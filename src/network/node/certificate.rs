//! The certificate for a node's own name. The daemon gets it from Let's Encrypt, and we terminate
//! TLS with it.

use std::convert::Infallible;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use tokio::sync::Mutex;
use tokio::time::timeout;

use super::state::NodeError;
use super::{DaemonKind, Node};
use crate::network::backoff::Backoff;
use crate::network::tls::ServerCertificate;
use crate::store::private_fs;

/// When renewal is due, one request starts it in the background and the next returns the result.
pub const REFRESH_INTERVAL: Duration = Duration::from_hours(4);
const ACCOUNT_KEY: &str = "acme-account.key.pem";

pub fn retry_backoff() -> Backoff {
    Backoff::new(Duration::from_secs(30), Duration::from_mins(30))
}

pub async fn keep_renewed(node: &Node) -> Infallible {
    let mut backoff = retry_backoff();
    loop {
        let name = node.state.wait_for(|state| state.certificate_name().map(str::to_owned)).await;
        let outcome = install(node, &name)
            .await
            .map_err(|error| NodeError::CertificateFailed(format!("{error:#}")));
        let delay = if outcome.is_ok() {
            backoff.reset();
            REFRESH_INTERVAL
        } else {
            backoff.next_delay()
        };
        node.state.update(|state| state.daemon.certificate = Some(outcome));
        let renamed = node.state.wait_until(|state| state.certificate_name() != Some(&name));
        if timeout(delay, renamed).await.is_ok() {
            node.state.update(|state| state.daemon.certificate = None);
        }
    }
}

async fn install(node: &Node, name: &str) -> anyhow::Result<()> {
    let request = node.api.certificate(name);
    let pem = match &node.daemon {
        DaemonKind::Managed(managed) => {
            node.context.acme_account.with_key(&managed.folder, request).await??
        }
        DaemonKind::External(_) => request.await?,
    };
    node.tls.store(Some(ServerCertificate::from_pem(&pem)?.config));
    Ok(())
}

/// One Let's Encrypt account for all devices. By default each daemon would register its own, and
/// one IP address may register only ten in three hours.
pub struct AcmeAccount {
    key: PathBuf,
    /// Held while the first device's daemon creates the key.
    creating: Mutex<()>,
}

impl AcmeAccount {
    pub fn in_folder(folder: &Path) -> Self {
        Self { key: folder.join(ACCOUNT_KEY), creating: Mutex::default() }
    }

    /// Copies the account key into the device's folder, then awaits `request`. If there is no key
    /// yet, this device's daemon creates one, which is saved for the others.
    async fn with_key<T>(
        &self,
        device_folder: &Path,
        request: impl Future<Output = T>,
    ) -> anyhow::Result<T> {
        let device_key = device_folder.join("certs").join(ACCOUNT_KEY);
        let creating = self.creating.lock().await;
        if self.key.exists() {
            drop(creating);
            copy_if_missing(&self.key, &device_key).await?;
            return Ok(request.await);
        }
        let outcome = request.await;
        copy_if_missing(&device_key, &self.key).await?;
        Ok(outcome)
    }
}

/// Never replaces a key, because a certificate is renewed by the account that it was issued to.
async fn copy_if_missing(from: &Path, to: &Path) -> anyhow::Result<()> {
    if to.exists() || !from.exists() {
        return Ok(());
    }
    let (source, target) = (from.to_owned(), to.to_owned());
    let copy =
        tokio::task::spawn_blocking(move || private_fs::write_new(&target, &fs::read(source)?));
    copy.await?.with_context(|| format!("cannot write {}", to.display()))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Acts like a daemon: uses the key in its folder, or creates one.
    async fn key_used(account: &AcmeAccount, folder: PathBuf, new_key: &str) -> String {
        let path = folder.join("certs").join(ACCOUNT_KEY);
        let request = async {
            tokio::task::yield_now().await;
            if !path.exists() {
                fs::create_dir_all(folder.join("certs")).unwrap();
                fs::write(&path, new_key).unwrap();
            }
            fs::read_to_string(&path).unwrap()
        };
        account.with_key(&folder, request).await.unwrap()
    }

    #[tokio::test]
    async fn devices_share_the_first_key_but_keep_one_that_they_have() {
        let root = tempfile::tempdir().unwrap();
        let account = AcmeAccount::in_folder(root.path());
        fs::create_dir_all(root.path().join("old/certs")).unwrap();
        fs::write(root.path().join("old/certs").join(ACCOUNT_KEY), "its own").unwrap();

        let keys =
            ["first", "second", "old"].map(|name| key_used(&account, root.path().join(name), name));
        assert_eq!(futures_util::future::join_all(keys).await, ["first", "first", "its own"]);
    }
}
