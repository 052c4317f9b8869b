//! `tspages deploy`. Only the site's URL goes to stdout, for scripts to capture.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::output::{print_warnings, sanitize};
use super::remote::{self, failed};
use crate::client::{self, ClientError, DeployObserver, DeployOptions};
use crate::names::SiteName;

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
    /// Publish it as a preview at its own address, and leave the live site as it is. NAME can be a branch's name
    #[arg(long, value_name = "NAME")]
    preview: Option<String>,
    /// Shown with the deployment [default: the subject of the current commit]
    #[arg(long, short, allow_hyphen_values = true, value_name = "TEXT")]
    message: Option<String>,
    /// The commit that the site was built from [default: the current one]
    #[arg(long, value_name = "HASH")]
    commit: Option<String>,
    #[command(flatten)]
    remote: remote::Arguments,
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
    path.metadata().with_context(|| format!("cannot read {}", path.display()))?;
    let client = arguments.remote.client().await?;

    eprintln!("Deploying to {site}...");
    let is_preview = arguments.preview.is_some();
    let options = DeployOptions {
        activate: !arguments.no_activate,
        preview: arguments.preview,
        message: arguments.message.or_else(|| from_git_or_ci(path, "%s", &MESSAGE_VARIABLES)),
        commit: arguments.commit.or_else(|| from_git_or_ci(path, "%H", &COMMIT_VARIABLES)),
    };
    let reply = client::deploy(&client, &site, path, options, &StderrObserver)
        .await
        .map_err(|error| error.downcast().map_or_else(|other| other, failed("deploy")))?;

    print_warnings(&reply.body.warnings);
    let id = sanitize(&reply.body.deployment_id);
    if is_preview {
        let name = reply.body.preview.with_context(|| {
            format!("this server has no previews; it has kept {id}, but not made it live")
        })?;
        eprintln!("Deployed {site} ({id}) as the preview {}", sanitize(&name));
    } else {
        eprintln!("Deployed {site} ({id})");
        if arguments.no_activate {
            eprintln!("It is not live until you run `tspages activate {site} {id}`");
        }
    }
    arguments.remote.output.print(&reply.json, sanitize(&reply.body.url))
}

struct StderrObserver;

impl DeployObserver for StderrObserver {
    fn warning(&self, message: &str) {
        eprintln!("warning: {message}");
    }

    fn retrying(&self, error: ClientError, delay: Duration) {
        eprintln!("warning: {:#}; trying again in {} s", failed("deploy")(error), delay.as_secs());
    }

    /// The progress bar shows only on a terminal.
    fn sending(&self, length: u64) -> Box<dyn FnMut(u64) + Send> {
        let style =
            ProgressStyle::with_template("{bar:30} {bytes} of {total_bytes}, {bytes_per_sec}")
                .expect("the template is valid");
        let bar = ProgressBar::new(length).with_style(style).with_finish(ProgressFinish::AndClear);
        Box::new(move |bytes| bar.inc(bytes))
    }
}

/// A field of the current commit of the repository that contains `path`, or else the first of the CI
/// system's `variables` that is set.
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
