//! A site's name, which is also the first label of its host name.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::Serialize;

/// The longest DNS label.
pub(super) const MAX_LENGTH: usize = 63;
/// Between the label and the site in `LABEL--SITE`.
pub(super) const SEPARATOR: &str = "--";

/// A valid DNS label in lower case. Cheap to clone.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct SiteName(Arc<str>);

#[derive(Debug, thiserror::Error)]
#[error(
    "invalid site name: use 1 to 63 characters of a-z, 0-9 and -, with no hyphen first or last"
)]
pub struct InvalidSiteName;

impl SiteName {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// `LABEL--SITE`, where `label` is a preview's name or a deployment's id. `None` if that is too long.
    pub fn with_label(&self, label: &str) -> Option<Self> {
        format!("{label}{SEPARATOR}{self}").parse().ok()
    }

    /// The reverse of [`Self::with_label`].
    pub fn split_label(&self) -> Option<(&str, Self)> {
        let (label, site) = self.as_str().split_once(SEPARATOR)?;
        Some((label, site.parse().ok()?))
    }
}

impl FromStr for SiteName {
    type Err = InvalidSiteName;

    fn from_str(name: &str) -> Result<Self, InvalidSiteName> {
        let is_label = (1..=MAX_LENGTH).contains(&name.len())
            && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'))
            && !name.starts_with('-')
            && !name.ends_with('-');
        is_label.then(|| Self(name.into())).ok_or(InvalidSiteName)
    }
}

impl fmt::Display for SiteName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_one_lower_case_dns_label() {
        for good in ["a", "7", "docs", "staging-2", &"x".repeat(63)] {
            assert_eq!(good.parse::<SiteName>().unwrap().as_str(), good);
        }
        for bad in ["", "-a", "a-", "Docs", "a.b", "a_b", "a b", "é", "..", &"x".repeat(64)] {
            assert!(bad.parse::<SiteName>().is_err(), "{bad:?}");
        }
    }
}
