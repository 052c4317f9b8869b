//! The result of one of `tspages doctor`'s checks.

use std::fmt::Display;

use serde::Serialize;

#[derive(Debug, Serialize)]
pub struct Finding {
    pub level: Severity,
    /// What was checked, in a word or two.
    pub check: &'static str,
    /// For a warning or an error, it ends with how to fix the problem.
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Ok,
    /// The server runs, but something may not be as its operator expects.
    Warning,
    /// The server does not start, or does not serve.
    Error,
}

impl Finding {
    pub fn ok(check: &'static str, message: impl Display) -> Self {
        Self::new(Severity::Ok, check, message)
    }

    pub fn warning(check: &'static str, message: impl Display) -> Self {
        Self::new(Severity::Warning, check, message)
    }

    pub fn error(check: &'static str, message: impl Display) -> Self {
        Self::new(Severity::Error, check, message)
    }

    pub fn of(check: &'static str, result: anyhow::Result<impl Display>) -> Self {
        result.map_or_else(|error| Self::error(check, error), |message| Self::ok(check, message))
    }

    /// An error's message includes its chain of causes.
    fn new(level: Severity, check: &'static str, message: impl Display) -> Self {
        Self { level, check, message: format!("{message:#}").replace(char::is_control, " ") }
    }
}
