//! The one capability checker: for every host, both capability names and both sources of grants.

use std::collections::HashMap;
use std::sync::Arc;

use arc_swap::ArcSwap;
use serde_json::Value;

use super::grant::{Grants, Source};
use super::{APERTURE_CAPABILITY, Caller, GrantsFile, Identity, Key};

/// A peer's application capabilities, as the tailnet policy grants them.
pub type CapMap = HashMap<String, Vec<Value>>;

pub struct Checker {
    capability: Arc<str>,
    file: ArcSwap<GrantsFile>,
}

impl Checker {
    pub fn new(capability: &str) -> Self {
        Self { capability: capability.into(), file: ArcSwap::default() }
    }

    pub fn capability(&self) -> &str {
        &self.capability
    }

    /// Callers made from now on follow `file`.
    pub fn use_file(&self, file: GrantsFile) {
        self.file.store(Arc::new(file));
    }

    /// The version in force; an empty one if there is no file.
    pub fn file(&self) -> Arc<GrantsFile> {
        self.file.load_full()
    }

    /// A tailnet peer has the union of what the grants file and the tailnet policy give it, in that order.
    pub fn peer(&self, _: Key<Caller>, identity: Identity, capabilities: &CapMap) -> Caller {
        let mut grants = Grants::default();
        for from_file in self.file.load().grants_of(&identity) {
            grants.merge(from_file);
        }
        let [pages, aperture] = [self.capability(), APERTURE_CAPABILITY]
            .map(|name| capabilities.get(name).map_or(&[][..], Vec::as_slice));
        grants.merge(&Grants::parse(pages, aperture, Source::TailnetPolicy));
        Caller::new(identity, grants, Some(self.capability.clone()))
    }
}
