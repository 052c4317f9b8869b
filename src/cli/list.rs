//! `tspages sites`, `deployments` and `whoami`.

use anyhow::Result;
use jiff::Timestamp;
use serde_json::Value;

use super::client::{self, Client};
use super::output::{items, rejected_grants, table, text};
use crate::config::abridge::short_commit;
use crate::names::SiteName;

#[derive(clap::Args)]
#[group(skip)]
pub struct OfSite {
    /// The site's name
    pub site: SiteName,
    #[command(flatten)]
    pub client: client::Arguments,
}

pub async fn sites(arguments: client::Arguments) -> Result<()> {
    let client = Client::new(arguments).await?;
    let reply = client.get("listing sites", ["sites"]).await?;
    let rows = items(&reply["sites"]).iter().map(|site| {
        let state = match site {
            _ if site["problem"].is_string() => "not ready",
            _ if site["active_deployment_id"].is_null() => "empty",
            _ if site["public"] == true => "public",
            _ => "live",
        };
        let [name, by, url] = ["name", "last_deployed_by", "url"].map(|field| text(&site[field]));
        [name, state.to_owned(), time(&site["last_deployed_at"]), by, url]
    });
    client.print(&reply["sites"], table(["SITE", "STATE", "DEPLOYED (UTC)", "BY", "URL"], rows))
}

pub async fn deployments(OfSite { site, client }: OfSite) -> Result<()> {
    let client = Client::new(client).await?;
    let deployments = history(&client, "listing deployments", &site).await?;
    let rows = deployments.iter().map(|deployment| {
        let (state, note) = match &deployment["preview"] {
            _ if deployment["active"] == true => ("live".to_owned(), "message"),
            _ if deployment["failed"] == true => ("failed".to_owned(), "failed_reason"),
            Value::Null => ("kept".to_owned(), "message"),
            name => (format!("preview {}", text(name)), "message"),
        };
        let [id, by, commit, note] =
            ["id", "created_by", "commit", note].map(|field| text(&deployment[field]));
        [id, state, time(&deployment["created_at"]), by, short_commit(&commit).to_owned(), note]
    });
    let table = table(["ID", "STATE", "UPLOADED (UTC)", "BY", "COMMIT", "MESSAGE"], rows);
    client.print(&deployments.into(), table)
}

pub async fn whoami(arguments: client::Arguments) -> Result<()> {
    let client = Client::new(arguments).await?;
    let reply = client.get("whoami", ["whoami"]).await?;
    let facts =
        ["name", "login", "groups", "tags", "device"].map(|field| (field, text(&reply[field])));
    let facts = facts.iter().filter(|(_, value)| !value.is_empty());
    let mut lines: Vec<_> = facts.map(|(field, value)| format!("{field:8}{value}")).collect();

    let grants = items(&reply["grants"]).iter();
    let grants = grants.map(|grant| ["access", "sites", "source"].map(|field| text(&grant[field])));
    lines.extend([String::new(), table(["ACCESS", "SITES", "FROM"], grants)]);
    let gateway = items(&reply["gateway_grants"]);
    if !gateway.is_empty() {
        let fields = ["role", "models", "connectors", "source"];
        let grants = gateway.iter().map(|grant| fields.map(|field| text(&grant[field])));
        lines.extend([String::new(), table(["ROLE", "MODELS", "CONNECTORS", "FROM"], grants)]);
    }
    lines.extend(rejected_grants(&reply));
    client.print(&reply, lines.join("\n"))
}

/// Newest first. The deploy API lists nothing for a site that does not exist, but a slip of the hand
/// should be told from an empty site.
pub async fn history(client: &Client, action: &'static str, site: &SiteName) -> Result<Vec<Value>> {
    let reply = client.get(action, ["sites", site.as_str()]).await?;
    Ok(items(&reply["deployments"]).to_vec())
}

fn time(value: &Value) -> String {
    let time = text(value).parse::<Timestamp>();
    time.map(|time| time.strftime("%F %R").to_string()).unwrap_or_default()
}
