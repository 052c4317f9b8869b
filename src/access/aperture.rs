//! One object of Aperture's capability: `{"role": "user", "models": "lab/**", "connectors": ["wiki/**"]}`.

use http::{HeaderMap, HeaderName, HeaderValue};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::glob::Glob;
use super::{Rejected, Source};

pub const APERTURE_CAPABILITY: &str = "tailscale.com/cap/aperture";

const FIELDS: [&str; 6] =
    ["role", "models", "connectors", "mcp_tools", "mcp_resources", "mcp_templates"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    User,
    Admin,
}

/// What an MCP connector offers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Category {
    Tools,
    Resources,
    Templates,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct ApertureGrant {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) role: Option<Role>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) models: Option<Glob>,
    /// Includes the legacy `mcp_*` fields, rewritten to this form.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) connectors: Vec<Glob>,
    /// May hold secrets for the provider, so it is never shown to the caller.
    #[serde(skip)]
    pub(super) add_headers: HeaderMap,
    pub source: Source,
}

impl Category {
    pub const ALL: [Self; 3] = [Self::Tools, Self::Resources, Self::Templates];

    pub fn name(self) -> &'static str {
        match self {
            Self::Tools => "tools",
            Self::Resources => "resources",
            Self::Templates => "templates",
        }
    }
}

impl ApertureGrant {
    /// Anything invalid, whether the whole object or one field, is added to `rejected`.
    pub(super) fn parse(
        object: &Value,
        source: Source,
        rejected: &mut Vec<Rejected>,
    ) -> Option<Self> {
        let mut reject =
            |grant, reason| rejected.push(Rejected { grant: hide_headers(grant), source, reason });
        let (grant, fields) = match Self::read(object, source) {
            Ok(read) => read,
            Err(reason) => {
                reject(object.clone(), reason);
                return None;
            }
        };
        for (key, value) in fields.iter().filter(|(key, _)| is_operational(key)) {
            let reason = format!("tspages does not act on {key:?}; the rest of its object counts");
            reject(json!({key: value}), reason);
        }
        if grant.models.is_none() && !grant.add_headers.is_empty() {
            let reason = r#""add_headers" applies only to the "models" of its own object"#;
            reject(json!({"add_headers": []}), reason.to_owned());
        }
        if let Some(glob) = grant.models.as_ref().filter(|glob| !names_models(glob)) {
            let reason = r#"it matches no model; write "provider/model", "provider/**" or "**""#;
            reject(json!({"models": glob}), reason.to_owned());
        }
        for glob in grant.connectors.iter().filter(|glob| !names_items(glob)) {
            let reason = r#"it matches no tool, resource or template; write "ID/**", "ID/tools/NAME" or "ID/proxy""#;
            reject(json!({"connectors": [glob]}), reason.to_owned());
        }
        let gives_something =
            grant.role.is_some() || grant.models.is_some() || !grant.connectors.is_empty();
        gives_something.then_some(grant)
    }

    fn read(object: &Value, source: Source) -> Result<(Self, &Map<String, Value>), String> {
        let fields = object.as_object().ok_or(r#"write an object such as {"role": "user"}"#)?;
        let is_known =
            |key: &str| FIELDS.contains(&key) || key == "add_headers" || is_operational(key);
        if let Some(key) = fields.keys().find(|key| !is_known(key)) {
            return Err(format!(
                "unknown key {key:?}; the keys are {} and add_headers",
                FIELDS.join(", ")
            ));
        }
        let connectors: Option<Vec<String>> =
            field(fields, "connectors", r#"a list, such as ["wiki/**"]"#)?;
        let mut connectors: Vec<_> = connectors.into_iter().flatten().map(Glob::new).collect();
        for category in Category::ALL {
            connectors.extend(legacy_globs(fields, category)?);
        }
        let grant = Self {
            role: field(fields, "role", r#""user" or "admin""#)?,
            models: field::<String>(fields, "models", r#"one string, such as "lab/**""#)?
                .map(Glob::new),
            connectors,
            add_headers: headers(fields)?,
            source,
        };
        Ok((grant, fields))
    }
}

fn field<T: DeserializeOwned>(
    fields: &Map<String, Value>,
    key: &str,
    expected: &str,
) -> Result<Option<T>, String> {
    let value = fields.get(key).unwrap_or(&Value::Null);
    Option::deserialize(value).map_err(|_| format!("{key:?} must be {expected}"))
}

/// `"mcp_tools": "wiki/search"` means `"connectors": ["wiki/tools/search"]`.
fn legacy_globs(fields: &Map<String, Value>, category: Category) -> Result<Vec<Glob>, String> {
    const EXPECTED: &str = r#""server/item", or a list of such"#;
    let (key, category) = (format!("mcp_{}", category.name()), category.name());
    let written = match fields.get(&key) {
        Some(Value::String(one)) => vec![one.clone()],
        _ => field(fields, &key, EXPECTED)?.unwrap_or_default(),
    };
    let rewrite = |glob: &String| match glob.split_once('/') {
        Some(("**", item)) => Ok(format!("*/{category}/**/{item}")),
        Some((server, item)) => Ok(format!("{server}/{category}/{item}")),
        None if glob == "**" => Ok(format!("*/{category}/**")),
        None => Err(format!("{key:?} must be {EXPECTED}")),
    };
    written.iter().map(|glob| rewrite(glob).map(Glob::new)).collect()
}

fn headers(fields: &Map<String, Value>) -> Result<HeaderMap, String> {
    const EXPECTED: &str = r#"a list of "Name: value" strings, none of which frames the request"#;
    let parse = |line: &String| {
        let (name, value) = line.split_once(':')?;
        let name = name.trim().parse::<HeaderName>().ok()?;
        let frames =
            matches!(name.as_str(), "host" | "content-length" | "transfer-encoding" | "connection");
        Some((name, value.trim().parse::<HeaderValue>().ok()?)).filter(|_| !frames)
    };
    let lines: Vec<String> = field(fields, "add_headers", EXPECTED)?.unwrap_or_default();
    lines
        .iter()
        .map(parse)
        .collect::<Option<_>>()
        .ok_or(format!(r#""add_headers" must be {EXPECTED}"#))
}

/// Aperture's fields for quotas, hooks, CORS and its own metrics.
fn is_operational(key: &str) -> bool {
    ["quota", "hook", "cors", "read_metrics"].iter().any(|word| key.contains(word))
}

fn names_models(glob: &Glob) -> bool {
    glob.as_str().contains('/') || glob.as_str() == "**"
}

fn names_items(glob: &Glob) -> bool {
    let (first, rest) = glob.as_str().split_once('/').unwrap_or((glob.as_str(), ""));
    let below_the_id = Glob::new(rest);
    first == "**"
        || rest == "proxy"
        || Category::ALL.iter().any(|it| below_the_id.reaches_below(it.name()))
}

/// A rejected object is shown to the caller and logged. An unknown key may be a misspelt `add_headers`.
fn hide_headers(mut object: Value) -> Value {
    if let Value::Array(objects) = object {
        return objects.into_iter().map(hide_headers).collect();
    }
    for (key, value) in object.as_object_mut().into_iter().flatten() {
        if !FIELDS.contains(&key.as_str()) && !is_operational(key) {
            *value = "…".into();
        }
    }
    object
}
