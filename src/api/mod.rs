//! The HTTP API's request and reply types, event names and error codes, shared by server and client.

mod event;

pub use self::event::EventName;
