//! Imports the data of Go tspages. Its folders are only read, never changed.
//!
//! `go_folder` finds the sites and deployments. `content` and `settings` convert each deployment, and
//! `history` reads the visits and webhooks. [`GoImport::review`] reports on all this before it happens.

mod content;
mod dry_run;
mod go_folder;
mod history;
mod settings;

use anyhow::{Context, Result};

use self::go_folder::GoFolder;
use self::history::GoHistory;
use crate::access::SystemPermit;
use crate::config::{Finding, Settings};
use crate::store::{ImportState, Importer, Store};
use crate::{network, publish};

const CHECK: &str = "import";
const START_OVER: &str = "to import afresh, which drops all that was deployed here, stop tspages and \
                          move tspages.db*, visits.db* and blobs out of the data folder";

/// The import of what Go tspages has left in the data folder.
pub struct GoImport<'a> {
    settings: &'a Settings,
}

impl<'a> GoImport<'a> {
    pub fn find(settings: &'a Settings) -> Option<Self> {
        GoFolder::exists(&settings.server.data_dir).then_some(Self { settings })
    }

    /// Needed after the import too: two servers with the same node keys disconnect each other from the tailnet.
    pub fn ensure_stopped(&self) -> Result<()> {
        history::ensure_closed(&self.settings.server.data_dir)
    }

    /// Imports the data, unless that has been done. Blocks, so it is for the start of the server.
    pub async fn run(&self, system: SystemPermit, store: &Store) -> Result<()> {
        match store.importer(system)? {
            Ok(importer) => self.import(store, importer).await.context(
                "cannot finish the import from Go tspages; fix the cause and start again, and it resumes",
            )?,
            Err(state) => self.review_closed(&state).iter().for_each(log),
        }
        network::import_go_keys(self.settings)
    }

    /// What the next start of the server will do and say.
    pub async fn review(&self, state: &ImportState) -> Vec<Finding> {
        let mut findings = Vec::from_iter(self.ensure_stopped().err().map(error));
        if *state == ImportState::Open {
            findings.extend(self.review_open().await.unwrap_or_else(|cause| vec![error(cause)]));
        } else {
            findings.extend(self.review_closed(state));
        }
        findings
    }

    async fn import(&self, store: &Store, importer: Importer) -> Result<()> {
        let data_dir = &self.settings.server.data_dir;
        let go_folder = GoFolder::read(data_dir)?;
        eprintln!("tspages is importing {go_folder} from Go tspages");
        self.warnings(&go_folder).await?.iter().for_each(log);

        let mut added = 0;
        for deployment in &go_folder.deployments {
            let from = &deployment.metadata;
            if !importer.has(&from.site, &from.id)? {
                let mut staging = store.stage()?;
                let new = content::stage(deployment, &self.settings.defaults, &mut staging)?;
                importer.add(from, staging, &new)?;
                added += 1;
            }
        }
        let history = GoHistory::copy(data_dir, store.stage()?)?;
        history.add_visits(data_dir, go_folder.sites.keys())?;
        self.ensure_stopped()?;
        let deployments = go_folder.deployments.iter().map(|deployment| &deployment.metadata);
        history.with_attempts(|attempts| {
            Ok(importer.finish(
                &go_folder.sites,
                deployments,
                attempts,
                &go_folder.fingerprint(),
            )?)
        })?;

        match go_folder.deployments.len() - added {
            0 => eprintln!("tspages has imported {go_folder}"),
            earlier => {
                eprintln!("tspages has imported {go_folder}, {earlier} of them in an earlier run");
            }
        }
        Ok(())
    }

    /// Covers only the live deployments. The warnings of the others are stored with them.
    async fn warnings(&self, go_folder: &GoFolder) -> Result<Vec<Finding>> {
        let warning = |message| Finding::warning(CHECK, message);
        let mut findings: Vec<_> = go_folder.warnings.iter().cloned().map(warning).collect();
        let (mut sites, live) = (Vec::new(), go_folder.live_deployments());
        for site in go_folder.sites.keys() {
            let live = live.get(site).map(|live| content::scan(live, &self.settings.defaults));
            let live = live.transpose()?.unwrap_or_default();
            findings.extend(live.warnings.iter().map(|text| warning(format!("{site}: {text}"))));
            sites.push((site.clone(), live.toml));
        }
        findings.extend(publish::check_sites(self.settings, &sites).await);
        findings.extend(network::check_go_keys(self.settings, go_folder.sites.keys()));
        Ok(findings)
    }

    async fn review_open(&self) -> Result<Vec<Finding>> {
        let go_folder = GoFolder::read(&self.settings.server.data_dir)?;
        let summary = format!("the next start imports {go_folder} from Go tspages");
        let mut findings = vec![Finding::ok(CHECK, summary)];
        findings.extend(self.warnings(&go_folder).await?);
        let problem = dry_run::check_files(&go_folder, self.settings);
        findings.extend(problem.unwrap_or_else(|cause| Some(error(cause))));
        Ok(findings)
    }

    /// Says nothing if the old files cannot be read, since they are no longer needed.
    fn review_closed(&self, state: &ImportState) -> Option<Finding> {
        let go_folder = GoFolder::read(&self.settings.server.data_dir).ok()?;
        let cause = match state {
            _ if go_folder.sites.is_empty() => return None,
            ImportState::Finished(fingerprint) if *fingerprint == go_folder.fingerprint() => {
                return None;
            }
            ImportState::Finished(_) => "have changed since they were imported",
            _ => "are not imported, because this server had sites of its own before they came",
        };
        let message = format!(
            "the sites of Go tspages {cause}; {START_OVER}; otherwise, move sites and analytics.db* out of it"
        );
        Some(Finding::warning(CHECK, message))
    }
}

fn error(cause: anyhow::Error) -> Finding {
    Finding::error(CHECK, cause)
}

fn log(finding: &Finding) {
    tracing::warn!(check = finding.check, "{}", finding.message);
}
