//! Server settings, site settings and the names they speak of. Parsing only: callers do the reading.

pub mod abridge;
mod address;
mod bucket;
mod finding;
pub mod hujson;
pub mod masking;
mod server;
mod sources;
mod tag;
pub mod text;
pub mod upstreams;

pub use address::{AddressRange, Domain, Listen};
pub use bucket::{BucketSettings, BucketUrl, ServerRole};
pub use finding::{Finding, Severity};
pub use server::{Mode, Secret, ServerSettings, Settings, TailscaleSettings};
pub use tag::Tag;
