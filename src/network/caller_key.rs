//! Makes `network` the only module that can construct a [`Caller`].

use crate::access::{Caller, Restricted};

/// Unit tests in other modules need callers too, and get a key from `Default`.
#[cfg_attr(test, derive(Default))]
pub struct CallerKey(());

pub(super) const CALLER_KEY: CallerKey = CallerKey(());

impl Restricted for Caller {
    type Key = CallerKey;
}
