//! Answers one caller's MCP request: merges the connectors' lists, or routes a call to its connector.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use rmcp::model::{
    CallToolRequestParams, CallToolResponse, CallToolResult, ContentBlock, Implementation,
    JsonObject, ListPromptsResult, ListResourceTemplatesResult, ListResourcesResult,
    ListToolsResult, MetaObject, PaginatedRequestParams, ReadResourceRequestParams,
    ReadResourceResponse, ReadResourceResult, ServerCapabilities, ServerConfig,
};
use rmcp::service::RequestContext;
use rmcp::{ErrorData, RoleServer, ServerHandler};

use super::prefix::Prefix;
use super::resources;
use super::task::{catch_panic, until_cancelled};
use crate::access::{Caller, Category, ConnectorPermit};
use crate::config::upstreams::Protocol;
use crate::gateway::{Gateway, builtin};
use crate::upstream::UpstreamError;
use crate::upstream::mcp::{Item, Session};

/// A merged list waits for the slowest connector, so listing has a shorter timeout than a call.
const LIST_TIMEOUT: Duration = Duration::from_secs(5);

/// Bounds the work of matching a name or URI against every glob and template.
const MAX_NAME_BYTES: usize = 8 << 10;

#[derive(Clone)]
pub struct McpServer {
    pub gateway: Arc<Gateway>,
    pub caller: Arc<Caller>,
}

type Context = RequestContext<RoleServer>;
type Pagination = Option<PaginatedRequestParams>;

impl ServerHandler for McpServer {
    fn get_info(&self) -> ServerConfig {
        ServerConfig::new(ServerCapabilities::builder().enable_tools().enable_resources().build())
            .with_server_info(Implementation::new("tspages", env!("CARGO_PKG_VERSION")))
    }

    async fn list_tools(&self, _: Pagination, _: Context) -> Result<ListToolsResult, ErrorData> {
        catch_panic(async {
            let (upstream, meta) = self.list_all().await;
            let tools = builtin::tools(&self.caller).chain(upstream).collect();
            ListToolsResult { meta, ..ListToolsResult::with_all_items(tools) }
        })
        .await
    }

    async fn list_resources(
        &self,
        _: Pagination,
        _: Context,
    ) -> Result<ListResourcesResult, ErrorData> {
        let (resources, meta) = catch_panic(self.list_all()).await?;
        Ok(ListResourcesResult { meta, ..ListResourcesResult::with_all_items(resources) })
    }

    async fn list_resource_templates(
        &self,
        _: Pagination,
        _: Context,
    ) -> Result<ListResourceTemplatesResult, ErrorData> {
        let (templates, meta) = catch_panic(self.list_all()).await?;
        Ok(ListResourceTemplatesResult {
            meta,
            ..ListResourceTemplatesResult::with_all_items(templates)
        })
    }

    /// We declare no prompts, but some clients ask for them anyway.
    async fn list_prompts(
        &self,
        _: Pagination,
        _: Context,
    ) -> Result<ListPromptsResult, ErrorData> {
        Ok(ListPromptsResult::default())
    }

    async fn call_tool(
        &self,
        request: CallToolRequestParams,
        context: Context,
    ) -> Result<CallToolResponse, ErrorData> {
        check_length(&request.name)?;
        let call = self.call(&request.name, request.arguments.unwrap_or_default());
        until_cancelled(&context.ct, call).await.map(CallToolResponse::Complete)
    }

    async fn read_resource(
        &self,
        request: ReadResourceRequestParams,
        context: Context,
    ) -> Result<ReadResourceResponse, ErrorData> {
        check_length(&request.uri)?;
        until_cancelled(&context.ct, self.read(&request.uri))
            .await
            .map(ReadResourceResponse::Complete)
    }
}

