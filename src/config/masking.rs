//! Masks the secrets in a grants file, and restores them. Every other byte is preserved.

use std::collections::HashMap;
use std::ops::Range;

use super::hujson::{self, HujsonError, Node};

const MASK: &str = "\"********\"";

/// These keys are masked at any depth, so that sections that tspages ignores leak nothing either.
const SECRET_KEYS: [&str; 5] = ["secret", "password", "client_secret", "apikey", "access_secret"];
const URL_KEYS: [&str; 4] = ["url", "auth_url", "token_url", "baseurl"];

/// A secret, and the URLs in its object and in the enclosing objects, which determine where it is sent.
struct SecretField<'a> {
    secret: &'a Node,
    urls: Vec<Option<&'a str>>,
}

pub fn mask(text: &str) -> Result<String, HujsonError> {
    let root = hujson::parse(text)?;
    let is_set = |field: &SecretField| !matches!(field.secret.text(), Ok(""));
    let masks = secret_fields(&root).into_iter().filter(is_set);
    Ok(replace(text, masks.map(|field| (field.secret.range.clone(), MASK))))
}

/// Replaces each mask in `edited` with the secret from `original`. Fails if the secret's URLs have
/// changed, because an editor of the file could otherwise send the secret to their own server.
pub fn unmask(edited: &str, original: &str) -> Result<String, HujsonError> {
    let (edited_root, original_root) = (hujson::parse(edited)?, hujson::parse(original)?);
    let known: HashMap<_, _> = secret_fields(&original_root)
        .into_iter()
        .map(|field| (&field.secret.path, field))
        .collect();

    let mut secrets = Vec::new();
    for SecretField { secret, urls } in secret_fields(&edited_root) {
        if &edited[secret.range.clone()] == MASK {
            let before = known.get(&secret.path).filter(|before| before.urls == urls);
            let before = before.ok_or_else(|| {
                secret.error("type this secret again: it is kept only while its entry has the same id and URLs")
            })?;
            secrets.push((secret.range.clone(), &original[before.secret.range.clone()]));
        }
    }
    Ok(replace(edited, secrets))
}

/// Every secret, in the order of the text.
fn secret_fields(root: &Node) -> Vec<SecretField<'_>> {
    fn visit<'a>(
        node: &'a Node,
        urls_above: &[Option<&'a str>],
        fields: &mut Vec<SecretField<'a>>,
    ) {
        let own_urls = URL_KEYS.map(|key| node.get(key).and_then(|url| url.text().ok()));
        let urls = [urls_above, &own_urls].concat();
        for child in node.children() {
            if SECRET_KEYS.contains(&child.key.to_ascii_lowercase().as_str())
                && child.text().is_ok()
            {
                fields.push(SecretField { secret: child, urls: urls.clone() });
            } else if !child.children().is_empty() {
                visit(child, &urls, fields);
            }
        }
    }
    let mut fields = Vec::new();
    visit(root, &[], &mut fields);
    fields
}

fn replace<'a>(text: &str, edits: impl IntoIterator<Item = (Range<usize>, &'a str)>) -> String {
    let (mut result, mut done) = (String::new(), 0);
    for (range, replacement) in edits {
        result.extend([&text[done..range.start], replacement]);
        done = range.end;
    }
    result + &text[done..]
}
