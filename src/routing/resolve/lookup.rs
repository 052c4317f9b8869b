//! Which file or folder a path stands for, given the index page and clean URLs. Rules play no part.
//!
//! A *name* is a file's key in the deployment (`guide/a.html`). A *path* is decoded and starts with
//! a slash (`/guide/a`).

use crate::routing::{Options, RESERVED_FOLDER};

/// The extensions that clean URLs leave out, in order of preference.
pub const PAGE_EXTENSIONS: [&str; 2] = [".html", ".htm"];

/// The names of a deployment's files.
pub trait FileSet: Sync {
    fn has_file(&self, name: &str) -> bool;
    /// Whether any name starts with `prefix`, which is empty or ends in a slash.
    fn has_folder(&self, prefix: &str) -> bool;
}

#[derive(Clone, Copy)]
pub struct Lookup<'a> {
    pub files: &'a dyn FileSet,
    pub options: &'a Options,
}

/// What a deployment has at a path.
pub enum Entry {
    File(FileMatch),
    /// The path of a folder, with its trailing slash.
    Listing(String),
    Missing,
}

pub struct FileMatch {
    /// The file's own path.
    pub path: String,
    pub kind: MatchKind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MatchKind {
    /// `/a.html` for `a.html`.
    Exact,
    /// `/a` for `a.html`.
    CleanUrl,
    /// `/a/` for `a/index.html`.
    IndexPage,
}

impl<'a> Lookup<'a> {
    pub fn entry(self, path: &str) -> Entry {
        let found = self.find(path);
        let outranks_listing =
            |found: &FileMatch| !path.ends_with('/') || found.kind == MatchKind::IndexPage;
        if self.options.directory_listing && !found.as_ref().is_some_and(outranks_listing) {
            let folder = format!("{}/", path.strip_suffix('/').unwrap_or(path));
            if !folder[1..].starts_with(RESERVED_FOLDER) && self.files.has_folder(&folder[1..]) {
                return Entry::Listing(folder);
            }
        }
        found.map_or(Entry::Missing, Entry::File)
    }

    /// With a trailing slash, a folder's index page is tried first. Without one, a file is.
    pub fn find(self, path: &str) -> Option<FileMatch> {
        let trimmed = path.strip_suffix('/').unwrap_or(path);
        let index_page = || {
            self.index_pages()
                .find_map(|page| self.probe([trimmed, "/", page], MatchKind::IndexPage))
        };
        let file = || {
            self.probe([trimmed, "", ""], MatchKind::Exact).or_else(|| {
                let mut extensions = self.page_extensions().iter();
                extensions.find_map(|it| self.probe([trimmed, it, ""], MatchKind::CleanUrl))
            })
        };
        match (trimmed.is_empty(), trimmed == path) {
            (true, _) => index_page(),
            (false, true) => file().or_else(index_page),
            (false, false) => index_page().or_else(file),
        }
    }

    /// The shorter paths that stand for the file at `own_path`: its clean URL, and its folder if it
    /// is an index page.
    pub fn aliases(self, own_path: &'a str) -> impl Iterator<Item = &'a str> {
        let clean_url = self.page_extensions().iter().filter_map(|it| own_path.strip_suffix(it));
        let folder = self.index_pages().filter_map(|page| own_path.strip_suffix(page));
        clean_url
            // `a/..html` has no clean URL, since `/a/.` is another way to write `/a/`.
            .filter(|path| !matches!(path.rsplit('/').next(), Some("." | "..")))
            .chain(folder)
            .filter(move |path| self.find(path).is_some_and(|found| found.path == own_path))
    }

    fn probe(self, parts: [&str; 3], kind: MatchKind) -> Option<FileMatch> {
        let path = parts.concat();
        let name = path.get(1..)?;
        (!name.starts_with(RESERVED_FOLDER) && self.files.has_file(name))
            .then_some(FileMatch { path, kind })
    }

    fn index_pages(self) -> impl Iterator<Item = &'a str> {
        let page = self.options.index_page.as_str();
        std::iter::once(page).chain((page == "index.html").then_some("index.htm"))
    }

    fn page_extensions(self) -> &'static [&'static str] {
        if self.options.clean_urls { &PAGE_EXTENSIONS } else { &[] }
    }
}
