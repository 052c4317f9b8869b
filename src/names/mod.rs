//! The names of sites and previews, and patterns over them. A value of these types is always valid.

mod deployment;
mod pattern;
mod preview;
mod site;

pub use deployment::{DeploymentId, InvalidDeploymentId};
pub use pattern::SitePattern;
pub use preview::{InvalidPreviewName, PreviewName, SHARED_PREVIEW};
pub use site::{InvalidSiteName, SiteName};
