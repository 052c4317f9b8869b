//! The files of one deployment.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};

use super::Blob;
use crate::routing::FileSet;

/// Paths are relative, separated by `/`, and in Unicode form NFC. They are keys, never paths on disk.
#[derive(Debug, Default)]
pub struct Manifest {
    files: Vec<(Box<str>, Blob)>,
    /// Indexes into `files`. A request looks up several paths, and must not slow down as a site grows.
    by_path: HashTable<usize>,
    hasher: DefaultHashBuilder,
}

impl FileSet for Manifest {
    fn has_file(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    fn has_folder(&self, prefix: &str) -> bool {
        self.under(prefix).next().is_some()
    }
}

impl Manifest {
    pub fn get(&self, path: &str) -> Option<Blob> {
        let has_path = |&index: &usize| *self.files[index].0 == *path;
        self.by_path.find(self.hasher.hash_one(path), has_path).map(|&index| self.files[index].1)
    }

    /// In the byte order of their paths.
    pub fn iter(&self) -> impl Iterator<Item = (&str, Blob)> {
        self.files.iter().map(|(path, blob)| (&**path, *blob))
    }

    /// The files whose path starts with `prefix`, in order.
    pub fn under<'a>(&'a self, prefix: &'a str) -> impl Iterator<Item = (&'a str, Blob)> {
        let start = self.files.partition_point(|(path, _)| &**path < prefix);
        let rest = self.files[start..].iter().map(|(path, blob)| (&**path, *blob));
        rest.take_while(move |(path, _)| path.starts_with(prefix))
    }

    pub fn len(&self) -> usize {
        self.files.len()
    }

    pub fn is_empty(&self) -> bool {
        self.files.is_empty()
    }
}

impl FromIterator<(String, Blob)> for Manifest {
    /// Each path must occur only once.
    fn from_iter<I: IntoIterator<Item = (String, Blob)>>(files: I) -> Self {
        let mut files: Vec<_> =
            files.into_iter().map(|(path, blob)| (path.into_boxed_str(), blob)).collect();
        files.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        files.shrink_to_fit();

        let hasher = DefaultHashBuilder::default();
        let hash_of = |&index: &usize| hasher.hash_one(&*files[index].0);
        let mut by_path = HashTable::with_capacity(files.len());
        for index in 0..files.len() {
            by_path.insert_unique(hash_of(&index), index, hash_of);
        }
        Self { files, by_path, hasher }
    }
}
