//! What the control plane, the gateway and sites share: errors as responses, extractors and middleware.
//!
//! A request to the control plane's host enters through [`dispatch`], which records its caller and its
//! response format. The router that it reaches has applied a [`Middleware`] of its own.

mod dispatch;
mod error;
mod middleware;
mod negotiate;
mod origin;
mod security_headers;
mod size;

pub use self::dispatch::{CurrentCaller, dispatch};
pub use self::error::{CROSS_ORIGIN_RESOURCE_POLICY, Format, HttpError, PLAIN_PAGE_POLICY};
pub use self::middleware::{ErrorPage, Middleware, RoutePolicy};
pub use self::security_headers::with_security_headers;
pub use self::size::readable_size;
