//! Replaces symbolic links with copies of their targets. Only targets inside the upload count.

use std::collections::BTreeMap;
use std::mem;

use super::UploadError;
use super::limits::{MAX_LINK_DEPTH, MAX_PATH_BYTES, MAX_PATH_DEPTH};
use super::listing::{Listing, inside};
use super::path::{self, SEPARATORS};
use crate::config::abridge::quote;
use crate::store::Blob;

/// Lists each linked file again under the link's name. Every copy counts against the limits.
pub fn resolve(listing: &mut Listing) -> Result<(), UploadError> {
    let (files, links) = (mem::take(&mut listing.files), mem::take(&mut listing.links));
    let mut resolver =
        LinkResolver { files: &files, links: &links, copies: listing, open: Vec::new() };
    for link in links.keys() {
        resolver.copy_link(link, link)?;
    }
    for (path, blob) in mem::replace(&mut listing.files, files) {
        listing.files.entry(path).or_insert(blob);
    }
    Ok(())
}

/// Completes "it links to X, which …".
#[derive(thiserror::Error, Debug)]
enum LinkError {
    #[error("is outside the site")]
    Outside,
    #[error("is not in the site")]
    Missing,
    #[error("leads back to the link")]
    Cycle,
    #[error("leads in a circle or through more than {MAX_LINK_DEPTH} links, the limit")]
    TooManyLinks,
    #[error("is longer or deeper than a path may be")]
    TooLong,
}

struct LinkResolver<'a> {
    files: &'a BTreeMap<String, Blob>,
    links: &'a BTreeMap<String, String>,
    copies: &'a mut Listing,
    /// The links to folders that are being copied, outermost first.
    open: Vec<&'a str>,
}

impl<'a> LinkResolver<'a> {
    /// Copies the target of `link` to `destination`.
    fn copy_link(&mut self, link: &'a str, destination: &str) -> Result<(), UploadError> {
        let mut followed = 0;
        let target = self.follow(link, &mut followed).and_then(|target| self.check(link, target));
        for _ in 0..followed {
            self.copies.budget.spend_extra()?;
        }
        match target {
            Ok(target) => match self.files.get(&target) {
                Some(&blob) => self.copy_file(blob, destination),
                None => self.copy_folder(link, &target, destination),
            },
            Err(error) => {
                let reason = format!("it links to {}, which {error}", quote(&self.links[link]));
                self.copies.leave_out(link, &reason);
                Ok(())
            }
        }
    }

    fn copy_file(&mut self, blob: Blob, destination: &str) -> Result<(), UploadError> {
        if let Some(destination) = self.copies.admit(destination, blob.size)? {
            self.copies.add_file(destination, blob);
        }
        Ok(())
    }

    fn copy_folder(
        &mut self,
        link: &'a str,
        folder: &str,
        destination: &str,
    ) -> Result<(), UploadError> {
        let moved = |path: &str| format!("{destination}{}", &path[folder.len()..]);
        for (path, &blob) in inside(self.files, folder) {
            self.copy_file(blob, &moved(path))?;
        }
        self.open.push(link);
        for (inner_link, _) in inside(self.links, folder) {
            self.copy_link(inner_link, &moved(inner_link))?;
        }
        self.open.pop();
        Ok(())
    }

    /// The final target of `link`, as a path that contains no links.
    fn follow(&self, link: &str, followed: &mut usize) -> Result<String, LinkError> {
        let target = &self.links[link];
        *followed += 1;
        if *followed + self.open.len() > MAX_LINK_DEPTH {
            return Err(LinkError::TooManyLinks);
        }
        if path::is_absolute(target) {
            return Err(LinkError::Outside);
        }
        if target.len() > MAX_PATH_BYTES || target.split(SEPARATORS).count() > MAX_PATH_DEPTH {
            return Err(LinkError::TooLong);
        }
        let mut here = path::parent(link).to_owned();
        for segment in target.split(SEPARATORS) {
            match segment {
                "" | "." => {}
                ".." if here.is_empty() => return Err(LinkError::Outside),
                ".." => here.truncate(path::parent(&here).len()),
                _ => {
                    if !here.is_empty() {
                        here.push('/');
                    }
                    here.push_str(&path::compose(segment.to_owned()));
                    if self.links.contains_key(&here) {
                        here = self.follow(&here, followed)?;
                    }
                }
            }
        }
        Ok(here)
    }

    /// Checks that `target` exists, and that copying it will terminate.
    fn check(&self, link: &str, target: String) -> Result<String, LinkError> {
        let contains = |path: &str| {
            target.is_empty()
                || path.strip_prefix(&target).is_some_and(|rest| rest.starts_with('/'))
        };
        if contains(link) || self.open.iter().any(|open| contains(open)) {
            return Err(LinkError::Cycle);
        }
        let exists = self.files.contains_key(&target)
            || inside(self.files, &target).next().is_some()
            || inside(self.links, &target).next().is_some();
        if exists { Ok(target) } else { Err(LinkError::Missing) }
    }
}
