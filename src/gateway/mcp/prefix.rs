//! Prefixes names and URIs with their connector's id, so that a later request can be routed back to it.
//!
//! A connector's tools are named `ID_NAME`, and its resources `ID-URI`.

use rmcp::model::{
    CallToolResult, ContentBlock, Resource, ResourceContents, ResourceTemplate, Tool,
};

pub trait Prefix {
    /// Rewrites this as our own clients see it.
    fn add_prefix(&mut self, connector: &str);
}

impl Prefix for Tool {
    fn add_prefix(&mut self, connector: &str) {
        self.name = format!("{connector}_{}", self.name).into();
    }
}

impl Prefix for Resource {
    fn add_prefix(&mut self, connector: &str) {
        prefix_uri(&mut self.uri, connector);
    }
}

impl Prefix for ResourceTemplate {
    fn add_prefix(&mut self, connector: &str) {
        prefix_uri(&mut self.uri_template, connector);
    }
}

impl Prefix for ResourceContents {
    fn add_prefix(&mut self, connector: &str) {
        if let Self::TextResourceContents { uri, .. } | Self::BlobResourceContents { uri, .. } =
            self
        {
            prefix_uri(uri, connector);
        }
    }
}

/// Makes the resources that a tool's result links to readable through the gateway.
impl Prefix for CallToolResult {
    fn add_prefix(&mut self, connector: &str) {
        for block in &mut self.content {
            match block {
                ContentBlock::ResourceLink(link) => prefix_uri(&mut link.uri, connector),
                ContentBlock::Resource(embedded) => embedded.resource.add_prefix(connector),
                _ => {}
            }
        }
    }
}

fn prefix_uri(uri: &mut String, connector: &str) {
    *uri = format!("{connector}-{uri}");
}
