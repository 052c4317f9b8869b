//! Files that are never published: junk from operating systems, and files that may hold secrets.

/// Whether the server would leave out `path`, which is relative and `/`-separated.
pub fn is_dropped(path: &str) -> bool {
    reason(path).is_some()
}

/// Whether `path` is dropped with a warning. Junk is dropped silently.
pub fn may_hold_secrets(path: &str) -> bool {
    matches!(reason(path), Some(Dropped::Secret(_)))
}

#[derive(Debug, PartialEq, Eq)]
pub enum Dropped<'a> {
    Junk,
    /// The path up to and including the secret file or folder.
    Secret(&'a str),
}

pub fn reason(path: &str) -> Option<Dropped<'_>> {
    let mut start = 0;
    for name in path.split('/') {
        let end = start + name.len();
        if is_junk(name) {
            return Some(Dropped::Junk);
        }
        if is_secret(name) {
            let folder_or_file = path.get(..=end).unwrap_or(path);
            return Some(Dropped::Secret(folder_or_file));
        }
        start = end + 1;
    }
    None
}

const JUNK: &[&str] = &[
    // macOS
    "__MACOSX",
    ".DS_Store",
    ".AppleDouble",
    ".fseventsd",
    ".localized",
    ".Spotlight-V100",
    ".TemporaryItems",
    ".Trashes",
    "Icon\r",
    // Windows
    "Thumbs.db",
    "ehthumbs.db",
    "desktop.ini",
    "$RECYCLE.BIN",
    "System Volume Information",
    // KDE, Synology, and what an old tar makes of `git archive`'s header
    ".directory",
    "@eaDir",
    "pax_global_header",
];

const SECRETS: &[&str] = &[
    // Version control, with the whole history and often a token
    ".git",
    ".hg",
    ".svn",
    ".bzr",
    ".jj",
    // Credentials
    ".env",
    ".envrc",
    ".aws",
    ".ssh",
    ".git-credentials",
    ".htpasswd",
    ".netrc",
    ".npmrc",
];

fn is_junk(name: &str) -> bool {
    // macOS keeps a file's attributes in `._name`; WSL shows Windows' as `name:Zone.Identifier`.
    is_among(name, JUNK) || name.starts_with("._") || name.ends_with(":Zone.Identifier")
}

fn is_secret(name: &str) -> bool {
    is_among(name, SECRETS) || name.get(..5).is_some_and(|start| is_among(start, &[".env."]))
}

/// Ignores case, as the file systems of macOS and Windows do.
fn is_among(name: &str, names: &[&str]) -> bool {
    names.iter().any(|known| known.eq_ignore_ascii_case(name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_named_by_its_outermost_part() {
        assert_eq!(reason("site/.git/refs/.env"), Some(Dropped::Secret("site/.git/")));
        assert_eq!(reason("api/.ENV.local"), Some(Dropped::Secret("api/.ENV.local")));
    }

    #[test]
    fn junk_is_found_at_any_depth() {
        for path in ["__MACOSX/site/.git/x", "a/._b.html", "a/thumbs.db", "a.png:Zone.Identifier"] {
            assert_eq!(reason(path), Some(Dropped::Junk), "{path}");
        }
    }

    #[test]
    fn lookalikes_stay() {
        for path in [".well-known/a", ".gitignore", ".github/a", ".environment", "a.env", "éééé"]
        {
            assert!(!is_dropped(path), "{path}");
        }
    }
}
