//! The settings of a server whose sites are kept in an S3 bucket.

use std::fmt;
use std::num::NonZeroU32;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Result, bail};

use super::sources::Sources;

#[derive(Clone, Debug)]
pub struct BucketSettings {
    pub url: BucketUrl,
    pub role: ServerRole,
    /// How long content stays in the bucket after its last use, for replicas that lag.
    pub grace: Duration,
    /// The most content that a replica keeps on its disk.
    pub replica_cache_bytes: u64,
}

/// `s3://name/prefix`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BucketUrl {
    pub name: String,
    /// Without a slash at either end. It may be empty.
    pub prefix: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ServerRole {
    Primary,
    Replica,
}

impl BucketSettings {
    pub(super) fn take(from: &mut Sources) -> Result<Option<Self>> {
        let url = from.text(
            "server.bucket",
            "TSPAGES_BUCKET",
            r#""s3://NAME/PREFIX", with letters, digits and . _ - between the slashes"#,
        )?;
        let role = from.text("server.role", "TSPAGES_ROLE", r#""primary" or "replica""#)?;
        let grace = from.number("server.bucket_grace_seconds", "TSPAGES_BUCKET_GRACE_SECONDS")?;
        let cache = from.number("server.replica_cache_mb", "TSPAGES_REPLICA_CACHE_MB")?;
        let Some(grace) = NonZeroU32::new(grace.unwrap_or(3600)) else {
            bail!("server.bucket_grace_seconds (TSPAGES_BUCKET_GRACE_SECONDS) must be 1 or more")
        };
        match (url, role) {
            (None, None) => Ok(None),
            (Some(_), None) => {
                bail!(r#"with a bucket, set server.role (TSPAGES_ROLE) to "primary" or "replica""#)
            }
            (None, Some(_)) => bail!("server.role needs server.bucket (TSPAGES_BUCKET)"),
            (Some(url), Some(role)) => Ok(Some(Self {
                url,
                role,
                grace: Duration::from_secs(grace.get().into()),
                replica_cache_bytes: u64::from(cache.unwrap_or(1024_u32)) << 20,
            })),
        }
    }
}

impl FromStr for BucketUrl {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let path = text.strip_prefix("s3://").ok_or(())?.trim_end_matches('/');
        let is_plain = |segment: &str| {
            !matches!(segment, "" | "." | "..")
                && segment.bytes().all(|it| it.is_ascii_alphanumeric() || b"._-".contains(&it))
        };
        let (name, prefix) = path.split_once('/').unwrap_or((path, ""));
        let url = Self { name: name.into(), prefix: prefix.into() };
        path.split('/').all(is_plain).then_some(url).ok_or(())
    }
}

impl fmt::Display for BucketUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "s3://{}/{}", self.name, self.prefix)
    }
}

impl FromStr for ServerRole {
    type Err = ();

    fn from_str(name: &str) -> Result<Self, ()> {
        match name.to_ascii_lowercase().as_str() {
            "primary" => Ok(Self::Primary),
            "replica" => Ok(Self::Replica),
            _ => Err(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_is_a_name_and_a_prefix_of_plain_segments() {
        let parts = |text: &str| text.parse().ok().map(|BucketUrl { name, prefix }| [name, prefix]);
        assert_eq!(parts("s3://acme/pages/live/").unwrap(), ["acme", "pages/live"]);
        assert_eq!(parts("s3://acme").unwrap(), ["acme", ""]);
        for wrong in
            ["acme/pages", "s3://", "s3:///pages", "s3://a//b", "s3://a/../b", "s3://k:s@a"]
        {
            assert_eq!(parts(wrong), None, "{wrong}");
        }
    }
}
