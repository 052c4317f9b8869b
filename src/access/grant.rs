//! One object of the pages capability: `{"access": "deploy", "sites": ["docs"]}`.

use std::fmt;

use serde::Serialize;
use serde_json::{Map, Value};

use super::ApertureGrant;
use crate::names::{SiteName, SitePattern};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    View,
    Deploy,
    Admin,
    /// Independent of the other three levels, and not tied to a site.
    Metrics,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    TailnetPolicy,
    GrantsFile,
    LocalMode,
}

#[derive(Clone, Debug, Serialize)]
pub struct Grant {
    pub access: Level,
    /// As written; `["*"]` when left out.
    pub sites: Vec<String>,
    pub source: Source,
    #[serde(skip)]
    patterns: Vec<SitePattern>,
}

/// A capability object, or one of its fields or globs, that is invalid and so grants nothing.
#[derive(Clone, Debug, Serialize)]
pub struct Rejected {
    pub grant: Value,
    pub source: Source,
    pub reason: String,
}

/// A parsed list of capability objects. An invalid object does not affect the others.
#[derive(Clone, Debug, Default)]
pub(super) struct Grants {
    pub valid: Vec<Grant>,
    pub aperture: Vec<ApertureGrant>,
    pub rejected: Vec<Rejected>,
}

impl Level {
    pub fn includes(self, other: Self) -> bool {
        self == other || self == Self::Admin || (self, other) == (Self::Deploy, Self::View)
    }
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl Grant {
    pub(super) fn covers(&self, site: &SiteName) -> bool {
        self.patterns.iter().any(|pattern| pattern.matches(site))
    }

    pub(super) fn covers_every_site(&self) -> bool {
        self.patterns.iter().any(SitePattern::matches_everything)
    }
}

impl Grants {
    pub fn parse(pages: &[Value], aperture: &[Value], source: Source) -> Self {
        let mut grants = Self::default();
        for object in aperture {
            grants.aperture.extend(ApertureGrant::parse(object, source, &mut grants.rejected));
        }
        for object in pages {
            let mut reject =
                |reason| grants.rejected.push(Rejected { grant: object.clone(), source, reason });
            match fields(object) {
                Err(reason) => reject(reason),
                Ok((access, sites)) => {
                    let parse = |glob: &String| {
                        glob.parse().map_err(|error| reject(format!("{error}"))).ok()
                    };
                    let patterns: Vec<SitePattern> = sites.iter().filter_map(parse).collect();
                    if !patterns.is_empty() {
                        grants.valid.push(Grant { access, sites, source, patterns });
                    }
                }
            }
        }
        grants
    }

    pub fn merge(&mut self, other: &Self) {
        self.valid.extend_from_slice(&other.valid);
        self.aperture.extend_from_slice(&other.aperture);
        self.rejected.extend_from_slice(&other.rejected);
    }
}

fn fields(object: &Value) -> Result<(Level, Vec<String>), String> {
    let fields = object.as_object().ok_or(r#"write an object such as {"access": "view"}"#)?;
    // If it were ignored, a misspelt "site" would widen the grant to every site.
    if let Some(key) = fields.keys().find(|key| !matches!(key.as_str(), "access" | "sites")) {
        return Err(format!(r#"unknown key {key:?}; the keys are "access" and "sites""#));
    }
    match fields.get("access").and_then(Value::as_str) {
        Some("view") => Ok((Level::View, sites(fields)?)),
        Some("deploy") => Ok((Level::Deploy, sites(fields)?)),
        Some("admin") => Ok((Level::Admin, sites(fields)?)),
        Some("metrics") => Ok((Level::Metrics, every_site())),
        _ => Err(r#""access" must be "view", "deploy", "admin" or "metrics""#.to_owned()),
    }
}

fn sites(fields: &Map<String, Value>) -> Result<Vec<String>, &'static str> {
    let Some(sites) = fields.get("sites").filter(|sites| !sites.is_null()) else {
        return Ok(every_site());
    };
    match serde_json::from_value::<Vec<String>>(sites.clone()) {
        Ok(sites) if sites.is_empty() => {
            Err(r#""sites" is empty; name the sites, or write ["*"] for all"#)
        }
        Ok(sites) => Ok(sites),
        Err(_) => Err(r#""sites" must be a list of strings, such as ["docs"]"#),
    }
}

fn every_site() -> Vec<String> {
    vec!["*".to_owned()]
}
