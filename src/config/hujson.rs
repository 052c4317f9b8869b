//! HuJSON, which is JSON with comments and trailing commas, parsed into a tree with line numbers.
//!
//! An error names the line and the key but never the value, which may be a secret.

use std::collections::HashSet;
use std::fmt::Display;
use std::ops::Range;

use jsonc_parser::common::Ranged;
use jsonc_parser::{CollectOptions, ParseOptions, ast};
use serde::de::DeserializeOwned;
use serde_json::Value;

#[derive(Debug)]
pub struct Node {
    /// The keys from the root to this node, joined by dots.
    pub path: String,
    pub key: String,
    pub line: usize,
    pub range: Range<usize>,
    content: Content,
}

#[derive(Debug)]
enum Content {
    Object(Vec<Node>),
    List(Vec<Node>),
    Scalar(Value),
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct HujsonError(String);

const HUJSON: ParseOptions = ParseOptions {
    allow_comments: true,
    allow_trailing_commas: true,
    allow_loose_object_property_names: false,
    allow_missing_commas: false,
    allow_single_quoted_strings: false,
    allow_hexadecimal_numbers: false,
    allow_unary_plus_numbers: false,
    allow_bare_decimal_point_numbers: false,
    allow_non_finite_numbers: false,
    allow_extended_string_escapes: false,
};

/// Text with only comments and whitespace is an error, because a file that is being rewritten is
/// briefly empty.
pub fn parse(text: &str) -> Result<Node, HujsonError> {
    let parsed = jsonc_parser::parse_to_ast(text, &CollectOptions::default(), &HUJSON);
    let root = parsed.map_err(|error| syntax_error(&error, text))?.value;
    let root =
        root.ok_or(HujsonError(r#"it is empty; write {"grants": []} to grant nothing"#.into()))?;
    let line_ends: Vec<usize> = text.match_indices('\n').map(|(offset, _)| offset).collect();
    Ok(Node::new(root, String::new(), String::new(), &line_ends))
}

fn syntax_error(error: &jsonc_parser::errors::ParseError, text: &str) -> HujsonError {
    let is_curly = text.get(error.range().start..).is_some_and(|rest| rest.starts_with(['“', '”']));
    let hint = if is_curly { "; replace the curly quotes with straight ones" } else { "" };
    HujsonError(format!("{error}{hint}"))
}

impl Node {
    fn new(value: ast::Value, key: String, path: String, line_ends: &[usize]) -> Self {
        let range = value.start()..value.end();
        let child = |key: String, value| {
            let path = if path.is_empty() { key.clone() } else { format!("{path}.{key}") };
            Self::new(value, key, path, line_ends)
        };
        let content = match value {
            ast::Value::Object(object) => {
                let fields = object.properties.into_iter();
                Content::Object(fields.map(|it| child(it.name.into_string(), it.value)).collect())
            }
            ast::Value::Array(list) => {
                let items = list.elements.into_iter().zip(1..);
                Content::List(
                    items.map(|(item, number)| child(format!("{number}"), item)).collect(),
                )
            }
            ast::Value::StringLit(text) => Content::Scalar(text.value.into()),
            ast::Value::NumberLit(number) => {
                Content::Scalar(number.value.parse().unwrap_or_default())
            }
            ast::Value::BooleanLit(boolean) => Content::Scalar(boolean.value.into()),
            ast::Value::NullKeyword(_) => Content::Scalar(Value::Null),
        };
        let line = line_ends.partition_point(|&end| end < range.start) + 1;
        Self { path, key, line, range, content }
    }

    /// An object's fields or a list's items.
    pub fn children(&self) -> &[Self] {
        match &self.content {
            Content::Object(children) | Content::List(children) => children,
            Content::Scalar(_) => &[],
        }
    }

    /// A field that is `null` counts as absent.
    pub fn get(&self, key: &str) -> Option<&Self> {
        let field = self.children().iter().find(|field| field.key == key)?;
        Some(field).filter(|field| !matches!(field.content, Content::Scalar(Value::Null)))
    }

    pub fn require(&self, key: &str) -> Result<&Self, HujsonError> {
        self.get(key).ok_or_else(|| self.error(format!("{key:?} is missing")))
    }

    /// Rejects duplicate keys, since one of the values would be silently lost.
    pub fn fields(&self) -> Result<&[Self], HujsonError> {
        let Content::Object(fields) = &self.content else {
            return Err(self.error("must be an object, in { }"));
        };
        let mut seen = HashSet::new();
        match fields.iter().find(|field| !seen.insert(&field.key)) {
            Some(duplicate) => Err(duplicate.error("is written twice; merge the two")),
            None => Ok(fields),
        }
    }

    pub fn fields_other_than(&self, known: &[&str]) -> Result<Vec<&Self>, HujsonError> {
        Ok(self.fields()?.iter().filter(|field| !known.contains(&field.key.as_str())).collect())
    }

    pub fn items(&self) -> Result<&[Self], HujsonError> {
        match &self.content {
            Content::List(items) => Ok(items),
            _ => Err(self.error("must be a list, in [ ]")),
        }
    }

    pub fn text(&self) -> Result<&str, HujsonError> {
        match &self.content {
            Content::Scalar(Value::String(text)) => Ok(text),
            _ => Err(self.error("must be text, in quotes")),
        }
    }

    /// `expected` completes "must be …".
    pub fn read<T: DeserializeOwned>(&self, expected: &str) -> Result<T, HujsonError> {
        serde_json::from_value(self.to_value()?)
            .map_err(|_| self.error(format!("must be {expected}")))
    }

    /// Like [`Self::read`], for a field that may be absent.
    pub fn read_field<T: DeserializeOwned>(
        &self,
        key: &str,
        expected: &str,
    ) -> Result<Option<T>, HujsonError> {
        self.get(key).map(|field| field.read(expected)).transpose()
    }

    pub fn to_value(&self) -> Result<Value, HujsonError> {
        match &self.content {
            Content::Object(_) => {
                let entry = |field: &Self| Ok((field.key.clone(), field.to_value()?));
                self.fields()?.iter().map(entry).collect::<Result<_, _>>().map(Value::Object)
            }
            Content::List(items) => items.iter().map(Self::to_value).collect(),
            Content::Scalar(value) => Ok(value.clone()),
        }
    }

    pub fn error(&self, cause: impl Display) -> HujsonError {
        HujsonError(self.message(cause))
    }

    /// Prefixes `text` with the line and path of this node.
    pub fn message(&self, text: impl Display) -> String {
        let location = if self.path.is_empty() { "the file" } else { &self.path };
        format!("line {}: {location}: {text}", self.line)
    }
}
