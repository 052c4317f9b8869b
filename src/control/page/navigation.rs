//! The main navigation and a site's tabs. They show only the pages that the caller may open.

use crate::access::{Caller, GrantsFile, Identity, Level};
use crate::names::SiteName;

pub struct NavLink {
    pub label: String,
    pub href: String,
    pub is_current: bool,
}

pub fn sections(caller: &Caller, file: &GrantsFile, path: &str) -> Vec<NavLink> {
    let has = |level| caller.has_level(level);
    // Hide the gateway's pages if it is not in use, even from local mode's operator, who has every right.
    let has_connectors = file
        .upstreams
        .connectors
        .iter()
        .any(|connector| caller.may_use_connector(connector).is_ok());
    let only_hosts_sites =
        *caller.identity() == Identity::LocalOperator && file.upstreams.is_empty();
    let sections = [
        ("Sites", "/sites", has(Level::View)),
        ("Deployments", "/deployments", has(Level::Deploy)),
        ("Analytics", "/analytics", has(Level::Admin)),
        ("Webhooks", "/webhooks", has(Level::Admin)),
        ("Audit trail", "/audit", has(Level::Admin)),
        ("Connectors", "/connectors", has_connectors),
        ("Settings", "/settings", caller.may_configure().is_ok() && !only_hosts_sites),
        ("Help", "/help", has(Level::View)),
    ];
    links("", &sections, path)
}

pub fn tabs(caller: &Caller, site: &SiteName, path: &str) -> Vec<NavLink> {
    let (deploys, administers) =
        (caller.may_deploy(site).is_ok(), caller.may_administer(site).is_ok());
    let tabs = [
        ("Overview", "", deploys),
        ("Deployments", "/deployments", deploys),
        ("Analytics", "/analytics", administers),
        ("Webhooks", "/webhooks", administers),
        ("Audit trail", "/audit", administers),
        ("Settings", "/settings", deploys),
    ];
    links(&format!("/sites/{site}"), &tabs, path)
}

/// Each entry has a label, a path below `base`, and whether to show it.
fn links(base: &str, entries: &[(&str, &str, bool)], path: &str) -> Vec<NavLink> {
    let current = path.strip_prefix(base).and_then(|rest| rest.split('/').nth(1));
    let link = |&(label, below, _): &(&str, &str, bool)| NavLink {
        label: label.to_owned(),
        href: format!("{base}{below}"),
        is_current: below.strip_prefix('/') == current,
    };
    entries.iter().filter(|(.., is_shown)| *is_shown).map(link).collect()
}
