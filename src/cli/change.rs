//! `tspages activate`, `rollback` and `delete`.

use std::io::{self, IsTerminal};

use anyhow::{Context, Result, ensure};
use reqwest::Method;
use serde_json::{Value, json};

use super::client::Client;
use super::list::{OfSite, history};
use super::output::{print_warnings, text};
use crate::names::{PreviewName, SiteName};

#[derive(clap::Args)]
pub struct Activate {
    #[command(flatten)]
    of: OfSite,
    /// A deployment's id, or a preview's name
    deployment: String,
}

#[derive(clap::Args)]
pub struct Delete {
    #[command(flatten)]
    of: OfSite,
    /// A deployment's id, or a preview's name [default: the whole site]
    deployment: Option<String>,
    /// Delete a whole site without asking
    #[arg(long, short)]
    yes: bool,
}

pub async fn activate(Activate { of, deployment }: Activate) -> Result<()> {
    let client = Client::new(of.client).await?;
    let id = find(&client, "activate", &of.site, &deployment).await?;
    let request = client.request(Method::POST, ["deploy", of.site.as_str(), &id, "activate"]);
    report_switch(&client, &of.site, &client.send("activate", request).await?)
}

pub async fn roll_back(OfSite { site, client }: OfSite) -> Result<()> {
    let client = Client::new(client).await?;
    let request = client.request(Method::POST, ["sites", site.as_str(), "rollback"]);
    report_switch(&client, &site, &client.send("rollback", request).await?)
}

pub async fn delete(Delete { of: OfSite { site, client }, deployment, yes }: Delete) -> Result<()> {
    let client = Client::new(client).await?;
    let id = if let Some(wanted) = deployment {
        Some(find(&client, "delete", &site, &wanted).await?)
    } else {
        let deployments = history(&client, "delete", &site).await?.len();
        if !yes {
            confirm(&site, deployments)?;
        }
        None
    };
    let path = ["deploy", site.as_str()].into_iter().chain(id.as_deref());
    client.send::<()>("delete", client.request(Method::DELETE, path)).await?;
    let what = id.as_ref().map_or(site.to_string(), |id| format!("{id} of {site}"));
    client.print(&json!({"site": site, "deployment_id": id}), format!("Deleted {what}"))
}

/// The id that `wanted` stands for. A preview answers to the text that it was named with, too.
async fn find(
    client: &Client,
    action: &'static str,
    site: &SiteName,
    wanted: &str,
) -> Result<String> {
    let deployments = history(client, action, site).await?;
    let preview = PreviewName::new(wanted, site).ok();
    let by_id = deployments.iter().find(|deployment| deployment["id"] == wanted);
    let by_name = preview.and_then(|name| {
        deployments.iter().find(|deployment| deployment["preview"] == name.as_str())
    });
    by_id.or(by_name).map(|deployment| text(&deployment["id"])).with_context(|| {
        format!("{site} has no deployment or preview {wanted:?}; see `tspages deployments {site}`")
    })
}

fn confirm(site: &SiteName, deployments: usize) -> Result<()> {
    let loss = format!(
        "this deletes {site} for good, with its {deployments} deployment(s) and its visits"
    );
    ensure!(io::stdin().is_terminal(), "{loss}; add --yes if you mean it");
    eprint!("Careful: {loss}.\nType the site's name to go on: ");
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    ensure!(answer.trim() == site.as_str(), "that is not its name; nothing was deleted");
    Ok(())
}

fn report_switch(client: &Client, site: &SiteName, deployment: &Value) -> Result<()> {
    print_warnings(deployment);
    client.print(deployment, format!("{} is live on {site}", text(&deployment["id"])))
}
