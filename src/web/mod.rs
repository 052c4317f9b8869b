//! What everything that answers HTTP shares.

mod error;
mod size;

pub use self::error::{
    CROSS_ORIGIN_RESOURCE_POLICY, Format, HttpError, PLAIN_PAGE_POLICY, ask_for, pretty_grant,
};
pub use self::size::readable_size;
