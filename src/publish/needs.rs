//! What sites ask for that only the server's operator can give.

use std::collections::BTreeMap;

use futures_util::{StreamExt, stream};

use crate::config::{Finding, Settings};
use crate::names::SiteName;
use crate::routing::{ConfigFiles, SiteConfig, Webhook};
use crate::upstream::guard;

const LOOKUPS_AT_ONCE: usize = 16;

/// Each site comes with the `tspages.toml` of its live deployment.
pub async fn unmet_needs(
    settings: &Settings,
    sites: &[(SiteName, Option<String>)],
) -> Vec<Finding> {
    let mut findings = Vec::new();
    let mut receivers = BTreeMap::<String, Vec<&str>>::new();
    for (site, toml) in sites {
        findings.extend(of_name(settings, site));
        findings.extend(of_being_public(settings, site, toml.clone()));
        let webhook = Webhook::in_force(toml.as_deref().unwrap_or_default(), &settings.defaults);
        if let Some(host) = webhook.as_ref().and_then(|webhook| webhook.url.host()) {
            receivers.entry(host.to_owned()).or_default().push(site.as_str());
        }
    }
    let receivers = stream::iter(receivers).map(|(host, sites)| of_receiver(settings, host, sites));
    findings.extend(
        receivers.buffered(LOOKUPS_AT_ONCE).collect::<Vec<_>>().await.into_iter().flatten(),
    );
    findings.extend(of_number(settings, sites.len()));
    findings
}

fn of_name(settings: &Settings, site: &SiteName) -> Option<Finding> {
    let message = if *site == settings.tailscale.hostname {
        format!(
            "the site {site} has the control plane's name, and so not that address; deploy it under \
             another name, or change tailscale.hostname"
        )
    } else {
        let (_, other) = site.split_label()?;
        format!(
            "the site {site} has a name of the kind that is kept for previews of {other}; deploy it \
             under another name before {other} has any"
        )
    };
    Some(Finding::warning("site names", message))
}

fn of_being_public(settings: &Settings, site: &SiteName, toml: Option<String>) -> Option<Finding> {
    let files = ConfigFiles { toml, ..ConfigFiles::default() };
    let (config, _) = SiteConfig::build(&files, &settings.defaults).ok()?;
    let asks = config.own_public().or(settings.defaults.public())?;
    let is_allowed = settings.server.public_sites.iter().any(|pattern| pattern.matches(site));
    (asks && !is_allowed).then(|| {
        Finding::warning(
            "public sites",
            format!(
                "{site} asks to be public, and is private until you add it to server.public_sites \
                 (TSPAGES_PUBLIC_SITES)"
            ),
        )
    })
}

/// Only the host is named, since the rest of the address may be a secret.
async fn of_receiver(settings: &Settings, host: String, sites: Vec<&str>) -> Option<Finding> {
    let objection = guard::explain_refusal(&host, &settings.server.webhook_allow).await?;
    let sites = sites.join(", ");
    Some(Finding::warning("webhooks", format!("those of {sites} cannot go to {host}: {objection}")))
}

fn of_number(settings: &Settings, sites: usize) -> Option<Finding> {
    let limit = settings.server.max_sites;
    (sites > limit).then(|| {
        Finding::warning(
            "sites",
            format!(
                "there are {sites} sites, and the limit is {limit}, so none can be added, and only that \
                 many get a device; raise server.max_sites (TSPAGES_MAX_SITES)"
            ),
        )
    })
}
