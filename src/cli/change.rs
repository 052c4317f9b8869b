//! `tspages activate`, `rollback` and `delete`.

use std::io::{self, IsTerminal};

use anyhow::{Context, Result, ensure};
use serde_json::json;

use super::list::SiteArguments;
use super::output::{OutputFormat, print_warnings, sanitize};
use super::remote::failed;
use crate::api::DeploymentInfo;
use crate::client::Reply;
use crate::names::{PreviewName, SiteName};

#[derive(clap::Args)]
pub struct Activate {
    #[command(flatten)]
    target: SiteArguments,
    /// A deployment's id, or a preview's name
    deployment: String,
}

#[derive(clap::Args)]
pub struct Delete {
    #[command(flatten)]
    target: SiteArguments,
    /// A deployment's id, or a preview's name [default: the whole site]
    deployment: Option<String>,
    /// Delete a whole site without asking
    #[arg(long, short)]
    yes: bool,
}

pub async fn activate(Activate { target, deployment }: Activate) -> Result<()> {
    let SiteArguments { site, remote } = target;
    let client = remote.client().await?;
    let deployments = client.site(&site).await.map_err(failed("activate"))?.body.deployments;
    let id = find_id(&site, &deployments, &deployment)?;
    let reply = client.activate(&site, id).await.map_err(failed("activate"))?;
    print_activated(remote.output, &site, &reply)
}

pub async fn roll_back(SiteArguments { site, remote }: SiteArguments) -> Result<()> {
    let reply = remote.client().await?.roll_back(&site).await.map_err(failed("rollback"))?;
    print_activated(remote.output, &site, &reply)
}

pub async fn delete(Delete { target, deployment, yes }: Delete) -> Result<()> {
    let SiteArguments { site, remote } = target;
    let client = remote.client().await?;
    let deployments = client.site(&site).await.map_err(failed("delete"))?.body.deployments;
    let id = deployment.map(|wanted| find_id(&site, &deployments, &wanted)).transpose()?;
    let deleted = if let Some(id) = id {
        client.delete_deployment(&site, id).await.map_err(failed("delete"))?;
        format!("{} of {site}", sanitize(id))
    } else {
        if !yes {
            confirm_deletion(&site, deployments.len())?;
        }
        client.delete_site(&site).await.map_err(failed("delete"))?;
        site.to_string()
    };
    remote.output.print(&json!({"site": site, "deployment_id": id}), format!("Deleted {deleted}"))
}

/// `wanted` is a deployment's id, or a preview's name as typed or as normalized.
fn find_id<'a>(
    site: &SiteName,
    deployments: &'a [DeploymentInfo],
    wanted: &str,
) -> Result<&'a str> {
    let by_id = deployments.iter().find(|deployment| deployment.id == wanted);
    let by_name = PreviewName::new(wanted, site).ok().and_then(|name| {
        deployments.iter().find(|deployment| deployment.preview.as_deref() == Some(name.as_str()))
    });
    by_id.or(by_name).map(|deployment| deployment.id.as_str()).with_context(|| {
        format!("{site} has no deployment or preview {wanted:?}; see `tspages deployments {site}`")
    })
}

fn confirm_deletion(site: &SiteName, deployments: usize) -> Result<()> {
    let warning = format!(
        "this permanently deletes {site}, with its {deployments} deployment(s) and its visits"
    );
    ensure!(io::stdin().is_terminal(), "{warning}; add --yes if you mean it");
    eprint!("Careful: {warning}.\nType the site's name to go on: ");
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    ensure!(answer.trim() == site.as_str(), "that is not its name; nothing was deleted");
    Ok(())
}

fn print_activated(
    output: OutputFormat,
    site: &SiteName,
    reply: &Reply<DeploymentInfo>,
) -> Result<()> {
    print_warnings(&reply.body.warnings);
    output.print(&reply.json, format!("{} is live on {site}", sanitize(&reply.body.id)))
}
