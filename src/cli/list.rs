//! `tspages sites`, `deployments` and `whoami`.

use anyhow::Result;
use jiff::Timestamp;
use serde_json::{Value, json};

use super::output::{sanitize, table};
use super::remote::{self, failed};
use crate::api::{DeploymentInfo, GatewayGrantInfo, GrantInfo, SiteInfo, WhoAmI};
use crate::client::Reply;
use crate::config::abridge::short_commit;
use crate::names::SiteName;

#[derive(clap::Args)]
#[group(skip)]
pub struct SiteArguments {
    /// The site's name
    pub site: SiteName,
    #[command(flatten)]
    pub remote: remote::Arguments,
}

pub async fn sites(remote: remote::Arguments) -> Result<()> {
    let Reply { body, json } =
        remote.client().await?.sites().await.map_err(failed("listing sites"))?;
    let rows = body.sites.into_iter().map(site_row);
    let table = table(["SITE", "STATE", "DEPLOYED (UTC)", "BY", "URL"], rows);
    remote.output.print(&list_in(json, "sites"), table)
}

pub async fn deployments(SiteArguments { site, remote }: SiteArguments) -> Result<()> {
    let Reply { body, json } =
        remote.client().await?.site(&site).await.map_err(failed("listing deployments"))?;
    let rows = body.deployments.into_iter().map(deployment_row);
    let table = table(["ID", "STATE", "UPLOADED (UTC)", "BY", "COMMIT", "MESSAGE"], rows);
    remote.output.print(&list_in(json, "deployments"), table)
}

pub async fn whoami(remote: remote::Arguments) -> Result<()> {
    let Reply { body, json } = remote.client().await?.whoami().await.map_err(failed("whoami"))?;
    remote.output.print(&json, describe_caller(body))
}

/// A list in a reply, as the server sent it. Go tspages' `null` becomes an empty list.
fn list_in(mut reply: Value, field: &str) -> Value {
    reply.get_mut(field).map(Value::take).filter(Value::is_array).unwrap_or_else(|| json!([]))
}

fn site_row(site: SiteInfo) -> [String; 5] {
    let state = match &site {
        SiteInfo { problem: Some(_), .. } => "not ready",
        SiteInfo { active_deployment_id: None, .. } => "empty",
        SiteInfo { public: true, .. } => "public",
        _ => "live",
    };
    let deployed_at = site.last_deployed_at.as_deref().map(format_time).unwrap_or_default();
    [site.name, state.into(), deployed_at, site.last_deployed_by.unwrap_or_default(), site.url]
}

fn deployment_row(deployment: DeploymentInfo) -> [String; 6] {
    let (state, note) = match deployment.preview {
        _ if deployment.active => ("live".into(), deployment.message),
        _ if deployment.failed => ("failed".into(), deployment.failed_reason),
        Some(name) => (format!("preview {name}"), deployment.message),
        None => ("kept".into(), deployment.message),
    };
    let commit = short_commit(&deployment.commit.unwrap_or_default()).to_owned();
    let created_at = format_time(&deployment.created_at);
    [deployment.id, state, created_at, deployment.created_by, commit, note.unwrap_or_default()]
}

fn describe_caller(me: WhoAmI) -> String {
    let identity = [
        ("name", me.name),
        ("login", me.login.unwrap_or_default()),
        ("groups", me.groups.join(", ")),
        ("tags", me.tags.join(", ")),
        ("device", me.device.unwrap_or_default()),
    ];
    let identity = identity.iter().filter(|(_, value)| !value.is_empty());
    let mut lines: Vec<_> =
        identity.map(|(field, value)| format!("{field:8}{}", sanitize(value))).collect();

    let rows = me.grants.into_iter().map(grant_row);
    lines.extend([String::new(), table(["ACCESS", "SITES", "FROM"], rows)]);
    if !me.gateway_grants.is_empty() {
        let rows = me.gateway_grants.into_iter().map(gateway_grant_row);
        lines.extend([String::new(), table(["ROLE", "MODELS", "CONNECTORS", "FROM"], rows)]);
    }
    lines.extend(me.rejected_grants.iter().map(|rejected| sanitize(&rejected.to_string())));
    lines.join("\n")
}

fn grant_row(grant: GrantInfo) -> [String; 3] {
    [grant.access, grant.sites.join(", "), grant.source]
}

fn gateway_grant_row(grant: GatewayGrantInfo) -> [String; 4] {
    let [role, models] = [grant.role, grant.models].map(Option::unwrap_or_default);
    [role, models, grant.connectors.join(", "), grant.source]
}

fn format_time(time: &str) -> String {
    time.parse::<Timestamp>().map(|time| time.strftime("%F %R").to_string()).unwrap_or_default()
}
