//! The tools that need `deploy` access. They publish through an ordinary upload, so the same checks,
//! limits and audit entries apply.

use std::io::{Cursor, Write};
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use rmcp::schemars::{self, JsonSchema};
use serde::Deserialize;
use serde_json::{Value, json};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::{BuiltinTool, ToolResult, parse_site_name};
use crate::access::{Caller, Level};
use crate::gateway::Gateway;
use crate::names::PreviewName;
use crate::publish::{Published, Upload};
use crate::store::{DeploymentRecord, Notes, run_blocking};
use crate::upload::Hints;
use crate::web::HttpError;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ListDeployments {
    /// The site's name.
    site: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Publish {
    /// The site's name: lowercase letters, digits and hyphens. A missing site is created, if you are its admin.
    site: String,
    /// Everything that the site is to have.
    files: Vec<File>,
    /// What changed. It is shown with the deployment.
    message: Option<String>,
    /// `false` stores the deployment without making it live.
    activate: Option<bool>,
    /// A name such as `draft`. The files then get a URL of their own, and the live site stays as it is.
    preview: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(inline)]
struct File {
    /// Such as `index.html` or `images/chart.png`.
    path: String,
    content: String,
    /// How `content` is written; `utf8` if left out.
    #[serde(default)]
    encoding: Encoding,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(inline)]
enum Encoding {
    #[default]
    #[serde(alias = "utf-8")]
    Utf8,
    Base64,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Activate {
    /// The site's name.
    site: String,
    /// From `pages_list_deployments`.
    deployment_id: String,
}

impl BuiltinTool for ListDeployments {
    const NAME: &str = "pages_list_deployments";
    const DESCRIPTION: &str = "List a site's deployments, newest first.";

    fn is_offered_to(caller: &Caller) -> bool {
        caller.has_level(Level::Deploy)
    }

    async fn run(self, gateway: &Gateway, caller: &Arc<Caller>) -> ToolResult {
        let permit = caller.may_deploy(&parse_site_name(&self.site)?)?;
        let records =
            gateway.store.run(move |store| store.catalog.history(&permit).deployments()).await?;
        let deployments = records.into_iter().map(|record| {
            json!({
                "deployment_id": record.id,
                "active": record.is_live,
                "preview": record.preview,
                "created_at": record.created_at,
                "created_by": record.created_by,
                "message": record.message,
                "file_count": record.file_count,
                "failed_reason": record.failed_reason,
            })
        });
        Ok(json!({"deployments": deployments.collect::<Vec<_>>()}))
    }
}

impl BuiltinTool for Publish {
    const NAME: &str = "pages_publish";
    const DESCRIPTION: &str = "Publish files as a site, and get its URL. They replace ALL of the site's files; \
        pages_activate can bring the old ones back. A single HTML, Markdown or text file, such as `report.md`, \
        becomes the home page. Several files should include `index.html`.";
    const IS_READ_ONLY: bool = false;

    fn is_offered_to(caller: &Caller) -> bool {
        caller.has_level(Level::Deploy)
    }

    async fn run(self, gateway: &Gateway, caller: &Arc<Caller>) -> ToolResult {
        let site = parse_site_name(&self.site)?;
        let permit = caller.may_deploy(&site)?;
        let (filename, body) = run_blocking(move || pack(self.files)).await?;
        let preview = self.preview.map(|name| PreviewName::new(&name, &site));
        let upload = Upload {
            hints: Hints { filename, markdown: false, strip: false },
            notes: Notes::new(self.message, None),
            activate: self.activate.unwrap_or(true),
            preview: preview.transpose().map_err(HttpError::bad_request)?,
        };
        let creator = caller.may_administer(&site);
        Ok(describe(&gateway.deployer.deploy(permit, creator, upload, body.into()).await?))
    }
}

impl BuiltinTool for Activate {
    const NAME: &str = "pages_activate";
    const DESCRIPTION: &str =
        "Make one of a site's deployments the live one. This is also how to roll back.";
    const IS_READ_ONLY: bool = false;

    fn is_offered_to(caller: &Caller) -> bool {
        caller.has_level(Level::Deploy)
    }

    async fn run(self, gateway: &Gateway, caller: &Arc<Caller>) -> ToolResult {
        let permit = caller.may_deploy(&parse_site_name(&self.site)?)?;
        let id = self.deployment_id.parse().map_err(HttpError::bad_request)?;
        Ok(describe(&gateway.publisher.activate(permit, id).await?))
    }
}

impl File {
    fn into_parts(self) -> Result<(String, Vec<u8>), HttpError> {
        let content = match self.encoding {
            Encoding::Utf8 => self.content.into_bytes(),
            Encoding::Base64 => BASE64_STANDARD
                .decode(self.content.replace(char::is_whitespace, ""))
                .map_err(|error| {
                    HttpError::bad_request(format!("{:?} is not base64: {error}", self.path))
                })?,
        };
        Ok((self.path.trim_start_matches("./").trim_start_matches('/').to_owned(), content))
    }
}

/// The name and body of the upload: a single file as it is, or else a zip.
fn pack(files: Vec<File>) -> Result<(Option<String>, Vec<u8>), HttpError> {
    let mut files: Vec<_> = files.into_iter().map(File::into_parts).collect::<Result<_, _>>()?;
    match files.as_mut_slice() {
        [] => return Err(HttpError::bad_request("there are no files to publish")),
        [(_, content)] if content.is_empty() => {
            return Err(HttpError::bad_request("the file to publish is empty"));
        }
        [(path, content)] if !path.contains('/') => {
            return Ok((Some(path.clone()), std::mem::take(content)));
        }
        _ => {}
    }
    let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (path, content) in files {
        zip.start_file(&path, options)
            .map_err(|error| HttpError::bad_request(format!("cannot publish {path:?}: {error}")))?;
        zip.write_all(&content).map_err(HttpError::internal)?;
    }
    Ok((None, zip.finish().map_err(HttpError::internal)?.into_inner()))
}

fn describe(published: &Published<DeploymentRecord>) -> Value {
    let Published { subject, url, warnings } = published;
    json!({"deployment_id": subject.id, "active": subject.is_live, "url": url, "warnings": warnings})
}
