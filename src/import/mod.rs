//! Taking over from Go tspages, whose folders are only ever read.
//!
//! `layout` finds what the data folder holds. `content` and `settings` make a deployment of ours from
//! each of Go's, and `history` reads its visits and webhooks. What needs the operator follows from the
//! folders alone, so [`Predecessor::review`] can tell it beforehand.

mod content;
mod history;
mod layout;
mod rehearsal;
mod settings;

use anyhow::{Context, Result};

use self::history::History;
use self::layout::Layout;
use crate::config::{Finding, Settings};
use crate::store::{ImportState, Importer, Store};
use crate::{network, publish};

const CHECK: &str = "import";
const START_OVER: &str = "to import afresh, which drops all that was deployed here, stop tspages and \
                          move tspages.db*, visits.db* and blobs out of the data folder";

/// What Go tspages has left in the data folder.
pub struct Predecessor<'a> {
    settings: &'a Settings,
}

impl<'a> Predecessor<'a> {
    pub fn find(settings: &'a Settings) -> Option<Self> {
        Layout::exists(&settings.server.data_dir).then_some(Self { settings })
    }

    /// This holds after the import too: two servers with the same keys throw each other off the tailnet.
    pub fn ensure_stopped(&self) -> Result<()> {
        history::ensure_closed(&self.settings.server.data_dir)
    }

    /// Imports the data, unless that has been done. Blocks, so it is for the start of the server.
    pub async fn take_over(&self, store: &Store) -> Result<()> {
        match store.importer()? {
            Ok(importer) => self.import(store, importer).await.context(
                "cannot finish the import from Go tspages; mend the cause and start again, and it resumes",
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

    async fn import(&self, store: &Store, importer: Importer<'_>) -> Result<()> {
        let data_dir = &self.settings.server.data_dir;
        let layout = Layout::read(data_dir)?;
        eprintln!("tspages is importing {layout} from Go tspages");
        self.needs(&layout).await?.iter().for_each(log);

        let mut added = 0;
        for deployment in &layout.deployments {
            let from = &deployment.provenance;
            if !importer.has(&from.site, &from.id)? {
                let mut staging = store.stage()?;
                let new = content::stage(deployment, &self.settings.defaults, &mut staging)?;
                importer.add(from, staging, &new)?;
                added += 1;
            }
        }
        let history = History::copy(data_dir, store.stage()?)?;
        history.add_visits(data_dir, layout.sites.keys())?;
        self.ensure_stopped()?;
        let deployments = layout.deployments.iter().map(|deployment| &deployment.provenance);
        history.with_attempts(|attempts| {
            Ok(importer.finish(&layout.sites, deployments, attempts, &layout.fingerprint())?)
        })?;

        match layout.deployments.len() - added {
            0 => eprintln!("tspages has imported {layout}"),
            earlier => {
                eprintln!("tspages has imported {layout}, {earlier} of them in an earlier run");
            }
        }
        Ok(())
    }

    /// Of the deployments, only the live ones are spoken of. The others carry their warnings themselves.
    async fn needs(&self, layout: &Layout) -> Result<Vec<Finding>> {
        let warning = |message| Finding::warning(CHECK, message);
        let mut findings: Vec<_> = layout.oddities.iter().cloned().map(warning).collect();
        let (mut sites, live) = (Vec::new(), layout.live_deployments());
        for site in layout.sites.keys() {
            let live = live.get(site).map(|live| content::survey(live, &self.settings.defaults));
            let live = live.transpose()?.unwrap_or_default();
            findings.extend(live.warnings.iter().map(|text| warning(format!("{site}: {text}"))));
            sites.push((site.clone(), live.toml));
        }
        findings.extend(publish::unmet_needs(self.settings, &sites).await);
        findings.extend(network::check_go_keys(self.settings, layout.sites.keys()));
        Ok(findings)
    }

    async fn review_open(&self) -> Result<Vec<Finding>> {
        let layout = Layout::read(&self.settings.server.data_dir)?;
        let summary = format!("the next start imports {layout} from Go tspages");
        let mut findings = vec![Finding::ok(CHECK, summary)];
        findings.extend(self.needs(&layout).await?);
        let obstacle = rehearsal::rehearse(&layout, self.settings);
        findings.extend(obstacle.unwrap_or_else(|cause| Some(error(cause))));
        Ok(findings)
    }

    /// Old files that can no longer be read are no reason to complain: nothing needs them.
    fn review_closed(&self, state: &ImportState) -> Option<Finding> {
        let layout = Layout::read(&self.settings.server.data_dir).ok()?;
        let cause = match state {
            _ if layout.sites.is_empty() => return None,
            ImportState::Finished(fingerprint) if *fingerprint == layout.fingerprint() => {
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
