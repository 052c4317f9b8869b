//! Extracts the searchable text of a page or a text file.

use std::io::{self, Read};

use html5gum::emitters::callback::{CallbackEmitter, CallbackEvent};
use html5gum::{Span, State, Tokenizer};
use unicode_normalization::UnicodeNormalization;

use crate::config::text;

/// These tags can occur inside a word, as they do in highlighted code. Any other tag ends a word.
const INLINE_TAGS: [&[u8]; 8] = [b"b", b"code", b"em", b"i", b"mark", b"span", b"strong", b"wbr"];

pub fn readable_text(file: &mut dyn Read, is_markup: bool) -> io::Result<String> {
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes)?;
    let text = if is_markup {
        text::decode_html(&bytes).map(|html| strip_markup(&html.content))
    } else {
        text::decode(&bytes).map(|text| text.content)
    };
    Ok(normalize(&text.unwrap_or_default()))
}

/// Converts text to the form that people type. Site generators turn apostrophes into curly ones,
/// and some systems store `é` as two characters.
pub fn normalize(text: &str) -> String {
    text.nfc().map(|character| if character == '’' { '\'' } else { character }).collect()
}

/// Removes tags, comments, scripts and styles, and decodes character references.
fn strip_markup(html: &str) -> String {
    let mut text = Vec::new();
    // The tokenizer state for the content of the current element, if that content is not shown.
    let mut hidden = None;
    let emitter = CallbackEmitter::new(|event: CallbackEvent<'_>, _: Span<()>| {
        match event {
            CallbackEvent::OpenStartTag { name } => {
                text.extend(separator(name));
                hidden = match name {
                    b"script" => Some(State::ScriptData),
                    b"style" => Some(State::RawText),
                    _ => None,
                };
            }
            CallbackEvent::CloseStartTag { .. } => return hidden,
            CallbackEvent::EndTag { name } => {
                text.extend(separator(name));
                hidden = None;
            }
            CallbackEvent::String { value } if hidden.is_none() => text.extend_from_slice(value),
            CallbackEvent::Comment { .. } => text.push(b' '),
            _ => {}
        }
        None
    });
    // The tokenizer's own state switching is not used, because it would return the tags inside
    // `<noscript>` and `<iframe>` as text.
    let mut tokenizer = Tokenizer::new_with_emitter(html, emitter);
    while let Some(Ok(state)) = tokenizer.next() {
        tokenizer.set_state(state);
    }
    drop(tokenizer);
    String::from_utf8_lossy(&text).into_owned()
}

fn separator(tag_name: &[u8]) -> Option<u8> {
    (!INLINE_TAGS.contains(&tag_name)).then_some(b' ')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_text_that_a_reader_sees_remains() {
        for (html, expected) in [
            ("<!doctype html><title>A &amp; B</title><p>c<B>d</B><br>e", "A & B cd e"),
            ("a<script>if (b<c) write('<p>d</p>')</script>e", "a e"),
            ("a<STYLE media='x'>p > b {}</STYLE >c", "a c"),
            ("a<!-- <p>b</p> -->c", "a c"),
            ("<a title='b > c'>d</a>", "d"),
            ("<noscript><img src=a.png>b</noscript>", "b"),
            ("a < b<script>c", "a < b"),
        ] {
            let text = strip_markup(html);
            assert_eq!(text.split_whitespace().collect::<Vec<_>>().join(" "), expected, "{html}");
        }
    }
}
