//! A store on a temporary folder, for unit tests.

use std::path::Path;
use std::sync::Arc;

use tempfile::TempDir;

use super::{
    CatalogLimits, DeploymentRecord, NewDeployment, SitePolicy, SiteView, Store, StoreError,
    StoreOptions,
};
use crate::access::{AdminPermit, Caller, Checker, Key, SystemPermit};

pub struct TestStore {
    pub store: Arc<Store>,
    pub folder: TempDir,
}

pub fn operator() -> Caller {
    Caller::local_operator(Key::<Caller>::default())
}

pub fn admin(site: &str) -> AdminPermit {
    operator().may_administer(&site.parse().unwrap()).unwrap()
}

pub fn system() -> SystemPermit {
    SystemPermit::new(Key::<SystemPermit>::default())
}

/// Content that is too large for the database.
pub fn large(byte: u8) -> Vec<u8> {
    vec![byte; 100_000]
}

pub fn options(data_dir: &Path, max_deployments: u32) -> StoreOptions {
    StoreOptions {
        data_dir: data_dir.into(),
        cache_bytes: 0,
        limits: CatalogLimits { max_sites: 1000, max_deployments, max_previews: 20 },
        policy: SitePolicy::default(),
        checker: Arc::new(Checker::new("example.com/cap/pages")),
        bucket: None,
    }
}

/// The file at `path` in the view's deployment.
pub async fn read(view: &SiteView<'_>, path: &str) -> Vec<u8> {
    let deployment = view.deployment().await.unwrap().unwrap();
    deployment.file(path).unwrap().read().await.unwrap().into_bytes().unwrap().into()
}

impl TestStore {
    pub fn keeping(max_deployments: u32) -> Self {
        let folder = TempDir::new().unwrap();
        let store = Store::open(options(folder.path(), max_deployments)).unwrap();
        Self { store: Arc::new(store), folder }
    }

    pub fn deploy(&self, site: &str, files: &[(&str, &[u8])]) -> DeploymentRecord {
        self.try_deploy(site, files, NewDeployment::default()).unwrap()
    }

    /// Takes all but the files from `template`.
    pub fn try_deploy(
        &self,
        site: &str,
        files: &[(&str, &[u8])],
        template: NewDeployment,
    ) -> Result<DeploymentRecord, StoreError> {
        let mut staging = self.store.stage().unwrap();
        let files = files
            .iter()
            .map(|&(path, mut bytes)| (path.to_owned(), staging.add(&mut bytes).unwrap()))
            .collect();
        let (permit, new) = (admin(site), NewDeployment { files, activate: true, ..template });
        self.store.catalog.edit(&permit).add_deployment(Some(&permit), staging, &new)
    }

    pub fn delete_site(&self, site: &str) {
        self.store.catalog.administer(&admin(site)).delete().unwrap();
    }

    pub fn view(&self, site: &str) -> SiteView<'_> {
        self.store.catalog.open(&admin(site)).unwrap()
    }

    /// The actions of the audit trail, oldest first.
    pub fn audit_trail(&self) -> String {
        let sql = "SELECT coalesce(group_concat(action, ' ' ORDER BY key), '') FROM events";
        self.store.local.database.reader().query_row(sql, [], |row| row.get(0)).unwrap()
    }
}
