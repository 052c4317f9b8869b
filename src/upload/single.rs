//! Turns a single file into a site. HTML, Markdown and text become the home page. For any other
//! file, `/` redirects to it. If the file has a name, the original is also served under that name.

use std::fs::File;
use std::io::Read;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::limits::{Budget, MAX_TEXT, MIB};
use super::page::{self, Page};
use super::readers::{FileReader, read_up_to};
use super::{Limits, Unpacked, UploadError, format, is_dropped, path, site};
use crate::config::abridge::quote;
use crate::config::text::{self, Text};
use crate::routing::ConfigFiles;
use crate::store::{Blob, Staging};

const HOME_PAGE: &str = "index.html";
/// Templates can leave a lot of whitespace before the first tag.
const HEAD_BYTES: u64 = 64 * 1024;

/// Also encodes `:` and `*`, which mean something in a redirect rule.
const ENCODED_IN_RULE: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub fn assemble(
    body: &File,
    name: Option<&str>,
    markdown: bool,
    limits: Limits,
    staging: &mut Staging,
) -> Result<Unpacked, UploadError> {
    let body = FileReader::new(body)?;
    Budget::new(limits).spend_bytes(body.len())?;
    let head = Head::of(&body)?;
    reject_client_mistakes(&head, name)?;

    let page = match Kind::of(&head, name, markdown) {
        Kind::Html => html_page(&body)?,
        Kind::Markdown => Some(page::from_markdown(read_text(&body, "Markdown")?, name)?),
        Kind::Text if body.len() <= MAX_TEXT || name.is_none() => {
            Some(page::from_text(read_text(&body, "text")?, name))
        }
        Kind::Text | Kind::Other => return download(body, name, staging),
    };
    home_page(body, page, name, staging)
}

enum Kind {
    Html,
    Markdown,
    Text,
    Other,
}

impl Kind {
    fn of(head: &Head, name: Option<&str>, markdown: bool) -> Self {
        match name.map(path::extension).unwrap_or_default().as_str() {
            _ if markdown => Self::Markdown,
            "md" | "markdown" | "mdown" | "mkd" => Self::Markdown,
            "html" | "htm" => Self::Html,
            _ if head.is_binary => Self::Other,
            "" if head.text.starts_with('<') => Self::Html,
            "" | "txt" | "text" | "log" => Self::Text,
            _ if head.text.starts_with("<!doctype html") || head.text.starts_with("<html") => {
                Self::Html
            }
            _ => Self::Other,
        }
    }
}

/// The start of a file, for detecting its kind.
struct Head {
    /// Trimmed, and in lower case.
    text: String,
    is_binary: bool,
}

impl Head {
    fn of(body: &FileReader) -> Result<Self, UploadError> {
        let text = text::decode_start(&read_up_to(body.clone(), HEAD_BYTES)?);
        // Logs may contain bell, backspace and escape characters. A PDF can start with pages of plain ASCII.
        let never_in_text = |c| matches!(c, '\0'..='\x06' | '\x0e'..='\x19' | '\x1c'..='\x1f');
        let is_binary = text.starts_with("%PDF-") || text.chars().take(512).any(never_in_text);
        Ok(Self { text: text.trim().to_ascii_lowercase(), is_binary })
    }
}

/// Rejects common client mistakes, which would otherwise replace a site with junk.
fn reject_client_mistakes(head: &Head, name: Option<&str>) -> Result<(), UploadError> {
    let text = head.text.as_str();
    let is_part_header = |line: &str| line.starts_with("content-disposition: form-data");
    let is_one_word = !text.contains(|c: char| c.is_whitespace() || c == '<');
    let refusal = match name {
        _ if text.starts_with("--") && text.lines().take(3).any(is_part_header) => {
            "the body is a multipart form; send the file itself (with curl, use -T in place of -F)"
                .to_owned()
        }
        _ if is_one_word && looks_like_file_name(text) => {
            "the body is a file's name, not its content (with curl, put @ before the name)".into()
        }
        // A tar starts with the name of the folder that was packed.
        None if is_one_word && looks_like_folder_name(text) => {
            "the body is a folder's name, or a tar cut short after it; pack the folder and send it whole"
                .into()
        }
        // The magic numbers of gzip and zip in base64, lowercased like all of `text`.
        None if text.starts_with("h4si") || text.starts_with("uesdb") => {
            "the body is an archive in base64; decode it, and send the bytes".into()
        }
        _ if text.is_empty() => "the file is blank; check that the build wrote it".into(),
        Some(name) if is_dropped(name) => {
            format!(
                "{} may hold secrets or is system litter, so it is never published",
                quote(name)
            )
        }
        Some(name) if site::is_config_file(name) => {
            format!(
                "{} configures a site; send it in an archive with the site's files",
                quote(name)
            )
        }
        _ => return Ok(()),
    };
    Err(UploadError::Invalid(refusal))
}

