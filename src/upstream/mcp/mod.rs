//! The MCP client, for calling MCP connectors.
//!
//! `session_pool` keeps one `session` for each user and connector, and `transport` adds the user's
//! credential to that session's HTTP requests.

mod item;
mod session;
mod session_pool;
mod transport;

pub use self::item::Item;
pub use self::session::Session;
pub use self::session_pool::SessionPool;
