//! Makes this module the only one that can construct a [`SystemPermit`].

use crate::access::{Restricted, SystemPermit};

/// Unit tests in other modules need the permit too, and get a key from `Default`.
#[cfg_attr(test, derive(Default))]
pub struct SystemKey(());

impl Restricted for SystemPermit {
    type Key = SystemKey;
}

pub(super) fn system_permit() -> SystemPermit {
    SystemPermit::new(SystemKey(()))
}
