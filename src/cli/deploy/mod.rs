//! `tspages deploy`. Only the site's URL goes to stdout, for scripts to capture.

mod folder;
mod pack;
mod send;

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use self::send::Sender;
use super::client::{self, Client};
use super::output::{print_warnings, text};
use crate::names::SiteName;
use crate::store::Notes;

const COMMIT_VARIABLES: [&str; 4] =
    ["GITHUB_SHA", "CI_COMMIT_SHA", "BUILDKITE_COMMIT", "CIRCLE_SHA1"];
const MESSAGE_VARIABLES: [&str; 3] = ["CI_COMMIT_TITLE", "CI_COMMIT_MESSAGE", "BUILDKITE_MESSAGE"];

#[derive(clap::Args)]
#[group(skip)]
pub struct Arguments {
    /// The built site: a folder, an archive or one file
    path: PathBuf,
    /// The site's name, which becomes its address
    site: String,
    /// Store the deployment without making it live
    #[arg(long)]
    no_activate: bool,
    /// Show it at an address of its own, and leave the live site as it is. A branch's name will do
    #[arg(long, value_name = "NAME")]
    preview: Option<String>,
    /// Shown with the deployment [default: the subject of the current commit]
    #[arg(long, short, allow_hyphen_values = true, value_name = "TEXT")]
    message: Option<String>,
    /// The commit that the site was built from [default: the current one]
    #[arg(long, value_name = "HASH")]
    commit: Option<String>,
    #[command(flatten)]
    client: client::Arguments,
}

pub async fn run(arguments: Arguments) -> Result<()> {
    let path = arguments.path.as_path();
    let site = &arguments.site;
    ensure!(
        path.exists() || !Path::new(site).exists(),
        "there is no {}, but there is {site}; the path comes first, then the site",
        path.display()
    );
    let site: SiteName = site.parse()?;
    let is_folder =
        path.metadata().with_context(|| format!("cannot read {}", path.display()))?.is_dir();
    let client = Client::new(arguments.client).await?;

    eprintln!("Deploying to {site}...");
    let notes = Notes::new(
        arguments.message.or_else(|| from_git_or_ci(path, "%s", &MESSAGE_VARIABLES)),
        arguments.commit.or_else(|| from_git_or_ci(path, "%H", &COMMIT_VARIABLES)),
    );
    let is_preview = arguments.preview.is_some();
    let query = [
        // For a preview too: a server that has none must not make it live.
        ("activate", (arguments.no_activate || is_preview).then(|| "false".to_owned())),
        ("strip", is_folder.then(|| "false".to_owned())),
        ("preview", arguments.preview),
        ("message", notes.message),
        ("commit", notes.commit),
    ];
    let query = query.into_iter().filter_map(|(name, value)| Some((name, value?))).collect();
    let sender = Sender { client: &client, site: &site, query };
    let reply = if is_folder { sender.folder(path).await? } else { sender.file(path).await? };

    print_warnings(&reply);
    let id = text(&reply["deployment_id"]);
    if is_preview {
        let name = text(&reply["preview"]);
        ensure!(
            !name.is_empty(),
            "this server has no previews; it has kept {id}, but not made it live"
        );
        eprintln!("Deployed {site} ({id}) as the preview {name}");
    } else {
        eprintln!("Deployed {site} ({id})");
        if arguments.no_activate {
            eprintln!("It is not live until you run `tspages activate {site} {id}`");
        }
    }
    client.print(&reply, text(&reply["url"]))
}

/// A field of the commit that is checked out around `path`, or else what the CI system says.
fn from_git_or_ci(path: &Path, git_format: &str, variables: &[&str]) -> Option<String> {
    let folder = if path.is_dir() { path } else { path.parent()? };
    let mut git = Command::new("git");
    git.arg("-C").arg(folder).args([
        "log",
        "-1",
        "--no-show-signature",
        &format!("--format={git_format}"),
    ]);
    let from_git =
        git.output().ok().map(|output| String::from_utf8_lossy(&output.stdout).into_owned());
    let from_ci = variables.iter().filter_map(|name| std::env::var(name).ok());
    from_git.into_iter().chain(from_ci).find_map(|text| text.lines().next().map(str::to_owned))
}
