//! Reads header blocks, from `_headers` and from the `headers` table of `tspages.toml`.

use http::header::{ACCESS_CONTROL_ALLOW_ORIGIN, SET_COOKIE};
use http::{HeaderName, HeaderValue};

use super::{Block, Value};
use crate::config::abridge::quote;
use crate::routing::lines::meaningful_lines;
use crate::routing::pattern::Pattern;
use crate::routing::settings::{HeaderTable, MISPLACED, is_plain_key};
use crate::routing::template::Template;
use crate::routing::url::Origin;
use crate::routing::warnings::Warnings;

const MAX_PATTERN_BYTES: usize = 4096;
/// Well below the 256 KiB at which browsers give up on a response.
const MAX_BLOCK_BYTES: usize = 32 * 1024;

/// These frame the message, or must agree with what the server does.
const SERVER_HEADERS: [&str; 14] = [
    "accept-ranges",
    "connection",
    "content-length",
    "content-range",
    "date",
    "etag",
    "keep-alive",
    "last-modified",
    "location",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

#[derive(Debug, thiserror::Error)]
enum Flaw {
    #[error("{} is not a pattern: it must start with `/` and have no space (write %20)", quote(.0))]
    Pattern(String),
    #[error("the pattern is longer than {MAX_PATTERN_BYTES} bytes")]
    LongPattern,
    #[error("the header has no usable path pattern above it, such as `/*`")]
    NoPattern,
    #[error("no header follows the pattern; patterns cannot share a block, so repeat the headers")]
    EmptyBlock,
    #[error("the line is neither a pattern starting with `/` nor `Name: value`")]
    NoColon,
    #[error("{} is not a valid header name", quote(.0))]
    Name(String),
    #[error("`{0}` has no value; `! {0}` in _headers removes a header")]
    NoValue(HeaderName),
    #[error("the value of `{0}` has a control character")]
    Value(HeaderName),
    #[error("the headers of this pattern come to more than {MAX_BLOCK_BYTES} bytes")]
    LongBlock,
    #[error("`{0}` is set by the server alone")]
    ServerHeader(HeaderName),
    #[error(
        "`Basic-Auth` protects nothing here and is never sent; grants decide who may view a site"
    )]
    BasicAuth,
}

/// A block whose lines are still being read.
struct Draft {
    block: Block,
    values: Vec<(HeaderName, String)>,
    bytes: usize,
}

/// Keeps every line that can be honoured, and warns of each of the others.
pub fn parse_file(text: &str, warnings: &mut Warnings) -> Vec<Block> {
    let mut blocks = Vec::new();
    let mut draft: Option<Draft> = None;
    let mut lines = meaningful_lines(text).peekable();
    while let Some((number, line)) = lines.next() {
        let place = || format!("_headers line {number}");
        let outcome = if is_meant_as_pattern(&line) {
            // Even a bad pattern ends the block above, which must not get the headers meant for this one.
            blocks.extend(draft.take().map(Draft::finish));
            let pattern =
                line.split(" #").next().unwrap_or_default().split("\t#").next().unwrap_or_default();
            let has_lines = lines.peek().is_some_and(|(_, next)| !is_meant_as_pattern(next));
            Draft::new(pattern.trim_end(), place())
                .and_then(|new| has_lines.then_some(new).ok_or(Flaw::EmptyBlock))
                .map(|new| draft = Some(new))
        } else {
            draft.as_mut().ok_or(Flaw::NoPattern).and_then(|draft| draft.read(&line))
        };
        if let Err(flaw) = outcome {
            warnings.skipped(place(), flaw);
        }
    }
    blocks.extend(draft.map(Draft::finish));
    blocks
}

/// A malformed entry is an error. A header that a site may not set is only skipped.
pub fn parse_table(
    table: &HeaderTable,
    file: &str,
    warnings: &mut Warnings,
) -> Result<Vec<Block>, String> {
    let mut blocks = Vec::new();
    for (pattern, headers) in table {
        let key = format!("headers for {}", quote(pattern));
        let place = format!("{file}, {key}");
        let mut draft = Draft::new(&pattern.replace(' ', "%20"), place.clone())
            .map_err(|flaw| format!("{key}: {flaw}"))?;
        for (name, value) in headers {
            // Taken for a header, `webhook_secret` would be sent to every visitor.
            if is_plain_key(name) {
                return Err(format!("{key}: `{name}` is not a header; {MISPLACED}"));
            }
            match draft.set(name, value) {
                Ok(()) => {}
                Err(flaw @ (Flaw::ServerHeader(_) | Flaw::BasicAuth)) => {
                    warnings.skipped(&place, flaw);
                }
                Err(flaw) => return Err(format!("{key}: {flaw}")),
            }
        }
        blocks.push(draft.finish());
    }
    Ok(blocks)
}

