//! Requests counted in memory, between two writes.
//!
//! This runs at every request. It allocates only for a site, visitor or path that is new since the last write.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashMap, HashTable};
use http::header::CONTENT_TYPE;
use http::{Response, StatusCode};

use super::visits_db::{PathList, StatusClass};
use crate::access::Identity;
use crate::names::SiteName;

/// The memory that one buffer may use for visitors and paths. Beyond it, requests still count towards the totals.
const MAX_BYTES: usize = 2 << 20;
const BYTES_PER_VISITOR: usize = 512;
const BYTES_PER_PATH: usize = 64;
pub const MAX_PATH_BYTES: usize = 1024;

#[derive(Default)]
pub struct Buffer {
    pub sites: HashMap<SiteName, SiteCounts>,
    /// How often a visitor or path was left out because the buffer was full.
    pub overflows: u64,
    pub overlong_paths: u64,
    bytes: usize,
    hasher: DefaultHashBuilder,
}

#[derive(Default)]
pub struct SiteCounts {
    /// By [`StatusClass`].
    pub requests: [u64; StatusClass::ALL.len()],
    pub visitors: HashTable<(Identity, u64)>,
    /// By [`PathList`], and spelled as in the request.
    pub paths: [HashMap<String, u64>; PathList::ALL.len()],
}

impl Buffer {
    pub fn count<B>(&mut self, site: &SiteName, who: &Identity, path: &str, reply: &Response<B>) {
        let counts = match self.sites.get_mut(site) {
            Some(counts) => counts,
            None => self.sites.entry(site.clone()).or_default(),
        };
        counts.requests[StatusClass::of(reply.status().as_u16()) as usize] += 1;

        let mut has_room_for = |bytes| {
            let has_room = self.bytes < MAX_BYTES;
            if has_room {
                self.bytes += bytes;
            } else {
                self.overflows += 1;
            }
            has_room
        };
        if !matches!(who, Identity::Anonymous) {
            let hash = |identity: &Identity| self.hasher.hash_one(key(identity));
            if let Some((_, count)) =
                counts.visitors.find_mut(hash(who), |(known, _)| key(known) == key(who))
            {
                *count += 1;
            } else if has_room_for(BYTES_PER_VISITOR) {
                counts.visitors.insert_unique(hash(who), (who.clone(), 1), |(who, _)| hash(who));
            }
        }
        if let Some(list) = list_for(path, reply) {
            let paths = &mut counts.paths[list as usize];
            if let Some(count) = paths.get_mut(path) {
                *count += 1;
            } else if path.len() > MAX_PATH_BYTES {
                self.overlong_paths += 1;
            } else if has_room_for(BYTES_PER_PATH + path.len()) {
                paths.insert(path.to_owned(), 1);
            }
        }
    }
}

/// Identifies a visitor and their device. Groups and pictures would only be slower to compare.
fn key(identity: &Identity) -> (Option<&str>, Option<&str>, &[String]) {
    let login = identity.user().map(|user| &*user.login);
    (identity.device().map(|device| &*device.name), login, identity.tags())
}

/// Assets, redirects and refusals are on neither list.
fn list_for<B>(path: &str, reply: &Response<B>) -> Option<PathList> {
    let is_page = match reply.status() {
        StatusCode::NOT_FOUND => return Some(PathList::Missing),
        StatusCode::OK => reply.headers().get(CONTENT_TYPE).is_some_and(|media| {
            let media = media.as_bytes();
            media.starts_with(b"text/html") || media.starts_with(b"application/xhtml")
        }),
        // This reply has no type to go by.
        StatusCode::NOT_MODIFIED => is_named_like_a_page(path),
        _ => false,
    };
    is_page.then_some(PathList::Pages)
}

pub fn is_named_like_a_page(path: &str) -> bool {
    let name = path.rsplit('/').next().unwrap_or(path);
    name.rsplit_once('.').is_none_or(|(_, extension)| {
        ["html", "htm", "xhtml"].iter().any(|page| extension.eq_ignore_ascii_case(page))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_paths_takes_bounded_room_and_still_counts() {
        let (mut buffer, site) = (Buffer::default(), "docs".parse().unwrap());
        let missing = Response::builder().status(404).body(()).unwrap();
        for number in 0..5000 {
            buffer.count(&site, &Identity::Anonymous, &format!("/{number:01000}"), &missing);
        }
        let counts = &buffer.sites[&site];
        let kept = counts.paths[PathList::Missing as usize].len();
        assert!((1900..2100).contains(&kept), "{kept}");
        assert_eq!(buffer.overflows, 5000 - kept as u64);
        assert_eq!(counts.requests[StatusClass::ClientError as usize], 5000);
    }
}
