//! The three kinds of item that an MCP server lists.

use rmcp::model::{PaginatedRequestParams, Resource, ResourceTemplate, Tool};
use rmcp::{Peer, RoleClient, ServiceError};
use serde::Serialize;

use crate::access::Category;

/// A tool, a resource or a template.
pub trait Item: Serialize + Send + Sized {
    const CATEGORY: Category;

    /// The name that grants match against.
    fn name(&self) -> &str;

    fn fetch_page(
        peer: &Peer<RoleClient>,
        params: PaginatedRequestParams,
    ) -> impl Future<Output = Page<Self>> + Send;
}

/// Items, and the cursor of the next page.
type Page<T> = Result<(Vec<T>, Option<String>), ServiceError>;

impl Item for Tool {
    const CATEGORY: Category = Category::Tools;

    fn name(&self) -> &str {
        &self.name
    }

    async fn fetch_page(peer: &Peer<RoleClient>, params: PaginatedRequestParams) -> Page<Self> {
        peer.list_tools(Some(params)).await.map(|page| (page.tools, page.next_cursor))
    }
}

impl Item for Resource {
    const CATEGORY: Category = Category::Resources;

    fn name(&self) -> &str {
        &self.name
    }

    async fn fetch_page(peer: &Peer<RoleClient>, params: PaginatedRequestParams) -> Page<Self> {
        if !has_resources(peer) {
            return Ok((Vec::new(), None));
        }
        peer.list_resources(Some(params)).await.map(|page| (page.resources, page.next_cursor))
    }
}

impl Item for ResourceTemplate {
    const CATEGORY: Category = Category::Templates;

    fn name(&self) -> &str {
        &self.name
    }

    async fn fetch_page(peer: &Peer<RoleClient>, params: PaginatedRequestParams) -> Page<Self> {
        if !has_resources(peer) {
            return Ok((Vec::new(), None));
        }
        peer.list_resource_templates(Some(params))
            .await
            .map(|page| (page.resource_templates, page.next_cursor))
    }
}

fn has_resources(peer: &Peer<RoleClient>) -> bool {
    peer.peer_info().is_some_and(|server| server.capabilities.resources.is_some())
}
