//! Parses header blocks, from `_headers` and from the `headers` table of `tspages.toml`.

use http::header::{ACCESS_CONTROL_ALLOW_ORIGIN, SET_COOKIE};
use http::{HeaderName, HeaderValue};

use super::{Block, Value};
use crate::config::abridge::quote;
use crate::config::site_settings::{HeaderTable, MISPLACED_KEY_HINT, is_top_level_key};
use crate::routing::lines::content_lines;
use crate::routing::pattern::Pattern;
use crate::routing::pattern::template::Template;
use crate::routing::url::Origin;
use crate::routing::warnings::Warnings;

const MAX_PATTERN_BYTES: usize = 4096;
/// Well below the 256 KiB at which browsers give up on a response.
const MAX_BLOCK_BYTES: usize = 32 * 1024;

/// A site may not set these: they control message framing, or must match what the server sends.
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
enum HeaderError {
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
struct BlockBuilder {
    block: Block,
    values: Vec<(HeaderName, String)>,
    bytes: usize,
}

/// Keeps every valid line, and adds a warning for each line that is skipped.
pub fn parse_file(text: &str, warnings: &mut Warnings) -> Vec<Block> {
    let mut blocks = Vec::new();
    let mut builder: Option<BlockBuilder> = None;
    let mut lines = content_lines(text).peekable();
    while let Some((number, line)) = lines.next() {
        let location = || format!("_headers line {number}");
        let result = if looks_like_pattern(&line) {
            // An invalid pattern also ends the previous block, which must not get the headers below it.
            blocks.extend(builder.take().map(BlockBuilder::finish));
            let pattern =
                line.split(" #").next().unwrap_or_default().split("\t#").next().unwrap_or_default();
            let has_lines = lines.peek().is_some_and(|(_, next)| !looks_like_pattern(next));
            BlockBuilder::new(pattern.trim_end(), location())
                .and_then(|new| has_lines.then_some(new).ok_or(HeaderError::EmptyBlock))
                .map(|new| builder = Some(new))
        } else {
            builder
                .as_mut()
                .ok_or(HeaderError::NoPattern)
                .and_then(|builder| builder.add_line(&line))
        };
        if let Err(error) = result {
            warnings.skipped(location(), error);
        }
    }
    blocks.extend(builder.map(BlockBuilder::finish));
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
        let location = format!("{file}, {key}");
        let mut builder = BlockBuilder::new(&pattern.replace(' ', "%20"), location.clone())
            .map_err(|error| format!("{key}: {error}"))?;
        for (name, value) in headers {
            // If `webhook_secret` were treated as a header, it would be sent to every visitor.
            if is_top_level_key(name) {
                return Err(format!("{key}: `{name}` is not a header; {MISPLACED_KEY_HINT}"));
            }
            match builder.set(name, value) {
                Ok(()) => {}
                Err(error @ (HeaderError::ServerHeader(_) | HeaderError::BasicAuth)) => {
                    warnings.skipped(&location, error);
                }
                Err(error) => return Err(format!("{key}: {error}")),
            }
        }
        blocks.push(builder.finish());
    }
    Ok(blocks)
}

/// No header name has a `/` or a `*`, so `*.css` and `assets/*` are patterns without their leading slash.
fn looks_like_pattern(line: &str) -> bool {
    let first_word =
        line.split(|character: char| character == ':' || character.is_whitespace()).next();
    Origin::split(line).is_some()
        || first_word
            .is_some_and(|word| word.contains(['/', '*']) || word == line && word.contains('.'))
}

impl BlockBuilder {
    fn new(source: &str, location: String) -> Result<Self, HeaderError> {
        let (host, path) = Origin::split(source)
            .map_or((None, source), |(origin, path)| (Some(origin.host), path));
        if (host.is_none() && !path.starts_with('/')) || source.contains(char::is_whitespace) {
            return Err(HeaderError::Pattern(source.into()));
        }
        if source.len() > MAX_PATTERN_BYTES {
            return Err(HeaderError::LongPattern);
        }
        let pattern = Pattern::loose(path);
        let block = Block {
            source: source.into(),
            location,
            host,
            pattern,
            removed: Vec::new(),
            set: Vec::new(),
        };
        Ok(Self { block, values: Vec::new(), bytes: 0 })
    }

    fn add_line(&mut self, line: &str) -> Result<(), HeaderError> {
        if let Some(name) = line.strip_prefix('!') {
            self.add_bytes(name.len())?;
            self.block.removed.push(parse_name(name)?);
            return Ok(());
        }
        let (name, value) = line.split_once(':').ok_or(HeaderError::NoColon)?;
        self.set(name, value)
    }

    fn set(&mut self, name: &str, value: &str) -> Result<(), HeaderError> {
        let name = parse_name(name)?;
        let value: String = value.trim().chars().map(to_plain_ascii).collect();
        if value.is_empty() {
            return Err(HeaderError::NoValue(name));
        }
        // `from_bytes` allows UTF-8, which browsers accept in the file name of a download.
        if HeaderValue::from_bytes(value.as_bytes()).is_err() {
            return Err(HeaderError::Value(name));
        }
        self.add_bytes(name.as_str().len() + value.len())?;
        // `Set-Cookie` is the only header whose values cannot be joined with commas.
        match self.values.iter_mut().find(|(earlier, _)| *earlier == name && name != SET_COOKIE) {
            Some((_, joined)) => joined.extend([", ", &value]),
            None => self.values.push((name, value)),
        }
        Ok(())
    }

    fn add_bytes(&mut self, bytes: usize) -> Result<(), HeaderError> {
        self.bytes = Some(self.bytes + bytes)
            .filter(|&total| total <= MAX_BLOCK_BYTES)
            .ok_or(HeaderError::LongBlock)?;
        Ok(())
    }

    fn finish(self) -> Block {
        let names: Vec<_> = self.block.pattern.names().collect();
        let compile = |(name, text): (HeaderName, String)| {
            // No placeholders in this header: a crafted URL must not choose who may read the response.
            let template = Template::parse(
                &text,
                if name == ACCESS_CONTROL_ALLOW_ORIGIN { &[] } else { &names },
            );
            let fixed =
                template.fixed().and_then(|text| HeaderValue::from_bytes(text.as_bytes()).ok());
            (name, fixed.map_or(Value::Template(template), Value::Fixed))
        };
        let set = self.values.into_iter().map(compile).collect();
        Block { set, ..self.block }
    }
}

fn parse_name(text: &str) -> Result<HeaderName, HeaderError> {
    let name =
        HeaderName::try_from(text.trim()).map_err(|_| HeaderError::Name(text.trim().into()))?;
    if name == "basic-auth" {
        Err(HeaderError::BasicAuth)
    } else if SERVER_HEADERS.contains(&name.as_str()) {
        Err(HeaderError::ServerHeader(name))
    } else {
        Ok(name)
    }
}

/// Undoes a word processor's curly quotes and special spaces. Browsers would ignore a policy that
/// has `‘self’` in it.
fn to_plain_ascii(character: char) -> char {
    match character {
        '‘' | '’' => '\'',
        '“' | '”' => '"',
        '\t' | '\u{a0}' | '\u{2007}' | '\u{202f}' | '\u{3000}' => ' ',
        other => other,
    }
}
