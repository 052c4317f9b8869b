//! One user's session with one MCP server.
//!
//! Lists are fetched on demand and never shared, so no user sees what the server returned to another.

use std::collections::HashSet;

use parking_lot::Mutex;
use rmcp::model::{
    CallToolRequestParams, CallToolResult, ClientCapabilities, ClientConfig, ErrorCode,
    Implementation, JsonObject, PaginatedRequestParams, ProtocolVersion, ReadResourceRequestParams,
    ReadResourceResult, Tool,
};
use rmcp::service::RunningService;
use rmcp::{ClientCacheConfig, ClientLifecycleMode, ClientServiceExt, RoleClient, ServiceError};

use super::item::Item;
use super::transport::{MAX_RESPONSE_BYTES, Transport};
use crate::access::{Category, ItemPermit};
use crate::config::upstreams::{Connector, Credential};
use crate::upstream::UpstreamError;
use crate::upstream::redact::redact_json;

pub struct Session {
    service: RunningService<RoleClient, ClientConfig>,
    transport: Transport,
    /// From the latest list, so that a call does not have to fetch one.
    tool_names: Mutex<HashSet<String>>,
}

impl Session {
    /// Tries `initialize` first, which most servers expect. A server that supports only the latest
    /// protocol revision rejects it, and is then opened with discovery.
    pub(super) async fn open(
        client: reqwest::Client,
        connector: &Connector,
        credential: Option<Credential>,
    ) -> Result<Self, UpstreamError> {
        let transport = Transport::new(client, credential);
        let cancel_guard = transport.cancel_on_drop();
        let start = |lifecycle| {
            let client_info = Implementation::new("tspages", env!("CARGO_PKG_VERSION"));
            ClientConfig::new(ClientCapabilities::default(), client_info)
                .with_protocol_version(ProtocolVersion::LATEST_WITH_INITIALIZE)
                .serve_with_lifecycle(transport.connect(connector), lifecycle)
        };
        let service = match Box::pin(start(ClientLifecycleMode::Initialize))
            .await
            .map_err(UpstreamError::from)
        {
            Err(first_error @ (UpstreamError::JsonRpc(_) | UpstreamError::Status(400))) => {
                let preferred_versions = vec![ProtocolVersion::LATEST];
                Box::pin(start(ClientLifecycleMode::Discover { preferred_versions }))
                    .await
                    .map_err(|_| first_error)?
            }
            started => started?,
        };
        service.set_response_cache_config(ClientCacheConfig::disabled()).await;
        cancel_guard.disarm();
        Ok(Self { service, transport, tool_names: Mutex::default() })
    }

    pub(super) fn is_open(&self) -> bool {
        !self.service.is_transport_closed()
    }

    pub(super) fn set_credential(&self, credential: Option<Credential>) {
        self.transport.set_credential(credential);
    }

    /// The size limit of one response applies to all pages together. Each page counts for a minimum
    /// size, so the limit also stops endless pagination.
    pub async fn list<T: Item>(&self) -> Result<Vec<T>, UpstreamError> {
        const MIN_PAGE_BYTES: usize = 8 << 10;
        let (mut items, mut cursor, mut bytes) = (Vec::new(), None, 0);
        loop {
            let params = PaginatedRequestParams::default().with_cursor(cursor);
            let (page, next) = match T::fetch_page(self.service.peer(), params).await {
                Err(ServiceError::McpError(error)) if error.code == ErrorCode::METHOD_NOT_FOUND => {
                    break;
                }
                page => page?,
            };
            bytes += serde_json::to_vec(&page).map_or(0, |json| json.len()).max(MIN_PAGE_BYTES);
            if bytes > MAX_RESPONSE_BYTES {
                return Err(UpstreamError::TooLarge(MAX_RESPONSE_BYTES));
            }
            items.extend(page);
            cursor = next.filter(|next| !next.is_empty());
            if cursor.is_none() {
                break;
            }
        }
        if T::CATEGORY == Category::Tools {
            *self.tool_names.lock() = items.iter().map(|tool| tool.name().to_owned()).collect();
        }
        Ok(items)
    }

    /// `None` if the server does not list the tool.
    pub async fn call(
        &self,
        tool: &ItemPermit,
        arguments: JsonObject,
    ) -> Result<Option<CallToolResult>, UpstreamError> {
        let is_known = self.tool_names.lock().contains(tool.name());
        if !is_known && !self.list::<Tool>().await?.iter().any(|listed| listed.name == tool.name())
        {
            return Ok(None);
        }
        let call = CallToolRequestParams::new(tool.name().to_owned()).with_arguments(arguments);
        let result = self.service.peer().call_tool(call).await?;
        if result.is_error == Some(true) {
            return redact_json(self.transport.credential().as_ref(), &result).map(Some);
        }
        Ok(Some(result))
    }

    pub async fn read(
        &self,
        _permit: &ItemPermit,
        uri: &str,
    ) -> Result<ReadResourceResult, UpstreamError> {
        Ok(self.service.peer().read_resource(ReadResourceRequestParams::new(uri)).await?)
    }
}
