//! Matches a URI against an RFC 6570 template, without backtracking.

/// If `uri` is an expansion of `template`, returns the number of literal bytes in the template. The more
/// there are, the more specific the match.
pub fn specificity(template: &str, uri: &str) -> Option<usize> {
    let (head, expressions) = template.split_once('{').unwrap_or((template, ""));
    let uri = uri.strip_prefix(head)?.as_bytes();
    // For each position in the URI, whether the template so far can match up to it.
    let mut reached: Vec<bool> = (0..=uri.len()).map(|position| position == 0).collect();
    let mut literal_bytes = head.len();
    for piece in expressions.split_terminator('{') {
        let (expression, literal) = piece.split_once('}')?;
        reached = after_expression(expression, uri, &reached);
        let follows = |end: usize| {
            end.checked_sub(literal.len())
                .is_some_and(|start| reached[start] && uri[start..end] == *literal.as_bytes())
        };
        reached = (0..=uri.len()).map(follows).collect();
        literal_bytes += literal.len();
    }
    reached[uri.len()].then_some(literal_bytes)
}

/// The positions at which `expression` can end, given those at which it can start.
fn after_expression(expression: &str, uri: &[u8], before: &[bool]) -> Vec<bool> {
    let operator = expression.bytes().next().filter(|first| b"#./;?&".contains(first));
    let is_list = expression.contains([',', '*']);
    let delimiters: &[u8] = match operator {
        _ if expression.starts_with(['+', '#']) => b"",
        Some(b'?' | b'&') => b"#",
        Some(b'/') if is_list => b"?#",
        _ => b"/?#",
    };
    let (mut after, mut is_inside) = (before.to_vec(), false);
    for (position, byte) in uri.iter().enumerate() {
        let is_allowed = !delimiters.contains(byte);
        let begins = before[position] && operator.map_or(is_allowed, |operator| operator == *byte);
        is_inside = begins || (is_inside && is_allowed);
        after[position + 1] |= is_inside;
    }
    after
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_uri_matches_the_templates_that_can_expand_to_it() {
        let cases = [
            ("wiki://page/{id}", "wiki://page/7", true),
            ("wiki://page/{id}", "wiki://page/7/history", false),
            ("wiki://page/{id}", "wiki://user/7", false),
            ("wiki://page/{id}.md", "wiki://page/a.md.md", true),
            ("wiki://{space}/page/{id}", "wiki://ops/page/7", true),
            ("file:///{+path}", "file:///a/b.txt", true),
            ("file://{/path*}", "file:///a/b.txt", true),
            ("file://{/name}", "file:///a/b.txt", false),
            ("wiki://search{?q,limit}", "wiki://search?q=a&limit=2", true),
            ("wiki://search{?q}", "wiki://search", true),
            ("wiki://search{?q}", "wiki://searchlog", false),
            ("wiki://home", "wiki://home", true),
            ("wiki://home", "wiki://homes", false),
            ("wiki://{broken", "wiki://a", false),
        ];
        for (template, uri, expected) in cases {
            assert_eq!(specificity(template, uri).is_some(), expected, "{template} on {uri}");
        }
    }
}
