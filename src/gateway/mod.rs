//! The gateway's HTTP routes: `/v1/mcp`, HTTP connectors, models, and connecting through OAuth.
//!
//! [`router()`] lists the routes and applies their middleware. A handler gets a permit from the caller, and
//! leaves the call to the other server to [`crate::upstream`].

mod body_budget;
mod builtin;
mod connectors;
mod mcp;
mod models;
mod proxy;
mod router;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use http::StatusCode;

use self::body_budget::BodyBudget;
pub use self::mcp::uri_template;
pub use self::router::{openapi, router};
use crate::access::{Caller, Checker};
use crate::api::{ConnectorState, ErrorCode};
use crate::config::upstreams::Connector;
use crate::network::Network;
use crate::publish::{Deployer, Publisher};
use crate::store::Store;
use crate::upstream::mcp::SessionPool;
use crate::upstream::oauth::{PendingFlows, TokenManager};
use crate::upstream::{ConcurrencyLimits, Credentials, UpstreamClient, UpstreamError};
use crate::web::HttpError;

/// The state that the gateway's handlers share.
pub struct Gateway {
    checker: Arc<Checker>,
    store: Arc<Store>,
    credentials: Arc<Credentials>,
    publisher: Arc<Publisher>,
    deployer: Arc<Deployer>,
    network: Network,
    body_budget: BodyBudget,
    client: Arc<UpstreamClient>,
    limits: Arc<ConcurrencyLimits>,
    flows: PendingFlows,
    tokens: Arc<TokenManager>,
    sessions: SessionPool,
}

type GatewayState = axum::extract::State<Arc<Gateway>>;

impl Gateway {
    pub fn new(
        checker: Arc<Checker>,
        store: Arc<Store>,
        credentials: Arc<Credentials>,
        publisher: Arc<Publisher>,
        deployer: Arc<Deployer>,
        network: Network,
    ) -> Self {
        let client = Arc::new(UpstreamClient::default());
        let limits = Arc::new(ConcurrencyLimits::default());
        let tokens = Arc::new(TokenManager::new(credentials.clone(), client.clone()));
        Self {
            checker,
            store,
            credentials,
            publisher,
            deployer,
            network,
            body_budget: BodyBudget::default(),
            flows: PendingFlows::default(),
            sessions: SessionPool::new(tokens.clone(), client.clone(), limits.clone()),
            client,
            limits,
            tokens,
        }
    }

    fn connector(&self, id: &str) -> Result<Arc<Connector>, HttpError> {
        self.checker.file().upstreams.connector(id).cloned().ok_or_else(|| {
            let message = format!("there is no connector {id:?}, or the connectors flag is off; GET /api/connectors lists them");
            HttpError::new(StatusCode::NOT_FOUND, message).with_code(ErrorCode::ConnectorNotFound)
        })
    }

    async fn connector_states(
        &self,
        caller: &Arc<Caller>,
    ) -> Result<Vec<ConnectorState>, HttpError> {
        let (permit, caller) = (caller.may_use_gateway()?, caller.clone());
        Ok(self.credentials.run(move |credentials| credentials.states(&caller, &permit)).await?)
    }

    /// An absolute URL on the control plane, for a path that starts with `/`.
    fn url_of(&self, path: &str) -> String {
        format!("{}{path}", self.network.control_url().unwrap_or_default().trim_end_matches('/'))
    }

    /// Returns the message for the caller. Also logs the error, unless only the caller can fix it.
    fn report_error(&self, connector: &str, error: &UpstreamError) -> String {
        if error.needs_authorization() {
            let (page, api) =
                (self.url_of("/connectors"), format!("/api/connectors/{connector}/connect"));
            return format!("connector {connector}: {error}; connect at {page}, or POST {api}");
        }
        tracing::warn!(connector, "{error}");
        format!("connector {connector}: {error}")
    }
}
