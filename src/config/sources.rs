//! Where a server setting comes from: the file first, then the environment.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::str::FromStr;

use anyhow::{Result, anyhow};
use serde::Deserialize;
use toml::{Spanned, Value};

use super::{SiteSettings, text, toml_error};

/// Each setting is removed as it is read, so the keys that remain at the end are unknown ones.
pub struct Sources<'a> {
    file_name: &'a str,
    file_text: &'a str,
    values: BTreeMap<String, Spanned<Value>>,
    other_unknown_keys: Vec<String>,
    known_keys: Vec<String>,
    environment: &'a dyn Fn(&str) -> Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct File {
    server: BTreeMap<String, Spanned<Value>>,
    tailscale: BTreeMap<String, Spanned<Value>>,
    defaults: SiteSettings,
}

impl<'a> Sources<'a> {
    /// Also returns the file's `[defaults]`, which have no environment variables.
    pub fn new(
        file_name: &'a str,
        file_text: &'a str,
        environment: &'a dyn Fn(&str) -> Option<String>,
    ) -> Result<(Self, SiteSettings)> {
        let mut other_unknown_keys = Vec::new();
        let file: File = toml::Deserializer::parse(file_text)
            .and_then(|toml| {
                serde_ignored::deserialize(toml, |key| other_unknown_keys.push(key.to_string()))
            })
            .map_err(|error| {
                // An auth key without quotes starts with `t`, so the parser expects `true`.
                let is_bare = error.message().starts_with("invalid boolean");
                let hint = if is_bare { "; if it is text, put it in quotes" } else { "" };
                anyhow!("{file_name}, {}{hint}", toml_error::describe(file_text, &error))
            })?;

        let values = [("server", file.server), ("tailscale", file.tailscale)]
            .into_iter()
            .flat_map(|(table, keys)| {
                keys.into_iter().map(move |(key, value)| (format!("{table}.{key}"), value))
            })
            .collect();
        let known_keys = Vec::new();
        Ok((
            Self { file_name, file_text, values, other_unknown_keys, known_keys, environment },
            file.defaults,
        ))
    }

    /// A setting written as a string. `expected` completes "write …" in the error.
    pub fn text<T: FromStr>(
        &mut self,
        key: &str,
        variable: &str,
        expected: &str,
    ) -> Result<Option<T>> {
        self.take(
            key,
            variable,
            expected,
            |value| value.as_str()?.parse().ok(),
            |text| text.parse().ok(),
        )
    }

    pub fn number<T: FromStr + TryFrom<i64>>(
        &mut self,
        key: &str,
        variable: &str,
    ) -> Result<Option<T>> {
        let from_file = |value: &Value| value.as_integer()?.try_into().ok();
        self.take(key, variable, "a whole number, 0 or more, without quotes", from_file, |text| {
            text.parse().ok()
        })
    }

    pub fn boolean(&mut self, key: &str, variable: &str) -> Result<Option<bool>> {
        let from_text = |text: &str| match text.to_ascii_lowercase().as_str() {
            "true" | "1" | "yes" | "on" => Some(true),
            "false" | "0" | "no" | "off" => Some(false),
            _ => None,
        };
        self.take(key, variable, "true or false, without quotes", Value::as_bool, from_text)
    }

    /// An array in the file; separated by commas in the environment.
    pub fn list<T: FromStr>(
        &mut self,
        key: &str,
        variable: &str,
        expected: &str,
    ) -> Result<Vec<T>> {
        let from_file = |value: &Value| {
            value.as_array()?.iter().map(|item| item.as_str()?.parse().ok()).collect()
        };
        let from_text = |text: &str| {
            let items = text.split(',').map(str::trim).filter(|item| !item.is_empty());
            items.map(|item| item.parse().ok()).collect()
        };
        Ok(self.take(key, variable, expected, from_file, from_text)?.unwrap_or_default())
    }

    /// A warning for each key of the file that was never read.
    pub fn unknown_keys(self) -> Vec<String> {
        let located = self.values.iter().map(|(key, value)| (self.location_of(value), key));
        let unlocated = self.other_unknown_keys.iter().map(|key| (self.file_name.to_owned(), key));
        located
            .chain(unlocated)
            .map(|(location, key)| match self.table_for(key) {
                Some(table) => format!("{location}: {key:?} is ignored; move it under [{table}]"),
                None => format!("{location}: unknown key {key:?} is ignored"),
            })
            .collect()
    }

    /// The right table for a known key that is in the wrong table, or in none.
    fn table_for(&self, misplaced: &str) -> Option<&str> {
        let name = misplaced.rsplit('.').next()?;
        self.known_keys.iter().find_map(|key| key.strip_suffix(name)?.strip_suffix('.'))
    }

    /// An empty string counts as unset, in both places. Errors never repeat the value, which may be a secret.
    fn take<T>(
        &mut self,
        key: &str,
        variable: &str,
        expected: &str,
        from_file: impl Fn(&Value) -> Option<T>,
        from_text: impl Fn(&str) -> Option<T>,
    ) -> Result<Option<T>> {
        self.known_keys.push(key.to_owned());
        let wrong =
            |setting: &dyn Display| anyhow!("{setting} has a wrong value; write {expected}");
        if let Some(value) =
            self.values.remove(key).filter(|value| value.get_ref().as_str() != Some(""))
        {
            let location = self.location_of(&value);
            return from_file(value.get_ref())
                .map(Some)
                .ok_or_else(|| wrong(&format!("{location}: {key}")));
        }
        match (self.environment)(variable).as_deref().map(str::trim) {
            None | Some("") => Ok(None),
            Some(text) => {
                from_text(text).map(Some).ok_or_else(|| wrong(&format!("{variable} ({key})")))
            }
        }
    }

    fn location_of(&self, value: &Spanned<Value>) -> String {
        format!("{}, line {}", self.file_name, text::line_at(self.file_text, value.span().start))
    }
}
