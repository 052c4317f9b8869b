//! Flash messages: the confirmation that a page shows after a form is submitted.
//!
//! The URL carries only a keyword (`?done=deployed`), so a link cannot put text of its own on the page.

use axum::extract::Query;
use axum::response::Redirect;
use http::Uri;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Flash {
    SiteDeleted,
    Deployed,
    Stored,
    #[serde(rename = "switched")]
    Activated,
    MadePublic,
    DeploymentDeleted,
    Pruned,
    Purged,
}

#[derive(Deserialize)]
struct FlashQuery {
    done: Flash,
}

impl Flash {
    pub fn from_uri(uri: &Uri) -> Option<Self> {
        Query::<FlashQuery>::try_from_uri(uri).ok().map(|query| query.done)
    }

    pub fn href(self, path: &str) -> String {
        format!("{path}?done={}", serde_json::json!(self).as_str().unwrap_or_default())
    }

    pub fn redirect(self, path: &str) -> Redirect {
        Redirect::to(&self.href(path))
    }

    pub fn text(self) -> &'static str {
        match self {
            Self::SiteDeleted => "The site is deleted.",
            Self::Deployed => "Your upload is live.",
            Self::Stored => {
                "Your upload is stored. Visitors will not see it until you make it live."
            }
            Self::Activated => "Switched. Visitors now get the deployment below.",
            Self::MadePublic => {
                "The site is now public: anyone can read it, from the internet too if Funnel is on."
            }
            Self::DeploymentDeleted => "The deployment is deleted.",
            Self::Pruned => "Every deployment but the live one is deleted.",
            Self::Purged => "The site's visits are purged.",
        }
    }

    pub fn tone(self) -> &'static str {
        if self == Self::MadePublic { "warn" } else { "good" }
    }
}
