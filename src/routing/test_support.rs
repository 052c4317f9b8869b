//! Helpers for the unit tests of routing and serving.

use proptest::prelude::ProptestConfig;
use proptest::test_runner::RngSeed;

use super::ConfigFiles;

/// Makes a property test try the same cases on every run.
pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

pub fn config_files(toml: &str, redirects: &str, headers: &str) -> ConfigFiles {
    ConfigFiles {
        toml: Some(toml.into()),
        redirects: Some(redirects.into()),
        headers: Some(headers.into()),
    }
}
