//! Decodes a text file in any encoding that editors commonly save. All text formats are read this way.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Text with no byte-order mark, and with `\n` ending its lines.
#[derive(Debug)]
pub struct Text {
    pub content: String,
    /// Set when the encoding had to be guessed. It names the line and says how to fix it.
    pub caveat: Option<String>,
}

#[derive(Debug, thiserror::Error)]
#[error(
    "it is not text in an encoding that can be recognised, or has a zero byte; save it as UTF-8"
)]
pub struct NotTextError;

pub fn decode(bytes: &[u8]) -> Result<Text, NotTextError> {
    let (content, caveat) = match utf16(bytes) {
        Some(encoding) => (decode_exactly(encoding, bytes)?, None),
        None => decode_mostly_utf8(bytes),
    };
    finish(&content, caveat)
}

/// Like [`decode`], but follows a `<meta>` charset when the bytes are not Unicode.
pub fn decode_html(bytes: &[u8]) -> Result<Text, NotTextError> {
    let is_unicode = utf16(bytes).is_some() || str::from_utf8(bytes).is_ok();
    match declared_encoding(bytes).filter(|_| !is_unicode) {
        Some(encoding) => finish(&decode_exactly(encoding, bytes)?, None),
        None => decode(bytes),
    }
}

/// A lossy decoding of the start of a file, which may end in the middle of a character.
pub fn decode_start(bytes: &[u8]) -> String {
    utf16(bytes).unwrap_or(UTF_8).decode(bytes).0.into_owned()
}

/// Without a byte-order mark, UTF-16 is detected by the zero byte in its first character.
fn utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// The legacy encoding named in the first 1024 bytes, which is as far as a browser looks.
fn declared_encoding(html: &[u8]) -> Option<&'static Encoding> {
    let start = String::from_utf8_lossy(&html[..html.len().min(1024)]).to_ascii_lowercase();
    let (_, rest) = start.split_once("<meta")?.1.split_once("charset=")?;
    let label =
        rest.trim_start_matches(['"', '\'']).split(['"', '\'', ' ', ';', '/', '>']).next()?;
    Encoding::for_label(label.as_bytes()).filter(|encoding| encoding.output_encoding() != UTF_8)
}

fn decode_exactly(encoding: &'static Encoding, bytes: &[u8]) -> Result<String, NotTextError> {
    let content = encoding.decode_without_bom_handling_and_without_replacement(bytes);
    Ok(content.ok_or(NotTextError)?.into_owned())
}

/// Reads only the bytes that are not UTF-8 as Windows-1252, so that one line pasted in by an old
/// editor does not garble the rest.
fn decode_mostly_utf8(bytes: &[u8]) -> (String, Option<String>) {
    let mut content = String::with_capacity(bytes.len());
    let mut caveat = None;
    for chunk in bytes.utf8_chunks() {
        content.push_str(chunk.valid());
        if !chunk.invalid().is_empty() {
            caveat.get_or_insert_with(|| {
                let line = normalize_newlines(&content).split('\n').count();
                format!(
                    "line {line} is not UTF-8 and was read as Windows-1252; save the file as UTF-8"
                )
            });
            content.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
        }
    }
    (content, caveat)
}

fn finish(content: &str, caveat: Option<String>) -> Result<Text, NotTextError> {
    if content.contains('\0') {
        return Err(NotTextError);
    }
    // Concatenating files leaves a byte-order mark at the start of a line, and `copy` adds a Ctrl-Z.
    let content = content.trim_start_matches('\u{feff}').trim_end_matches('\x1a');
    Ok(Text { content: normalize_newlines(content).replace("\n\u{feff}", "\n"), caveat })
}

/// `\r\r\n` comes from writing `\r\n` through a Windows text stream.
fn normalize_newlines(text: &str) -> String {
    text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
}

/// The number of the line that holds byte `offset`, from 1.
pub fn line_at(text: &str, offset: usize) -> usize {
    text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_unicode_form_gives_the_same_text() {
        let utf16 =
            |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
        let forms: [Vec<u8>; 6] = [
            "a é\nb\n".into(),
            "\u{feff}a é\r\nb\r\n".into(),
            "a é\rb\r".into(),
            utf16("\u{feff}a é\r\nb\r\n", u16::to_le_bytes),
            utf16("\u{feff}a é\nb\n", u16::to_be_bytes),
            utf16("a é\nb\n", u16::to_le_bytes),
        ];
        for form in forms {
            let text = decode(&form).unwrap();
            assert_eq!((text.content.as_str(), text.caveat), ("a é\nb\n", None));
        }
    }

    #[test]
    fn a_legacy_code_page_is_read_with_a_caveat() {
        let text = decode(b"one\ncaf\xe9").unwrap();
        assert_eq!(text.content, "one\ncafé");
        assert!(text.caveat.unwrap().starts_with("line 2 is not UTF-8"));
    }

    #[test]
    fn one_legacy_byte_does_not_garble_the_rest() {
        assert_eq!(decode(b"\xef\xbb\xbfna\xc3\xafve caf\xe9").unwrap().content, "naïve café");
    }

    #[test]
    fn joining_files_leaves_no_trace() {
        let joined = "\u{feff}a\r\r\n\u{feff}b\r\n\x1a";
        assert_eq!(decode(joined.as_bytes()).unwrap().content, "a\nb\n");
    }

    #[test]
    fn html_is_read_in_the_encoding_that_it_declares() {
        let text = decode_html(b"<META charset='koi8-r'>\xc4\xc1").unwrap();
        assert_eq!((text.content.as_str(), text.caveat), ("<META charset='koi8-r'>да", None));
    }

    #[test]
    fn binary_data_is_not_text() {
        assert!(decode(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR").is_err());
    }
}
