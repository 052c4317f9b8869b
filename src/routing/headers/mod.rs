//! A site's custom response headers. Each block has a path pattern, and headers to set or remove.

mod parse;

use std::collections::HashSet;

use http::header::ACCESS_CONTROL_ALLOW_ORIGIN;
use http::{HeaderMap, HeaderName, HeaderValue};

pub(super) use self::parse::{parse_file, parse_table};
use super::pattern::index::PatternIndex;
use super::pattern::template::{Part, Template, captured};
use super::pattern::{Captures, Pattern};
use super::url::{self, Origin};

/// Far more headers than clients accept, and far fewer than would make a `HeaderMap` panic.
const MAX_PER_RESPONSE: usize = 1000;

#[derive(Debug)]
pub struct Headers {
    /// Sorted from least to most specific, so that the most specific block is applied last and wins.
    blocks: Vec<Block>,
    index: PatternIndex,
}

#[derive(Debug)]
pub(super) struct Block {
    /// The pattern as it was written.
    pub source: String,
    /// Where it was written, for warnings.
    pub location: String,
    pub host: Option<String>,
    pattern: Pattern,
    removed: Vec<HeaderName>,
    /// One entry for each name, except that `Set-Cookie` may have several.
    set: Vec<(HeaderName, Value)>,
}

#[derive(Debug)]
enum Value {
    Fixed(HeaderValue),
    Template(Template),
}

impl Headers {
    /// A block replaces the blocks of earlier layers that have the same pattern.
    pub(super) fn new(layers: [Vec<Block>; 3]) -> Self {
        let mut blocks = Vec::<Block>::new();
        for layer in layers {
            let replaced: HashSet<_> = layer.iter().map(|block| &block.source).collect();
            blocks.retain(|block| !replaced.contains(&block.source));
            blocks.extend(layer);
        }
        blocks.sort_by_cached_key(|block| block.pattern.specificity());
        Self {
            index: PatternIndex::new(blocks.iter().map(|block| &block.pattern).enumerate()),
            blocks,
        }
    }

    pub(super) fn blocks(&self) -> &[Block] {
        &self.blocks
    }

    /// Each block's pattern, and its changes as lines of `_headers`.
    pub fn as_written(&self) -> impl Iterator<Item = (&str, Vec<String>)> {
        self.blocks.iter().map(|block| {
            let removed = block.removed.iter().map(|name| format!("! {name}"));
            let set =
                block.set.iter().map(|(name, value)| format!("{name}: {}", value.as_written()));
            (block.source.as_str(), removed.chain(set).collect())
        })
    }

    /// Applies every block that matches one of `paths`, but only to the headers that `may_change`
    /// allows.
    pub fn apply(
        &self,
        paths: &[&str],
        origin: Option<&Origin>,
        may_change: impl Fn(&HeaderName) -> bool,
        headers: &mut HeaderMap,
    ) {
        for position in self.index.candidates(paths) {
            let block = &self.blocks[position];
            if block.host.is_some() && block.host.as_ref() != origin.map(|origin| &origin.host) {
                continue;
            }
            let Some(captures) = paths.iter().find_map(|path| block.pattern.captures(path)) else {
                continue;
            };
            let set = block.set.iter().filter(|(name, _)| may_change(name));
            for name in block
                .removed
                .iter()
                .filter(|name| may_change(name))
                .chain(set.clone().map(|(name, _)| name))
            {
                headers.remove(name);
            }
            for (name, value) in set.take(MAX_PER_RESPONSE.saturating_sub(headers.len())) {
                if let Some(value) = value.fill(&captures) {
                    headers.append(name, value);
                }
            }
        }
    }
}

impl Block {
    pub fn allows_any_origin(&self) -> bool {
        self.set.iter().any(|(name, value)| {
            name == ACCESS_CONTROL_ALLOW_ORIGIN
                && matches!(value, Value::Fixed(value) if allows_any_origin(value))
        })
    }
}

impl Value {
    fn as_written(&self) -> String {
        let format_part = |part: &Part| match part {
            Part::Text(text) => text.to_string(),
            Part::Placeholder(name) => format!(":{name}"),
        };
        match self {
            Self::Fixed(value) => String::from_utf8_lossy(value.as_bytes()).into_owned(),
            Self::Template(template) => template.parts().iter().map(format_part).collect(),
        }
    }

    fn fill(&self, captures: &Captures) -> Option<HeaderValue> {
        let template = match self {
            Self::Fixed(value) => return Some(value.clone()),
            Self::Template(template) => template,
        };
        let parts = template.parts().iter().map(|part| match part {
            Part::Text(text) => (**text).into(),
            Part::Placeholder(name) => url::encode_query_value(captured(captures, name)),
        });
        parts.collect::<String>().into_bytes().try_into().ok()
    }
}

/// Whether this value of `Access-Control-Allow-Origin` lets any page read the response. `null` does,
/// because any page can get that origin by using a sandboxed frame.
pub fn allows_any_origin(value: &HeaderValue) -> bool {
    value == "*" || value == "null"
}