impl McpServer {
    /// Lists all connectors concurrently. Those that fail are left out, and reported in the metadata.
    async fn list_all<T: Item + Prefix>(&self) -> (Vec<T>, Option<MetaObject>) {
        let file = self.gateway.checker.file();
        let permits: Vec<_> =
            file.upstreams.connectors.iter().filter_map(|it| self.permit(&it.id)).collect();
        let list = |session: Arc<Session>| async move { session.list::<T>().await };
        let lists = join_all(permits.iter().map(|permit| {
            self.gateway.sessions.with_session(
                permit,
                LIST_TIMEOUT.min(permit.connector().timeout),
                list,
            )
        }));

        let (mut merged, mut unavailable) = (Vec::new(), JsonObject::new());
        for (permit, list) in permits.iter().zip(lists.await) {
            let id = &permit.connector().id;
            let is_granted =
                |item: &T| self.caller.may_use_item(id, T::CATEGORY, item.name()).is_ok();
            match list {
                Ok(items) => {
                    for mut item in items.into_iter().filter(is_granted) {
                        item.add_prefix(id);
                        merged.push(item);
                    }
                }
                Err(UpstreamError::NotConnected) => {}
                Err(error) => {
                    unavailable.insert(id.clone(), self.gateway.report_error(id, &error).into());
                }
            }
        }
        let meta = (!unavailable.is_empty()).then(|| {
            JsonObject::from_iter([("tspages/unavailable".to_owned(), unavailable.into())])
        });
        (merged, meta.map(MetaObject))
    }

    async fn call(
        &self,
        full_name: &str,
        arguments: JsonObject,
    ) -> Result<CallToolResult, ErrorData> {
        if let Some(tool) = builtin::find(&self.caller, full_name) {
            return Ok(tool.call(&self.gateway, &self.caller, arguments).await);
        }
        let unknown = || {
            ErrorData::invalid_params(
                format!("unknown tool {full_name:?}: there is none, or it is not granted to you"),
                None,
            )
        };
        let (id, name) = full_name.split_once('_').ok_or_else(unknown)?;
        let permit = self.permit(id).ok_or_else(unknown)?;
        let tool = self.caller.may_use_item(id, Category::Tools, name).map_err(|_| unknown())?;

        let (tool, arguments) = (&tool, &arguments);
        let call =
            |session: Arc<Session>| async move { session.call(tool, arguments.clone()).await };
        match self.gateway.sessions.with_session(&permit, permit.connector().timeout, call).await {
            Ok(result) => {
                let mut result = result.ok_or_else(unknown)?;
                result.add_prefix(id);
                Ok(result)
            }
            Err(UpstreamError::JsonRpc(error)) => Err(error),
            // Returned as a tool result instead of a protocol error, so that the model can read it.
            Err(error) => Ok(CallToolResult::error(vec![ContentBlock::text(
                self.gateway.report_error(id, &error),
            )])),
        }
    }

    async fn read(&self, full_uri: &str) -> Result<ReadResourceResult, ErrorData> {
        let unknown = || {
            ErrorData::resource_not_found(
                format!(
                    "unknown resource {full_uri:?}: there is none, or it is not granted to you"
                ),
                None,
            )
        };
        let (id, uri) = full_uri.split_once('-').ok_or_else(unknown)?;
        let permit = self.permit(id).ok_or_else(unknown)?;
        let read = |session: Arc<Session>| async move {
            resources::read(&session, &self.caller, id, uri).await
        };
        match self.gateway.sessions.with_session(&permit, permit.connector().timeout, read).await {
            Ok(result) => result.ok_or_else(unknown),
            Err(UpstreamError::JsonRpc(error)) => Err(error),
            Err(error) => {
                Err(ErrorData::internal_error(self.gateway.report_error(id, &error), None))
            }
        }
    }

    fn permit(&self, id: &str) -> Option<ConnectorPermit> {
        let file = self.gateway.checker.file();
        let connector = file.upstreams.connector(id).filter(|it| it.protocol == Protocol::Mcp)?;
        self.caller.may_use_connector(connector).ok()
    }
}

fn check_length(name: &str) -> Result<(), ErrorData> {
    if name.len() > MAX_NAME_BYTES {
        let message = format!("the name or URI is over the limit of {} KiB", MAX_NAME_BYTES >> 10);
        return Err(ErrorData::invalid_params(message, None));
    }
    Ok(())
}
