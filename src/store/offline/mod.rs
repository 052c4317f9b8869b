//! What the commands `backup`, `verify` and `doctor` do with a data folder. They run in their own process,
//! whether or not a server is using the folder, and they never write to it.

mod backup;
mod bucket_check;
mod folder;
mod verify;

pub use self::backup::copy_folder;
pub use self::bucket_check::check_bucket;
pub use self::folder::ReadOnlyFolder;
pub use self::verify::{DamagedFile, VerifyReport, verify};
