//! The head, which is the only object that ever changes, and the log of the changes that it held before.

use std::ops::Range;

use jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Bucket;
use super::objects::Object;
use super::rows::Record;
use crate::store::BucketError;

/// Records are rows of the replicated tables, so a change to one of those tables is a new format too.
pub const FORMAT: u32 = 1;

const HEAD: &str = "head.json";
pub const LOG: &str = "log";

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Head {
    pub format: u32,
    /// A random id for this history, chosen when the prefix was first filled.
    pub lineage: String,
    pub primary: Primary,
    /// Grows by one with each write, so no head ever has the ETag of an earlier one.
    pub revision: u64,
    /// The highest key that any deployment has had. Replicas identify deployments by key, so a new primary
    /// must not reuse one.
    pub last_key: i64,
    /// `None` until the first upload has finished.
    pub snapshot: Option<Snapshot>,
    /// What this revision changed.
    pub records: Vec<Record>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Primary {
    /// Identifies the data folder.
    pub id: String,
    /// Identifies the process, which tells two copies of one folder apart.
    pub run: String,
    pub started: Timestamp,
}

/// An object with every record as of one revision.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Snapshot {
    pub revision: u64,
    pub object: Object,
}

/// A head, with the ETag that it has in the bucket.
#[derive(Default)]
pub struct StoredHead {
    pub head: Head,
    pub etag: String,
}

impl Head {
    /// The next revision, with no records yet.
    pub fn next(&self) -> Self {
        Self {
            format: FORMAT,
            lineage: self.lineage.clone(),
            primary: self.primary.clone(),
            revision: self.revision + 1,
            last_key: self.last_key,
            snapshot: self.snapshot.clone(),
            records: Vec::new(),
        }
    }

    /// Checks `found`, a head that was read after this one.
    ///
    /// An older head of the same data folder means that someone has restored the bucket. That is not a
    /// take-over: if this primary stepped down, the latest changes would be lost.
    pub fn ensure_same_primary(&self, found: &Self) -> Result<(), BucketError> {
        if found.primary.id == self.primary.id && found.revision < self.revision {
            let cause = "it has been set back; restart with an empty prefix, to upload the data folder anew";
            return Err(BucketError::Unavailable(cause.into()));
        }
        if found.primary != self.primary {
            return Err(BucketError::Replaced(found.primary.started));
        }
        Ok(())
    }

    /// Whether `key` is a log entry that the snapshot already includes.
    pub fn is_obsolete_log_entry(&self, key: &str) -> bool {
        let revision = key.strip_prefix(&format!("{LOG}/{}/", self.lineage));
        let revision = revision.and_then(|digits| digits.parse::<u64>().ok());
        revision.zip(self.snapshot.as_ref()).is_some_and(|(it, snapshot)| it <= snapshot.revision)
    }

    fn log_key(&self, revision: u64) -> String {
        format!("{LOG}/{}/{revision:012}", self.lineage)
    }
}

/// `None` if the bucket has no head.
pub fn read_head(bucket: &Bucket) -> Result<Option<StoredHead>, BucketError> {
    match get_head(bucket, None) {
        Err(BucketError::Missing(_)) => Ok(None),
        found => found,
    }
}

/// `None` if the head is still `known`.
pub fn read_head_if_changed(
    bucket: &Bucket,
    known: &StoredHead,
) -> Result<Option<StoredHead>, BucketError> {
    get_head(bucket, Some(&known.etag))
}

/// Replaces `current` with `next`, unless someone else has replaced it first. After
/// [`BucketError::Unavailable`], the head is unchanged.
pub fn replace_head(
    bucket: &Bucket,
    current: Option<&StoredHead>,
    next: Head,
) -> Result<StoredHead, BucketError> {
    // Only a committed revision goes to the log, so every writer of an entry writes the same bytes.
    let log_entry =
        current.map(|StoredHead { head, .. }| (head.log_key(head.revision), encode(&head.records)));
    bucket.put_all(log_entry.into_iter())?;

    let cause = match bucket.put_if(HEAD, encode(&next), current.map(|it| it.etag.as_str())) {
        Ok(Some(etag)) => return Ok(StoredHead { head: next, etag }),
        Ok(None) => "its head has changed".to_owned(),
        Err(error) => error.to_string(),
    };
    // The write may have succeeded, and only its reply been lost.
    let Ok(Some(found)) = read_head(bucket) else { return Err(BucketError::Unconfirmed(cause)) };
    if found.head == next {
        return Ok(found);
    }
    if found.head.primary != next.primary {
        current.map_or(&next, |current| &current.head).ensure_same_primary(&found.head)?;
    }
    Err(BucketError::Unconfirmed(cause))
}

/// The records of `revisions`, in order. They must be older than `head`.
pub fn read_log(
    bucket: &Bucket,
    head: &Head,
    revisions: Range<u64>,
) -> Result<Vec<Record>, BucketError> {
    let keys: Vec<_> = revisions.map(|revision| head.log_key(revision)).collect();
    let mut records = Vec::new();
    for (key, entry) in keys.iter().zip(bucket.get_all(&keys)?) {
        records.extend(decode::<Vec<Record>>(key, &entry)?);
    }
    Ok(records)
}

fn get_head(
    bucket: &Bucket,
    if_none_match: Option<&str>,
) -> Result<Option<StoredHead>, BucketError> {
    #[derive(Deserialize)]
    struct AnyFormat {
        format: u32,
    }
    let Some(found) = bucket.get(HEAD, if_none_match)? else { return Ok(None) };
    let AnyFormat { format } = decode(HEAD, &found.content)?;
    if format > FORMAT {
        return Err(BucketError::Unreadable(format!(
            "a newer tspages wrote it (format {format}; this one reads up to {FORMAT}); upgrade tspages"
        )));
    }
    Ok(Some(StoredHead { head: decode(HEAD, &found.content)?, etag: found.etag }))
}

fn encode(value: &impl Serialize) -> bytes::Bytes {
    serde_json::to_vec(value).expect("all keys are strings").into()
}

fn decode<T: DeserializeOwned>(key: &str, json: &[u8]) -> Result<T, BucketError> {
    serde_json::from_slice(json).map_err(|error| BucketError::Unreadable(format!("{key}: {error}")))
}
