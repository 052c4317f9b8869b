//! Parses `tspages.toml`, and reports the line of each error or unknown key.

use std::cell::LazyCell;

use serde_ignored::Path;
use toml::Spanned;
use toml::de::{DeTable, DeValue, Deserializer};

use crate::config::abridge::quote;
use crate::config::site_settings::{MISPLACED_KEY_HINT, is_top_level_key};
use crate::config::{SiteSettings, toml_error};
use crate::routing::warnings::Warnings;

pub fn parse(text: &str, warnings: &mut Warnings) -> Result<SiteSettings, String> {
    let table = DeTable::parse(text).map_err(|error| toml_error::describe(text, &error))?;
    // The deserializer consumes `table`, so finding an unknown key's line takes a second parse.
    // That parse is lazy, to save memory when every key is known.
    let document = LazyCell::new(|| {
        DeTable::parse(text).map(|it| Spanned::new(it.span(), DeValue::Table(it.into_inner()))).ok()
    });
    let line_starts: Vec<_> = text.match_indices('\n').map(|(at, _)| at + 1).collect();
    let warn = |path: Path| {
        let value = document.as_ref().and_then(|document| find(document, &path));
        let offset = value.map_or(0, |value| value.span().start);
        let line = 1 + line_starts.partition_point(|&start| start <= offset);
        let key = quote(&path.to_string().replace(".?", ""));
        let is_misplaced = matches!(&path, Path::Map { key, .. } if is_top_level_key(key));
        let hint = if is_misplaced { format!("; {MISPLACED_KEY_HINT}") } else { String::new() };
        warnings.add(format_args!(
            "tspages.toml line {line}: the key {key} is unknown and has no effect{hint}"
        ));
    };
    serde_ignored::deserialize(Deserializer::from(table), warn)
        .map_err(|error| toml_error::describe(text, &error))
}

fn find<'a>(document: &'a Spanned<DeValue<'a>>, path: &Path) -> Option<&'a Spanned<DeValue<'a>>> {
    match path {
        Path::Root => Some(document),
        Path::Seq { parent, index } => find(document, parent)?.get_ref().get(*index),
        Path::Map { parent, key } => find(document, parent)?.get_ref().get(key.as_str()),
        Path::Some { parent }
        | Path::NewtypeStruct { parent }
        | Path::NewtypeVariant { parent } => find(document, parent),
    }
}
