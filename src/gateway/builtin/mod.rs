//! The tools that need no connector: `pages_*` for the sites, and `aperture_list_connectors`.
//!
//! A `pages` tool is offered to a caller who has its access level on any site. When it is called, it
//! asks for a permit for the named site, as an HTTP route does.

mod deploy;
mod read;
mod search;
mod text;
mod visible_site;

use std::sync::Arc;

use futures_util::future::BoxFuture;
use rmcp::handler::server::common::schema_for_input;
use rmcp::model::{CallToolResult, ContentBlock, JsonObject, Tool, ToolAnnotations};
use rmcp::schemars::{self, JsonSchema};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::Gateway;
use crate::access::{Caller, Category, Level};
use crate::config::upstreams::Protocol;
use crate::names::SiteName;
use crate::web::HttpError;

const TOOLS: [Builtin; 8] = [
    Builtin::of::<read::ListSites>(),
    Builtin::of::<read::ListFiles>(),
    Builtin::of::<read::ReadFile>(),
    Builtin::of::<search::Search>(),
    Builtin::of::<deploy::ListDeployments>(),
    Builtin::of::<deploy::Publish>(),
    Builtin::of::<deploy::Activate>(),
    Builtin::of::<ListConnectors>(),
];

/// Each tool is implemented on the struct of its arguments. The doc comments on the struct's fields
/// become the descriptions that the model reads.
trait BuiltinTool: DeserializeOwned + JsonSchema + Send + 'static {
    const NAME: &str;
    const DESCRIPTION: &str;
    const IS_READ_ONLY: bool = true;

    fn is_offered_to(caller: &Caller) -> bool {
        caller.has_level(Level::View)
    }

    fn run(
        self,
        gateway: &Gateway,
        caller: &Arc<Caller>,
    ) -> impl Future<Output = ToolResult> + Send;
}

type ToolResult = Result<Value, HttpError>;

pub struct Builtin {
    name: &'static str,
    is_offered_to: fn(&Caller) -> bool,
    describe: fn() -> Tool,
    run: for<'a> fn(JsonObject, &'a Gateway, &'a Arc<Caller>) -> BoxFuture<'a, ToolResult>,
}

pub fn tools(caller: &Caller) -> impl Iterator<Item = Tool> {
    offered_to(caller).map(|tool| (tool.describe)())
}

pub fn find(caller: &Caller, name: &str) -> Option<Builtin> {
    offered_to(caller).find(|tool| tool.name == name)
}

fn offered_to(caller: &Caller) -> impl Iterator<Item = Builtin> {
    TOOLS.into_iter().filter(|tool| (tool.is_offered_to)(caller))
}

impl Builtin {
    const fn of<T: BuiltinTool>() -> Self {
        Self {
            name: T::NAME,
            is_offered_to: T::is_offered_to,
            describe: || {
                let hints = ToolAnnotations::new().read_only(T::IS_READ_ONLY).open_world(false);
                let schema = schema_for_input::<T>().expect("arguments are a struct");
                Tool::new(T::NAME, T::DESCRIPTION, schema).with_annotations(hints)
            },
            run: |arguments, gateway, caller| {
                Box::pin(async move {
                    let arguments = T::deserialize(Value::Object(arguments)).map_err(|error| {
                        HttpError::bad_request(format!("invalid arguments: {error}"))
                    })?;
                    arguments.run(gateway, caller).await
                })
            },
        }
    }

    pub async fn call(
        &self,
        gateway: &Gateway,
        caller: &Arc<Caller>,
        arguments: JsonObject,
    ) -> CallToolResult {
        match (self.run)(arguments, gateway, caller).await {
            Ok(value) => CallToolResult::structured(value),
            Err(error) => CallToolResult::error(vec![ContentBlock::text(error.text().trim_end())]),
        }
    }
}

#[derive(Deserialize, JsonSchema)]
struct ListConnectors {}

impl BuiltinTool for ListConnectors {
    const NAME: &str = "aperture_list_connectors";
    const DESCRIPTION: &str = "List the connectors, each with its status for you. The tools of an MCP connector \
        start with its id. An HTTP connector is an API under its `url`, which adds the credential for you. \
        If one `needs_auth`, ask your user to open `connect_at`.";

    fn is_offered_to(caller: &Caller) -> bool {
        caller.may_use_item("aperture", Category::Tools, "list_connectors").is_ok()
    }

    async fn run(self, gateway: &Gateway, caller: &Arc<Caller>) -> ToolResult {
        let mut connectors = Vec::new();
        for state in gateway.connector_states(caller).await? {
            let mut connector = json!(state);
            if state.protocol == Protocol::Http {
                connector["url"] = gateway.url_of(&format!("/v1/connectors/{}/", state.id)).into();
            }
            connectors.push(connector);
        }
        Ok(json!({"connectors": connectors, "connect_at": gateway.url_of("/connectors")}))
    }
}

fn parse_site_name(name: &str) -> Result<SiteName, HttpError> {
    name.parse().map_err(HttpError::bad_request)
}
