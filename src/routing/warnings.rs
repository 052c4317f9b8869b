//! Collects a bounded number of warnings for the person who deploys.

use std::fmt::Display;

/// Enough to report every skipped line of the longest rule files seen in practice.
const MAX_WARNINGS: usize = 250;

#[derive(Debug, Default)]
pub struct Warnings {
    listed: Vec<String>,
    omitted: usize,
}

impl Warnings {
    pub fn add(&mut self, warning: impl Display) {
        if self.listed.len() < MAX_WARNINGS {
            self.listed.push(warning.to_string());
        } else {
            self.omitted += 1;
        }
    }

    pub fn skipped(&mut self, location: impl Display, reason: impl Display) {
        self.add(format_args!("{location}: skipped: {reason}"));
    }

    pub fn finish(mut self) -> Vec<String> {
        if self.omitted > 0 {
            self.listed.push(format!(
                "{} more warnings about the site's settings are not shown",
                self.omitted
            ));
        }
        self.listed
    }
}
