//! Reads a resource. Grants match names but a read request has only a URI, so the name is looked up first.

use percent_encoding::percent_decode_str;
use rmcp::model::{ReadResourceResult, Resource, ResourceTemplate};
use url::Url;

use super::prefix::Prefix;
use super::uri_template::specificity;
use crate::access::{Caller, Category, ItemPermit};
use crate::upstream::mcp::Session;
use crate::upstream::{UpstreamError, urls};

/// `None` if no grant covers `uri`.
pub async fn read(
    session: &Session,
    caller: &Caller,
    id: &str,
    uri: &str,
) -> Result<Option<ReadResourceResult>, UpstreamError> {
    let Some(permit) = permit_for(session, caller, id, uri).await? else { return Ok(None) };
    let mut contents = session.read(&permit, uri).await?.contents;
    for content in &mut contents {
        content.add_prefix(id);
    }
    // A new result, so that the connector's caching hints are not passed on.
    Ok(Some(ReadResourceResult::new(contents)))
}

/// A listed resource is checked by its own name. Any other URI is checked by the name of the template
/// that matches it best.
async fn permit_for(
    session: &Session,
    caller: &Caller,
    id: &str,
    uri: &str,
) -> Result<Option<ItemPermit>, UpstreamError> {
    if let Ok(permit) = caller.may_read_any_uri(id) {
        return Ok(Some(permit));
    }
    // A listed URI in another encoding or case must not be treated as the expansion of a template.
    let normalize =
        |uri: &str| percent_decode_str(&as_parsed(uri)).decode_utf8_lossy().to_lowercase();
    let (listed, requested) = (session.list::<Resource>().await?, normalize(uri));
    if listed.iter().any(|resource| normalize(&resource.uri) == requested) {
        return Ok(listed
            .iter()
            .filter(|resource| resource.uri == uri)
            .find_map(|it| caller.may_use_item(id, Category::Resources, &it.name).ok()));
    }
    let templates = session.list::<ResourceTemplate>().await?;
    let permit = |template: &ResourceTemplate| {
        caller.may_use_item(id, Category::Templates, &template.name).ok()
    };
    let parsed = as_parsed(uri);
    if urls::has_path_traversal(&uri.replace(char::is_control, ""))
        || best_template(&templates, &parsed).is_some_and(|template| permit(template).is_none())
    {
        return Ok(None);
    }
    Ok(best_template(&templates, uri).and_then(permit))
}

/// The URI that a server looks up if it parses `uri` first, as the official SDKs do. Parsing removes
/// tabs, `./` and surrounding spaces.
fn as_parsed(uri: &str) -> String {
    Url::parse(uri).map_or_else(|_| uri.to_owned(), String::from)
}

fn best_template<'a>(templates: &'a [ResourceTemplate], uri: &str) -> Option<&'a ResourceTemplate> {
    let matches = templates
        .iter()
        .filter_map(|template| Some((specificity(&template.uri_template, uri)?, template)));
    Some(matches.rev().max_by_key(|(literal_bytes, _)| *literal_bytes)?.1)
}
