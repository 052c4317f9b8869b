//! Collects what a deployer should know, within bounds.

use std::fmt::Display;

/// Enough for one to each skipped line of the longest files met in practice.
const MAX_WARNINGS: usize = 250;

#[derive(Debug, Default)]
pub struct Warnings {
    listed: Vec<String>,
    unlisted: usize,
}

impl Warnings {
    pub fn add(&mut self, warning: impl Display) {
        if self.listed.len() < MAX_WARNINGS {
            self.listed.push(warning.to_string());
        } else {
            self.unlisted += 1;
        }
    }

    pub fn skipped(&mut self, place: impl Display, cause: impl Display) {
        self.add(format_args!("{place}: skipped: {cause}"));
    }

    pub fn finish(mut self) -> Vec<String> {
        if self.unlisted > 0 {
            self.listed.push(format!(
                "{} more warnings about the site's settings are not shown",
                self.unlisted
            ));
        }
        self.listed
    }
}
