//! The tools that list sites and files, and read a file.

use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use http::StatusCode;
use rmcp::schemars::{self, JsonSchema};
use serde::Deserialize;
use serde_json::json;
use unicode_normalization::UnicodeNormalization;

use super::visible_site::{VisibleSite, read_part};
use super::{BuiltinTool, ToolResult, parse_site_name};
use crate::access::Caller;
use crate::gateway::Gateway;
use crate::web::HttpError;

const MAX_FILES_PER_REPLY: usize = 1000;

#[derive(Deserialize, JsonSchema)]
pub struct ListSites {}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ListFiles {
    /// The site's name.
    site: String,
    /// Only paths that start with this, such as `guides/`.
    #[serde(default)]
    prefix: String,
    /// To go on with a long list, the `next` of the last reply.
    #[serde(default)]
    from: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ReadFile {
    /// The site's name.
    site: String,
    /// Such as `guides/setup.html`. A folder stands for its index page.
    path: String,
    /// To go on with a long file, the `next_offset` of the last reply.
    #[serde(default)]
    offset: u64,
}

impl BuiltinTool for ListSites {
    const NAME: &str = "pages_list_sites";
    const DESCRIPTION: &str =
        "List the team's sites that you may view, and whether you may publish to each.";

    async fn run(self, gateway: &Gateway, caller: &Arc<Caller>) -> ToolResult {
        let scope = caller.view_scope()?;
        let records = gateway.store.run(move |store| store.catalog.sites(&scope)).await?;
        let sites = records.iter().map(|site| {
            json!({
                "name": site.name,
                "url": gateway.network.address(&site.name).url,
                "last_deployed_at": site.live.as_ref().map(|live| live.created_at),
                "can_deploy": caller.may_deploy(&site.name).is_ok(),
            })
        });
        Ok(json!({"sites": sites.collect::<Vec<_>>()}))
    }
}

impl BuiltinTool for ListFiles {
    const NAME: &str = "pages_list_files";
    const DESCRIPTION: &str = "List the files that are live on a site, by path, with their sizes.";

    async fn run(self, gateway: &Gateway, caller: &Arc<Caller>) -> ToolResult {
        let view = VisibleSite::open(gateway, caller, &parse_site_name(&self.site)?)?;
        let (deployment, prefix) = (view.deployment().await?, normalize_path(&self.prefix));
        let resolver = view.resolver(deployment);
        let rest =
            deployment.files().under(&prefix).skip_while(|(path, _)| *path < self.from.as_str());
        let mut rest = rest.filter(|(path, _)| resolver.is_visible(path));
        let files: Vec<_> = rest
            .by_ref()
            .take(MAX_FILES_PER_REPLY)
            .map(|(path, blob)| json!({"path": path, "size": blob.size}))
            .collect();
        Ok(json!({"files": files, "next": rest.next().map(|(path, _)| path)}))
    }
}

impl BuiltinTool for ReadFile {
    const NAME: &str = "pages_read_file";
    const DESCRIPTION: &str =
        "Read a file that is live on a site: as text if it is UTF-8, otherwise as base64.";

    async fn run(self, gateway: &Gateway, caller: &Arc<Caller>) -> ToolResult {
        let view = VisibleSite::open(gateway, caller, &parse_site_name(&self.site)?)?;
        let deployment = view.deployment().await?;
        let path =
            view.resolver(deployment).visible_file(&format!("/{}", normalize_path(&self.path)));
        let found = path.as_deref().and_then(|path| Some((path, deployment.file(path)?)));
        let (path, file) = found.ok_or_else(|| {
            HttpError::new(
                StatusCode::NOT_FOUND,
                format!("{} has no file {:?}; pages_list_files lists them", self.site, self.path),
            )
        })?;

        let size = file.blob().size;
        let start = self.offset.min(size);
        let bytes = read_part(file, start).await?;
        let is_last_part = start + bytes.len() as u64 == size;
        let (encoding, content, length) = match text_of(&bytes, is_last_part) {
            Some(text) => ("utf8", text.to_owned(), text.len()),
            None => ("base64", BASE64_STANDARD.encode(&bytes), bytes.len()),
        };
        Ok(json!({
            "path": path,
            "url": view.url_of(path),
            "size": size,
            "encoding": encoding,
            "content": content,
            "next_offset": (!is_last_part).then_some(start + length as u64),
        }))
    }
}

fn normalize_path(path: &str) -> String {
    path.trim_start_matches("./").trim_start_matches('/').nfc().collect()
}

/// The part as text, if it is UTF-8. A character that is cut off at its end is left for the next part.
fn text_of(bytes: &[u8], is_last_part: bool) -> Option<&str> {
    match str::from_utf8(bytes) {
        Err(error) if error.error_len().is_none() && !is_last_part => {
            str::from_utf8(&bytes[..error.valid_up_to()]).ok()
        }
        whole => whole.ok(),
    }
}
