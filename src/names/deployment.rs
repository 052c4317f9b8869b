//! A deployment's id, which is unique within its site.

use std::str::FromStr;
use std::{fmt, io};

use serde::Serialize;

/// New ids are eight hex digits. Any other text that could be one path segment is valid too: an imported
/// deployment may have it, and otherwise it is simply not found.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct DeploymentId(String);

#[derive(Debug, thiserror::Error)]
#[error("invalid deployment id")]
pub struct InvalidDeploymentId;

impl DeploymentId {
    pub fn random() -> io::Result<Self> {
        let number = getrandom::u32().map_err(io::Error::other)?;
        Ok(Self(format!("{number:08x}")))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for DeploymentId {
    type Err = InvalidDeploymentId;

    fn from_str(id: &str) -> Result<Self, InvalidDeploymentId> {
        let is_segment = !matches!(id, "" | "." | "..") && !id.contains(['/', '\\']);
        is_segment.then(|| Self(id.to_owned())).ok_or(InvalidDeploymentId)
    }
}

impl fmt::Display for DeploymentId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
