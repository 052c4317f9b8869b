//! Who may do what. This module does no I/O.
//!
//! The [`Checker`] turns an [`Identity`] and its grants into a [`Caller`]. A caller asks for a permit, and
//! gets either the permit or a [`Denied`]. Everything that reads or changes a site, or reaches a connector or
//! a model, takes a permit. Only this module can make one, so a forgotten check does not compile.
//!
//! # Misuses that do not compile
//!
//! Each misuse follows the correct code that it differs from. So if a name changes, the correct code fails,
//! and the misuse cannot go on "passing" for the wrong reason.
//!
//! A permit opens only the handle of its own level. A deployer can roll back, and a viewer cannot:
//!
//! ```
//! # use tspages::{access::Caller, names::SiteName, store::Catalog};
//! fn roll_back(catalog: &Catalog, caller: &Caller, site: &SiteName) {
//!     let permit = caller.may_deploy(site).unwrap();
//!     catalog.edit(&permit).roll_back("").unwrap();
//! }
//! ```
//!
//! ```compile_fail,E0308
//! # use tspages::{access::Caller, names::SiteName, store::Catalog};
//! fn roll_back(catalog: &Catalog, caller: &Caller, site: &SiteName) {
//!     let permit = caller.may_view(site).unwrap();
//!     catalog.edit(&permit).roll_back("").unwrap();
//! }
//! ```
//!
//! Content is read through the view that a permit opens. A blob's hash is not enough, so a permit for one
//! site cannot read another site's file:
//!
//! ```
//! # use tspages::{access::ViewPermit, store::{Blob, Catalog}};
//! async fn read(catalog: &Catalog, permit: &ViewPermit, other_sites: Blob) {
//!     let view = catalog.open(permit).unwrap();
//!     let deployment = view.deployment().await.unwrap().unwrap();
//!     deployment.file("index.html").unwrap().read().await.unwrap();
//! }
//! ```
//!
//! ```compile_fail,E0308
//! # use tspages::{access::ViewPermit, store::{Blob, Catalog}};
//! async fn read(catalog: &Catalog, permit: &ViewPermit, other_sites: Blob) {
//!     let view = catalog.open(permit).unwrap();
//!     let deployment = view.deployment().await.unwrap().unwrap();
//!     deployment.file(other_sites).unwrap().read().await.unwrap();
//! }
//! ```
//!
//! A scope has its level in its type. The audit trail takes an admin's scope, and not a viewer's:
//!
//! ```
//! # use tspages::{access::Caller, store::{AuditFilter, Catalog}};
//! fn read_audit_trail(catalog: &Catalog, caller: &Caller) {
//!     let scope = caller.admin_scope().unwrap();
//!     catalog.audit_trail(&scope, &AuditFilter::default(), |total| 0..total).unwrap();
//! }
//! ```
//!
//! ```compile_fail,E0308
//! # use tspages::{access::Caller, store::{AuditFilter, Catalog}};
//! fn read_audit_trail(catalog: &Catalog, caller: &Caller) {
//!     let scope = caller.view_scope().unwrap();
//!     catalog.audit_trail(&scope, &AuditFilter::default(), |total| 0..total).unwrap();
//! }
//! ```
//!
//! Making a caller takes a [`Key`] that only `network` can make. Likewise, only `server` can make the key
//! for a [`SystemPermit`]:
//!
//! ```
//! # use tspages::access::{Caller, Key, SystemPermit};
//! fn operator(key: Key<Caller>) -> Caller { Caller::local_operator(key) }
//! fn system(key: Key<SystemPermit>) -> SystemPermit { SystemPermit::new(key) }
//! ```
//!
//! ```compile_fail,E0451
//! # use tspages::access::{Caller, Key, SystemPermit};
//! fn operator() -> Caller { Caller::local_operator(Key::<Caller> { 0: () }) }
//! ```
//!
//! ```compile_fail,E0451
//! # use tspages::access::{Caller, Key, SystemPermit};
//! fn system() -> SystemPermit { SystemPermit::new(Key::<SystemPermit> { 0: () }) }
//! ```

mod aperture;
mod caller;
mod checker;
mod denied;
mod gateway_permit;
#[cfg(test)]
mod gateway_tests;
pub(crate) mod glob;
mod grant;
mod grants_file;
mod identity;
mod key;
mod permit;
mod public_sites;
mod scope;
#[cfg(test)]
mod tests;

pub use aperture::{APERTURE_CAPABILITY, ApertureGrant, Category, Role};
pub use caller::Caller;
pub use checker::{CapMap, Checker};
pub use denied::{Denied, Need, policy_entry};
pub use gateway_permit::{ConfigPermit, ConnectorPermit, GatewayPermit, ItemPermit, ModelPermit};
pub use grant::{Grant, Level, Rejected, Source};
pub use grants_file::GrantsFile;
pub use identity::{Device, Identity, Owner, User};
pub use key::{Key, Restricted};
pub use permit::{AdminPermit, DeployPermit, SystemPermit, ViewPermit, VisitPermit};
pub use public_sites::PublicSites;
pub use scope::{AdminScope, DeployScope, MetricsScope, Scope, ViewScope};
