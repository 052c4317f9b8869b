//! The set of sites that a list, a total or a metric may show. The level is part of the type.

use std::marker::PhantomData;

use super::Grant;
use crate::names::SiteName;

/// The sites on which a caller has the level `L`.
#[derive(Debug)]
pub struct Scope<L> {
    grants: Vec<Grant>,
    level: PhantomData<L>,
}

pub type ViewScope = Scope<level::View>;
pub type DeployScope = Scope<level::Deploy>;
pub type AdminScope = Scope<level::Admin>;
pub type MetricsScope = Scope<level::Metrics>;

mod level {
    #[derive(Debug)]
    pub enum View {}
    #[derive(Debug)]
    pub enum Deploy {}
    #[derive(Debug)]
    pub enum Admin {}
    #[derive(Debug)]
    pub enum Metrics {}
}

impl<L> Scope<L> {
    pub(super) fn new(grants: Vec<Grant>) -> Self {
        Self { grants, level: PhantomData }
    }

    pub fn covers(&self, site: &SiteName) -> bool {
        self.grants.iter().any(|grant| grant.covers(site))
    }

    pub fn covers_every_site(&self) -> bool {
        self.grants.iter().any(Grant::covers_every_site)
    }
}
