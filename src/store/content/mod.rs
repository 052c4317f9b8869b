//! File content, stored once for each SHA-256: staging, storing, verifying and caching it.

mod blob;
mod blob_folder;
mod blob_store;
mod cache;
mod inline_read;
mod integrity;
mod manifest;
pub(super) mod small_blobs;
mod staging;

pub use self::blob::{Blob, BlobContent, Hash};
pub use self::blob_folder::{BlobFolder, FolderLock};
pub use self::blob_store::{BlobStore, for_each_used_blob};
pub use self::cache::ContentCache;
pub use self::manifest::Manifest;
pub use self::staging::{StageError, StagedReader, Staging};
