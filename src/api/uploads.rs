//! Uploads: whole (`/deploy/`), incremental (`/uploads/`), and from the dashboard's form.

use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

const MAX_NOTE_CHARS: usize = 500;

#[derive(Clone, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct UploadQuery {
    /// `false` stores the deployment without making it live.
    pub activate: Option<String>,
    /// `markdown` renders the body as a page.
    pub format: Option<String>,
    /// `false` keeps a top-level folder that contains everything else.
    pub strip: Option<String>,
    /// Stores the deployment as a preview with this name. The name is normalized to fit in a host name.
    pub preview: Option<String>,
    /// Shown with the deployment; up to 500 characters.
    pub message: Option<String>,
    /// The commit that the site was built from.
    pub commit: Option<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Uploaded)]
pub struct UploadReply {
    pub deployment_id: String,
    pub site: String,
    /// The URL of the site, or of the preview. Ends in `/`.
    pub url: String,
    /// The preview's normalized name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub preview: Option<String>,
    #[serde(default)]
    #[schema(required = true)]
    pub warnings: Vec<String>,
}

/// One line of the file list that begins an incremental upload.
#[derive(Serialize, Deserialize)]
pub struct FileListEntry {
    pub path: String,
    pub sha256: Sha256Digest,
    pub size: u64,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = UploadBegun)]
pub struct BeginUploadReply {
    pub upload_id: String,
    /// The SHA-256 hashes of the files that the server needs.
    #[schema(value_type = Vec<String>)]
    pub missing: Vec<Sha256Digest>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Outcome)]
pub struct FormUploadReply {
    /// The page that shows the result.
    pub location: String,
}

/// The hash of a file's content, which is sent as 64 hex digits.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Sha256Digest(pub [u8; 32]);

/// Truncates a deployment's `message` or `commit` to the length that the server keeps. A blank one is `None`.
pub fn truncate_note(note: &str) -> Option<String> {
    let note: String = note.trim().chars().take(MAX_NOTE_CHARS).collect();
    (!note.is_empty()).then_some(note)
}

impl fmt::Display for Sha256Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl From<Sha256Digest> for String {
    fn from(digest: Sha256Digest) -> Self {
        digest.to_string()
    }
}

impl TryFrom<String> for Sha256Digest {
    type Error = &'static str;

    fn try_from(digits: String) -> Result<Self, Self::Error> {
        let mut bytes = [0; 32];
        hex::decode_to_slice(digits, &mut bytes).map_err(|_| "a SHA-256 is 64 hex digits")?;
        Ok(Self(bytes))
    }
}