/// No header's name has a `/` or a `*`, so `*.css` and `assets/*` are patterns that lack their slash.
fn is_meant_as_pattern(line: &str) -> bool {
    let first_word =
        line.split(|character: char| character == ':' || character.is_whitespace()).next();
    Origin::split(line).is_some()
        || first_word
            .is_some_and(|word| word.contains(['/', '*']) || word == line && word.contains('.'))
}

impl Draft {
    fn new(source: &str, place: String) -> Result<Self, Flaw> {
        let (host, path) = Origin::split(source)
            .map_or((None, source), |(origin, path)| (Some(origin.host), path));
        if (host.is_none() && !path.starts_with('/')) || source.contains(char::is_whitespace) {
            return Err(Flaw::Pattern(source.into()));
        }
        if source.len() > MAX_PATTERN_BYTES {
            return Err(Flaw::LongPattern);
        }
        let pattern = Pattern::loose(path);
        let block = Block {
            source: source.into(),
            place,
            host,
            pattern,
            removed: Vec::new(),
            set: Vec::new(),
        };
        Ok(Self { block, values: Vec::new(), bytes: 0 })
    }

    fn read(&mut self, line: &str) -> Result<(), Flaw> {
        if let Some(name) = line.strip_prefix('!') {
            self.count(name.len())?;
            self.block.removed.push(parse_name(name)?);
            return Ok(());
        }
        let (name, value) = line.split_once(':').ok_or(Flaw::NoColon)?;
        self.set(name, value)
    }

    fn set(&mut self, name: &str, value: &str) -> Result<(), Flaw> {
        let name = parse_name(name)?;
        let value: String = value.trim().chars().map(as_typed).collect();
        if value.is_empty() {
            return Err(Flaw::NoValue(name));
        }
        // As bytes, a value may hold UTF-8, which browsers read in the name of a download.
        if HeaderValue::from_bytes(value.as_bytes()).is_err() {
            return Err(Flaw::Value(name));
        }
        self.count(name.as_str().len() + value.len())?;
        // Cookies are the one header that commas cannot join.
        match self.values.iter_mut().find(|(earlier, _)| *earlier == name && name != SET_COOKIE) {
            Some((_, joined)) => joined.extend([", ", &value]),
            None => self.values.push((name, value)),
        }
        Ok(())
    }

    fn count(&mut self, bytes: usize) -> Result<(), Flaw> {
        self.bytes = Some(self.bytes + bytes)
            .filter(|&total| total <= MAX_BLOCK_BYTES)
            .ok_or(Flaw::LongBlock)?;
        Ok(())
    }

    fn finish(self) -> Block {
        let names: Vec<_> = self.block.pattern.names().collect();
        let compile = |(name, text): (HeaderName, String)| {
            // Whoever writes the URL must not get to choose who may read the answer.
            let template = Template::parse(
                &text,
                if name == ACCESS_CONTROL_ALLOW_ORIGIN { &[] } else { &names },
            );
            let fixed =
                template.fixed().and_then(|text| HeaderValue::from_bytes(text.as_bytes()).ok());
            (name, fixed.map_or(Value::WithGaps(template), Value::Fixed))
        };
        let set = self.values.into_iter().map(compile).collect();
        Block { set, ..self.block }
    }
}

fn parse_name(text: &str) -> Result<HeaderName, Flaw> {
    let name = HeaderName::try_from(text.trim()).map_err(|_| Flaw::Name(text.trim().into()))?;
    if name == "basic-auth" {
        Err(Flaw::BasicAuth)
    } else if SERVER_HEADERS.contains(&name.as_str()) {
        Err(Flaw::ServerHeader(name))
    } else {
        Ok(name)
    }
}

/// Undoes what word processors do to quotes and spaces: browsers would ignore a policy with `‘self’` in it.
fn as_typed(character: char) -> char {
    match character {
        '‘' | '’' => '\'',
        '“' | '”' => '"',
        '\t' | '\u{a0}' | '\u{2007}' | '\u{202f}' | '\u{3000}' => ' ',
        other => other,
    }
}
