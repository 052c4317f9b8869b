//! The tools that need no connector: `pages_*` for the sites, and `aperture_list_connectors`.
//!
//! A `pages` tool is offered to whoever has its level on any site. Like a route, it then asks for the permit
//! for the site in question.

mod changing;
mod reading;
mod searching;
mod visit;
mod words;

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
    Builtin::of::<reading::ListSites>(),
    Builtin::of::<reading::ListFiles>(),
    Builtin::of::<reading::ReadFile>(),
    Builtin::of::<searching::Search>(),
    Builtin::of::<changing::ListDeployments>(),
    Builtin::of::<changing::Publish>(),
    Builtin::of::<changing::Activate>(),
    Builtin::of::<ListConnectors>(),
];

/// A tool is the type of its arguments. The comments on its fields are what the model reads about them.
trait Arguments: DeserializeOwned + JsonSchema + Send + 'static {
    const NAME: &str;
    const DESCRIPTION: &str;
    const IS_READ_ONLY: bool = true;

    fn is_offered_to(caller: &Caller) -> bool {
        caller.has_level(Level::View)
    }

    fn run(self, gateway: &Gateway, caller: &Arc<Caller>) -> impl Future<Output = Outcome> + Send;
}

type Outcome = Result<Value, HttpError>;

pub struct Builtin {
    name: &'static str,
    is_offered_to: fn(&Caller) -> bool,
    describe: fn() -> Tool,
    run: for<'a> fn(JsonObject, &'a Gateway, &'a Arc<Caller>) -> BoxFuture<'a, Outcome>,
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
    const fn of<T: Arguments>() -> Self {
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
            Err(problem) => {
                CallToolResult::error(vec![ContentBlock::text(problem.text().trim_end())])
            }
        }
    }
}

#[derive(Deserialize, JsonSchema)]
struct ListConnectors {}

impl Arguments for ListConnectors {
    const NAME: &str = "aperture_list_connectors";
    const DESCRIPTION: &str = "List the connectors, each with its status for you. The tools of an MCP connector \
        start with its id. An HTTP connector is an API under its `url`, which adds the credential for you. \
        If one `needs_auth`, ask your user to open `connect_at`.";

    fn is_offered_to(caller: &Caller) -> bool {
        caller.may_use_item("aperture", Category::Tools, "list_connectors").is_ok()
    }

    async fn run(self, gateway: &Gateway, caller: &Arc<Caller>) -> Outcome {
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

fn site_named(name: &str) -> Result<SiteName, HttpError> {
    name.parse().map_err(HttpError::bad_request)
}
