//! Connections that a daemon forwards to us: loopback TCP, with a PROXY header before the client's
//! bytes.

mod port;
pub mod proxy_header;
mod socket_owner;
mod stream;

pub use self::port::{ForwardPort, ReservedPort};
pub use self::socket_owner::OwnerCheck;
pub use self::stream::LingeringStream;