fn looks_like_file_name(word: &str) -> bool {
    format::is_archive_name(word) || matches!(path::extension(word).as_str(), "html" | "md")
}

fn looks_like_folder_name(word: &str) -> bool {
    word == "." || word.starts_with("./") || (word.ends_with('/') && !word.contains("://"))
}

/// Pages are served as UTF-8, so HTML in another encoding is converted. `None` keeps it as it is.
fn html_page(body: &FileReader) -> Result<Option<Page>, UploadError> {
    if body.len() > MAX_TEXT {
        return Ok(None);
    }
    let bytes = read_up_to(body.clone(), MAX_TEXT)?;
    let is_utf8 = str::from_utf8(&bytes).is_ok();
    match text::decode_html(&bytes) {
        _ if is_utf8 && !bytes.iter().take(2).any(|&byte| byte == 0) => Ok(None),
        Ok(text) => Ok(Some(Page { html: text.content, warnings: Vec::from_iter(text.caveat) })),
        Err(error) => Err(UploadError::Invalid(error.to_string())),
    }
}

fn read_text(body: &FileReader, kind: &str) -> Result<Text, UploadError> {
    if body.len() > MAX_TEXT {
        return Err(UploadError::TooLarge(format!(
            "{kind} of more than {} MiB, the limit, is not made into a page; \
             split it, or send it in an archive to publish it as it is",
            MAX_TEXT / MIB
        )));
    }
    text::decode(&read_up_to(body.clone(), MAX_TEXT)?)
        .map_err(|error| UploadError::Invalid(error.to_string()))
}

/// A site whose home page is `page`, or else the file itself.
fn home_page(
    body: FileReader,
    page: Option<Page>,
    name: Option<&str>,
    staging: &mut Staging,
) -> Result<Unpacked, UploadError> {
    let name = name.filter(|&name| name != HOME_PAGE).map(str::to_owned);
    let original = stage(body, staging)?;
    let (home, warnings) = match page {
        Some(page) => (stage(page.html.as_bytes(), staging)?, page.warnings),
        None => (original, Vec::new()),
    };
    // Under an HTML name a visitor expects the page, and not its source.
    let is_html = |name: &str| matches!(path::extension(name).as_str(), "html" | "htm");
    let named = name.map(|name| if is_html(&name) { (name, home) } else { (name, original) });
    let source_bytes = named.iter().filter(|(_, blob)| *blob != home).map(|(_, blob)| blob.size);
    Ok(Unpacked {
        size_bytes: home.size + source_bytes.sum::<u64>(),
        files: named.into_iter().chain([(HOME_PAGE.to_owned(), home)]).collect(),
        config: ConfigFiles::default(),
        warnings,
    })
}

/// A site whose `/` leads to the file.
fn download(
    body: FileReader,
    name: Option<&str>,
    staging: &mut Staging,
) -> Result<Unpacked, UploadError> {
    let name = name.ok_or_else(|| {
        UploadError::Invalid(
            "this is not a whole archive, HTML, Markdown or text; to publish it as a file, \
             end the URL with its name, as in /deploy/SITE/report.pdf"
                .into(),
        )
    })?;
    let blob = stage(body, staging)?;
    let rule = format!("/ /{} 302\n", utf8_percent_encode(name, ENCODED_IN_RULE));
    Ok(Unpacked {
        files: [(name.to_owned(), blob)].into_iter().collect(),
        config: ConfigFiles { redirects: Some(rule), ..ConfigFiles::default() },
        size_bytes: blob.size,
        warnings: Vec::new(),
    })
}

fn stage(mut content: impl Read, staging: &mut Staging) -> Result<Blob, UploadError> {
    staging.add(&mut content).map_err(|error| UploadError::staging(None, error))
}
