//! The grants file: HuJSON, with a `grants` list that can be pasted from a tailnet policy.

use serde::Deserialize;
use serde_json::{Map, Value};

use super::grant::{Grants, Source};
use super::{APERTURE_CAPABILITY, Identity};
use crate::config::hujson::{self, HujsonError, Node};
use crate::config::upstreams::{Upstreams, warn_of_other_keys};

#[derive(Debug, Default)]
pub struct GrantsFile {
    entries: Vec<Entry>,
    /// Kept with the grants, so that a reload changes both at once.
    pub upstreams: Upstreams,
}

#[derive(Debug)]
struct Entry {
    src: Vec<String>,
    grants: Grants,
    written: Value,
}

#[derive(Deserialize)]
#[serde(expecting = r#"an object with "src" and "app""#)]
struct WrittenEntry {
    src: Vec<String>,
    app: Map<String, Value>,
    #[serde(flatten)]
    other_keys: Map<String, Value>,
}

impl GrantsFile {
    /// Only bad syntax, or a bad connector or provider, is an error. An invalid grant gives a warning,
    /// and the other grants still apply.
    pub fn parse(text: &str, capability: &str) -> Result<(Self, Vec<String>), HujsonError> {
        let (file, mut warnings) = (hujson::parse(text)?, Vec::new());
        warn_of_other_keys(&file, &["grants", "connectors", "providers", "flags"], &mut warnings)?;

        let mut entries = Vec::new();
        for written in file.get("grants").map_or(Ok(&[][..]), Node::items)? {
            let mut warn = |warning| {
                warnings.push(format!("line {}: grant {}: {warning}", written.line, written.key));
            };
            match Entry::parse(written, capability) {
                Ok(entry) => {
                    entry.warnings().for_each(warn);
                    entries.push(entry);
                }
                Err(reason) => warn(format!("{reason}; it grants nothing")),
            }
        }
        let upstreams = Upstreams::parse(&file, &mut warnings)?;
        Ok((Self { entries, upstreams }, warnings))
    }

    /// The valid entries of `grants`, as they were written.
    pub fn written_grants(&self) -> Vec<&Value> {
        self.entries.iter().map(|entry| &entry.written).collect()
    }

    pub(super) fn grants_of(&self, identity: &Identity) -> impl Iterator<Item = &Grants> {
        let applies =
            |entry: &&Entry| entry.src.iter().any(|selector| identity.matches_selector(selector));
        self.entries.iter().filter(applies).map(|entry| &entry.grants)
    }
}

impl Entry {
    fn parse(written: &Node, capability: &str) -> Result<Self, String> {
        let value = written.to_value().map_err(|fault| fault.to_string())?;
        let written = WrittenEntry::deserialize(&value).map_err(|error| error.to_string())?;
        // Any other key, such as `srcPosture`, may be a condition that cannot be checked here.
        if let Some(key) =
            written.other_keys.keys().find(|key| !matches!(key.as_str(), "dst" | "ip"))
        {
            return Err(format!("unknown key {key:?}"));
        }
        let list = |name: &str| match written.app.get(name) {
            None => Ok(None),
            Some(Value::Array(objects)) => Ok(Some(objects.as_slice())),
            Some(_) => Err(format!(r#""app" has no list under {name:?}"#)),
        };
        let (pages, aperture) = (list(capability)?, list(APERTURE_CAPABILITY)?);
        if pages.is_none() && aperture.is_none() {
            return Err(format!(
                r#""app" has no list under {capability:?} or {APERTURE_CAPABILITY:?}"#
            ));
        }
        let grants = Grants::parse(
            pages.unwrap_or_default(),
            aperture.unwrap_or_default(),
            Source::GrantsFile,
        );
        Ok(Self { src: written.src, grants, written: value })
    }

    fn warnings(&self) -> impl Iterator<Item = String> {
        let unmatchable = self.src.iter().filter(|selector| !can_match(selector)).map(|selector| {
            format!("{selector:?} matches nobody; write a login, a group, a tag, autogroup:member or *, with no glob")
        });
        let rejected =
            self.grants.rejected.iter().map(|bad| format!("{}: {}", bad.grant, bad.reason));
        unmatchable.chain(rejected)
    }
}

fn can_match(selector: &str) -> bool {
    let is_name =
        selector.contains('@') || selector.starts_with("group:") || selector.starts_with("tag:");
    let is_plain = !selector.contains(|it: char| it == '*' || it == '?' || it.is_whitespace());
    matches!(selector, "*" | "autogroup:member") || (is_name && is_plain)
}
