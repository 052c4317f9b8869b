//! Which file a path stands for, given the index page and clean URLs.

use super::Options;

pub const PAGE_EXTENSIONS: [&str; 2] = [".html", ".htm"];

#[derive(Debug, PartialEq, Eq)]
pub struct Found {
    /// With a leading slash, like the path that was asked for.
    pub path: String,
    pub by: FoundBy,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FoundBy {
    Name,
    CleanUrl,
    Folder,
}

impl Options {
    /// Takes a decoded path. A final slash favours the folder, and its absence the file or page of that name.
    pub fn find(&self, path: &str, has_file: &dyn Fn(&str) -> bool) -> Option<Found> {
        let bare = path.strip_suffix('/').unwrap_or(path);
        let attempt = |parts: [&str; 3], by| {
            let path = parts.concat();
            has_file(path.get(1..)?).then_some(Found { path, by })
        };
        let index = |name: &str| attempt([bare, "/", name], FoundBy::Folder);
        let other_spelling = (self.index_page == "index.html").then_some("index.htm");
        let folder = || index(&self.index_page).or_else(|| index(other_spelling?));
        let page = |extension| attempt([bare, extension, ""], FoundBy::CleanUrl);
        let file = || {
            let pages = PAGE_EXTENSIONS.into_iter().filter(|_| self.clean_urls);
            attempt([bare, "", ""], FoundBy::Name).or_else(|| pages.into_iter().find_map(page))
        };
        match (bare.is_empty(), bare == path) {
            (true, _) => folder(),
            (false, true) => file().or_else(folder),
            (false, false) => folder().or_else(file),
        }
    }
}
