//! A site's own response headers: blocks of changes, each under a path pattern.

mod parse;

use std::collections::HashSet;

use http::header::ACCESS_CONTROL_ALLOW_ORIGIN;
use http::{HeaderMap, HeaderName, HeaderValue};

pub(super) use self::parse::{parse_file, parse_table};
use super::index::Index;
use super::pattern::{Captures, Pattern};
use super::template::{Part, Template, captured};
use super::url::{self, Origin};

/// Far more than clients take, and far fewer than a `HeaderMap` can hold.
const MAX_PER_RESPONSE: usize = 1000;

#[derive(Debug)]
pub struct Headers {
    /// From the least specific to the most, so that the later one wins.
    blocks: Vec<Block>,
    index: Index,
}

#[derive(Debug)]
pub(super) struct Block {
    /// The pattern as it was written.
    pub source: String,
    /// Where it was written, for warnings.
    pub place: String,
    pub host: Option<String>,
    pattern: Pattern,
    removed: Vec<HeaderName>,
    /// One entry to a name, but for `Set-Cookie`.
    set: Vec<(HeaderName, Value)>,
}

#[derive(Debug)]
enum Value {
    Fixed(HeaderValue),
    WithGaps(Template),
}

impl Headers {
    /// Each layer replaces the blocks that the layers before it have under the same pattern.
    pub(super) fn new(layers: [Vec<Block>; 3]) -> Self {
        let mut blocks = Vec::<Block>::new();
        for layer in layers {
            let replaced: HashSet<_> = layer.iter().map(|block| &block.source).collect();
            blocks.retain(|block| !replaced.contains(&block.source));
            blocks.extend(layer);
        }
        blocks.sort_by_cached_key(|block| block.pattern.specificity());
        Self { index: Index::new(blocks.iter().map(|block| &block.pattern).enumerate()), blocks }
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

    /// Makes the changes of every block that matches one of `paths`, to the names that `may_change` allows.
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
    pub fn lets_every_origin_read(&self) -> bool {
        self.set.iter().any(|(name, value)| {
            name == ACCESS_CONTROL_ALLOW_ORIGIN
                && matches!(value, Value::Fixed(value) if is_every_origin(value))
        })
    }
}

impl Value {
    fn as_written(&self) -> String {
        let spell = |part: &Part| match part {
            Part::Text(text) => text.to_string(),
            Part::Gap(name) => format!(":{name}"),
        };
        match self {
            Self::Fixed(value) => String::from_utf8_lossy(value.as_bytes()).into_owned(),
            Self::WithGaps(template) => template.parts().iter().map(spell).collect(),
        }
    }

    fn fill(&self, captures: &Captures) -> Option<HeaderValue> {
        let template = match self {
            Self::Fixed(value) => return Some(value.clone()),
            Self::WithGaps(template) => template,
        };
        let parts = template.parts().iter().map(|part| match part {
            Part::Text(text) => (**text).into(),
            Part::Gap(name) => url::encode_query_value(captured(captures, name)),
        });
        parts.collect::<String>().into_bytes().try_into().ok()
    }
}

/// Whether a value of `Access-Control-Allow-Origin` admits any page. Each can take the origin `null`, in a frame.
pub fn is_every_origin(value: &HeaderValue) -> bool {
    value == "*" || value == "null"
}
