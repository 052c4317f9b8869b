//! OAuth 2.0: the authorization code flow with PKCE for per-user tokens, and client credentials for
//! tokens that all users share.
//!
//! `pending_flows` starts an authorization and `code_exchange` finishes it. `token_refresh` gives each
//! request its credential, and refreshes it when needed. `token_endpoint` calls the provider.

mod code_exchange;
mod pending_flows;
mod token_endpoint;
mod token_refresh;

pub use self::code_exchange::{AuthorizationError, CallbackQuery, exchange_code};
pub use self::pending_flows::{PendingFlows, StartFlowError};
pub use self::token_refresh::TokenManager;
