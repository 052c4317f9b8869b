//! Shortens users' text for a message or a list.

const MAX_QUOTED_CHARS: usize = 160;

/// Puts `text` in backticks, shortened, and safe to print on a terminal or in a log.
pub fn quote(text: &str) -> String {
    let mut quoted = String::from('`');
    let mut characters = text.chars();
    for character in characters.by_ref().take(MAX_QUOTED_CHARS) {
        if character.is_control() || disturbs_layout(character) {
            quoted.extend(character.escape_default());
        } else {
            quoted.push(character);
        }
    }
    if characters.next().is_some() {
        quoted.push('…');
    }
    quoted.push('`');
    quoted
}

/// Abbreviates a commit hash as git does. Anything else, such as a tag or a build number, is unchanged.
pub fn short_commit(commit: &str) -> &str {
    let is_hash = commit.len() >= 40 && commit.bytes().all(|byte| byte.is_ascii_hexdigit());
    if is_hash { &commit[..7] } else { commit }
}

/// Unicode's line separators, and its controls that reverse the text after them.
fn disturbs_layout(character: char) -> bool {
    matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quoted_name_cannot_control_a_terminal() {
        assert_eq!(quote("é \x1b[2J\n\u{202e}"), r"`é \u{1b}[2J\n\u{202e}`");
    }

    #[test]
    fn a_long_name_is_shortened() {
        assert_eq!(quote(&"é".repeat(500)), format!("`{}…`", "é".repeat(160)));
    }
}
