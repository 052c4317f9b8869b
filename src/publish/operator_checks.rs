//! Finds what stored sites need from the server's operator, for `tspages doctor` and the import.

use std::collections::BTreeMap;

use futures_util::{StreamExt, stream};

use crate::config::{Finding, Settings};
use crate::names::SiteName;
use crate::routing::{ConfigFiles, SiteConfig, Webhook};
use crate::upstream::guard;

const LOOKUPS_AT_ONCE: usize = 16;

/// Each site comes with the `tspages.toml` of its live deployment.
pub async fn check_sites(
    settings: &Settings,
    sites: &[(SiteName, Option<String>)],
) -> Vec<Finding> {
    let mut findings = Vec::new();
    let mut receivers = BTreeMap::<String, Vec<&str>>::new();
    for (site, toml) in sites {
        findings.extend(check_name(settings, site));
        findings.extend(check_public(settings, site, toml.clone()));
        let webhook = Webhook::in_force(toml.as_deref().unwrap_or_default(), &settings.defaults);
        if let Some(host) = webhook.as_ref().and_then(|webhook| webhook.url.host()) {
            receivers.entry(host.to_owned()).or_default().push(site.as_str());
        }
    }
    let receivers =
        stream::iter(receivers).map(|(host, sites)| check_receiver(settings, host, sites));
    findings.extend(
        receivers.buffered(LOOKUPS_AT_ONCE).collect::<Vec<_>>().await.into_iter().flatten(),
    );
    findings.extend(check_site_limit(settings, sites.len()));
    findings
}

fn check_name(settings: &Settings, site: &SiteName) -> Option<Finding> {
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

fn check_public(settings: &Settings, site: &SiteName, toml: Option<String>) -> Option<Finding> {
    let files = ConfigFiles { toml, ..ConfigFiles::default() };
    let (config, _) = SiteConfig::build(&files, &settings.defaults).ok()?;
    let asks = config.own_public().or(settings.defaults.public())?;
    (asks && !settings.server.allows_public(site)).then(|| {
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
async fn check_receiver(settings: &Settings, host: String, sites: Vec<&str>) -> Option<Finding> {
    let reason = guard::explain_refusal(&host, &settings.server.webhook_allow).await?;
    let sites = sites.join(", ");
    Some(Finding::warning("webhooks", format!("those of {sites} cannot go to {host}: {reason}")))
}

fn check_site_limit(settings: &Settings, sites: usize) -> Option<Finding> {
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
