//! The parsers that the fuzz targets in `tests/fuzz` call, from modules that are otherwise private.

pub use crate::access::glob::Glob;
pub use crate::activity::TimeRange;
pub use crate::gateway::uri_template::specificity as uri_template_specificity;
pub use crate::site::conditional::{Evaluation, Validators, evaluate as evaluate_conditions};
pub use crate::site::encoding::AcceptEncoding;
pub use crate::site::fingerprint::detect as detect_fingerprint;
pub use crate::site::preload::links as preload_links;
