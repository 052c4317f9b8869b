//! Redacts our credential from another server's errors, which often quote the rejected request.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::UpstreamError;
use crate::config::upstreams::Credential;

/// A shorter secret is a placeholder, such as `x` for a local model, and would match unrelated text.
const MIN_SECRET_BYTES: usize = 6;

pub fn redact_bytes(credential: Option<&Credential>, bytes: &[u8]) -> Vec<u8> {
    let (encodings, mut redacted) = (encodings(credential), Vec::with_capacity(bytes.len()));
    for chunk in bytes.utf8_chunks() {
        redacted.extend(redact_text(&encodings, chunk.valid()).bytes());
        redacted.extend(chunk.invalid());
    }
    redacted
}

pub fn redact_json<T: Serialize + DeserializeOwned>(
    credential: Option<&Credential>,
    message: &T,
) -> Result<T, UpstreamError> {
    let mut value = serde_json::to_value(message).map_err(|_| UpstreamError::NotMcp)?;
    redact_strings(&encodings(credential), &mut value);
    serde_json::from_value(value).map_err(|_| UpstreamError::NotMcp)
}

/// The secret as plain text, URL-encoded, and as JSON with escaped slashes.
fn encodings(credential: Option<&Credential>) -> Vec<String> {
    let secret = credential.map(|credential| credential.secret().reveal());
    let Some(secret) = secret.filter(|secret| secret.len() >= MIN_SECRET_BYTES) else {
        return Vec::new();
    };
    vec![
        secret.to_owned(),
        form_urlencoded::byte_serialize(secret.as_bytes()).collect(),
        secret.replace('/', "\\/"),
    ]
}

fn redact_strings(encodings: &[String], value: &mut Value) {
    match value {
        Value::String(text) => *text = redact_text(encodings, text),
        Value::Array(items) => items.iter_mut().for_each(|item| redact_strings(encodings, item)),
        Value::Object(fields) => {
            fields.values_mut().for_each(|field| redact_strings(encodings, field));
        }
        _ => {}
    }
}

fn redact_text(encodings: &[String], text: &str) -> String {
    encodings.iter().fold(text.to_owned(), |text, encoding| text.replace(encoding, "REDACTED"))
}
