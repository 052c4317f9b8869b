//! Who may do what. Pure: no I/O.
//!
//! The [`Checker`] turns an [`Identity`] and its grants into a [`Caller`]. A caller asks for a permit and
//! gets it, or a [`Denied`]. Whatever reads or changes a site, or reaches a connector or a model, takes a
//! permit, and only this module can make one, so a forgotten check does not compile.

mod aperture;
mod caller;
mod checker;
mod denied;
mod gateway;
#[cfg(test)]
mod gateway_tests;
pub(crate) mod glob;
mod grant;
mod grants_file;
mod identity;
mod key;
mod permit;
mod scope;
#[cfg(test)]
mod tests;

pub use aperture::{APERTURE_CAPABILITY, ApertureGrant, Category, Role};
pub use caller::Caller;
pub use checker::{CapMap, Checker};
pub use denied::{Denied, Need, policy_entry};
pub use gateway::{ConfigPermit, ConnectorPermit, GatewayPermit, ItemPermit, ModelPermit};
pub use grant::{Grant, Level, Rejected, Source};
pub use grants_file::GrantsFile;
pub use identity::{Device, Identity, Owner, User};
pub use key::{Key, Restricted};
pub use permit::{AdminPermit, DeployPermit, ViewPermit, VisitPermit};
pub use scope::{AdminScope, DeployScope, MetricsScope, Scope, ViewScope};
