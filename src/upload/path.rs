//! Turns the name of an entry into a path of the site: relative, `/`-separated and in NFC.

use unicode_normalization::UnicodeNormalization;

use super::limits::{MAX_PATH_BYTES, MAX_PATH_DEPTH};

/// Completes a sentence that begins with the entry's name.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum PathError {
    #[error("is an absolute path; pack the site from inside its folder")]
    Absolute,
    #[error("leads outside the site; pack the site from inside its folder")]
    Escapes,
    #[error("has a zero byte in its name; rename it")]
    ZeroByte,
    #[error("is longer than {MAX_PATH_BYTES} bytes, the limit for a path; shorten it")]
    TooLong,
    #[error("is more than {MAX_PATH_DEPTH} levels deep, the limit for a path; move it up")]
    TooDeep,
}

/// Tools on Windows write either one, and a browser turns `\` into `/` before it sends a request.
pub const SEPARATORS: [char; 2] = ['/', '\\'];

/// The path that `name` stands for. The site's root is the empty path.
pub fn clean(name: &str) -> Result<String, PathError> {
    if is_absolute(name) {
        return Err(PathError::Absolute);
    }
    if name.contains('\0') {
        return Err(PathError::ZeroByte);
    }
    let mut segments = Vec::new();
    for segment in name.split(SEPARATORS) {
        match segment {
            "" | "." => {}
            ".." => _ = segments.pop().ok_or(PathError::Escapes)?,
            _ if segments.len() == MAX_PATH_DEPTH => return Err(PathError::TooDeep),
            _ => segments.push(segment),
        }
    }
    let path = compose(segments.join("/"));
    if path.len() > MAX_PATH_BYTES { Err(PathError::TooLong) } else { Ok(path) }
}

/// Whether `name` starts at the root of a disk, as `/etc` and `C:\Users` do.
pub fn is_absolute(name: &str) -> bool {
    matches!(
        name.as_bytes(),
        [b'/' | b'\\', ..] | [b'A'..=b'Z' | b'a'..=b'z', b':', b'/' | b'\\', ..]
    )
}

/// Normalizes to NFC. macOS stores `é` as two characters, while links to the file usually have one.
pub fn compose(text: String) -> String {
    if text.is_ascii() { text } else { text.nfc().collect() }
}

/// The last segment of a name given with a request, if that can name a file.
pub fn file_name(hint: &str) -> Option<String> {
    clean(hint.rsplit(SEPARATORS).next()?.trim()).ok().filter(|name| !name.is_empty())
}

/// What follows the last dot of a file name, in lower case. Empty if there is no dot.
pub fn extension(name: &str) -> String {
    name.rsplit_once('.').map(|(_, extension)| extension.to_ascii_lowercase()).unwrap_or_default()
}

/// The folder that holds `path`.
pub fn parent(path: &str) -> &str {
    path.rsplit_once('/').map_or("", |(parent, _)| parent)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_path_agree() {
        for name in ["css/é.css", r"css\é.css", "./css//é.css", "js/../css/e\u{301}.css"] {
            assert_eq!(clean(name).unwrap(), "css/é.css");
        }
    }

    #[test]
    fn odd_names_inside_the_site_are_kept() {
        for name in ["..a", "a..b/...", "c:d.html", "100% #1?.html", " a /b\n"] {
            assert_eq!(clean(name).unwrap(), name);
        }
    }

    #[test]
    fn names_outside_the_site_are_refused() {
        for name in ["/etc/x", r"\\host\share", r"C:\x", "c:/x"] {
            assert_eq!(clean(name), Err(PathError::Absolute));
        }
        for name in ["..", "../up.txt", r"..\up.txt", "a/../../b"] {
            assert_eq!(clean(name), Err(PathError::Escapes));
        }
    }

    #[test]
    fn limits_are_exact() {
        assert!(clean(&"a".repeat(1024)).is_ok());
        assert_eq!(clean(&"a".repeat(1025)), Err(PathError::TooLong));
        assert!(clean(&"a/".repeat(64)).is_ok());
        assert_eq!(clean(&"a/".repeat(65)), Err(PathError::TooDeep));
    }
}
