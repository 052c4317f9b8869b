//! A preview's name, which becomes the `LABEL` in the host name `LABEL--SITE`.

use std::fmt;

use sha2::{Digest, Sha256};

use super::SiteName;
use super::site::{MAX_LENGTH, SEPARATOR};

/// In modes where a host name per preview would cost too much, a site's previews share `preview--SITE`.
pub const SHARED_PREVIEW: &str = "preview";

/// The same length as a deployment's id, so an id fits wherever a preview's name does.
const HASH_DIGITS: usize = 8;

/// The start of a host name: a-z, 0-9 and single hyphens.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PreviewName(String);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum InvalidPreviewName {
    #[error("invalid preview name: it is empty; name the preview, after its branch say")]
    Empty,
    #[error(
        "this site's name leaves no room in a host name for a preview's; \
         previews need a site name of at most {} characters",
        MAX_LENGTH - SEPARATOR.len() - HASH_DIGITS
    )]
    NoRoom,
}

impl PreviewName {
    /// Converts any text, such as a branch name, to a label that fits in front of `site`. If that loses
    /// more than case and punctuation, a hash of the text is appended to keep names distinct.
    pub fn new(text: &str, site: &SiteName) -> Result<Self, InvalidPreviewName> {
        let text = text.trim();
        let room = MAX_LENGTH.saturating_sub(SEPARATOR.len() + site.as_str().len());
        if text.is_empty() {
            return Err(InvalidPreviewName::Empty);
        }
        if room < HASH_DIGITS {
            return Err(InvalidPreviewName::NoRoom);
        }
        let words =
            text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
        let mut name = words.collect::<Vec<_>>().join("-").to_ascii_lowercase();
        // Browsers read a label that starts with `xn--` as Punycode.
        let is_reserved = matches!(name.as_str(), "" | "xn" | SHARED_PREVIEW);
        if is_reserved || !text.is_ascii() || name.len() > room {
            name.truncate(room.saturating_sub(HASH_DIGITS + 1));
            let hash = hex::encode(&Sha256::digest(text)[..HASH_DIGITS / 2]);
            name = format!("{}-{hash}", name.trim_end_matches('-')).trim_start_matches('-').into();
        }
        Ok(Self(name))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for PreviewName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn name(text: &str) -> String {
        PreviewName::new(text, &"docs".parse().unwrap()).unwrap().0
    }

    #[test]
    fn a_branch_stays_readable() {
        assert_eq!(name("Feature/JIRA-12__new--nav."), "feature-jira-12-new-nav");
        assert_eq!(name("42"), "42");
    }

    #[test]
    fn names_that_lose_letters_stay_apart() {
        let long = "x".repeat(70);
        assert_ne!(name(&format!("{long}1")), name(&format!("{long}2")));
        assert_ne!(name("修正/a"), name("機能/a"));
        assert!(name("preview").starts_with("preview-"));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), ..Default::default() })]

        #[test]
        fn any_text_gives_a_host_that_leads_back(text in "[!-~é][ -~é]{0,80}", site in "[a-z]{1,53}") {
            let site: SiteName = site.parse().unwrap();
            let name = PreviewName::new(&text, &site).unwrap();
            let host = site.with_label(name.as_str()).unwrap();
            prop_assert_eq!(host.split_label(), Some((name.as_str(), site.clone())));
            prop_assert_eq!(PreviewName::new(name.as_str(), &site), Ok(name));
        }
    }
}
