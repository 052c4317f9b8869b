//! A short-lived cache of small responses to frequently repeated requests.
//!
//! A hit saves resolving the URL and building the headers. The caller's access is still checked, and
//! the visit is still counted. Each thread has its own shard, so that threads share no reference
//! counts, and each shard is cleared every second.

use std::cell::RefCell;
use std::hash::BuildHasher;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use axum::body::{HttpBody, to_bytes};
use axum::response::Response;
use bytes::Bytes;
use hashbrown::{HashMap, HashSet};
use http::header::{
    ACCEPT_ENCODING, IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE, IF_UNMODIFIED_SINCE,
    RANGE,
};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use thread_local::ThreadLocal;

use super::file;
use crate::access::VisitPermit;
use crate::routing::ROUTING_HEADERS;
use crate::store::LiveSite;
use crate::web::HttpError;

/// The request headers that sending a file depends on. A response depends on no others, apart from
/// [`ROUTING_HEADERS`].
static FILE_HEADERS: [HeaderName; 7] = [
    ACCEPT_ENCODING,
    IF_MATCH,
    IF_MODIFIED_SINCE,
    IF_NONE_MATCH,
    IF_RANGE,
    IF_UNMODIFIED_SINCE,
    RANGE,
];
const LIFETIME: Duration = Duration::from_secs(1);
const BYTES_PER_THREAD: usize = 2 << 20;
/// For a larger body, the saving is negligible compared with sending it.
const MAX_BODY_BYTES: usize = 64 << 10;

#[derive(Default)]
pub struct ResponseCache(ThreadLocal<RefCell<Shard>>);

/// Everything that determines a response, except the clock and the server's addresses. A change in
/// those can take up to [`LIFETIME`] to show.
pub struct CacheKey<'a> {
    pub permit: &'a VisitPermit,
    pub live: &'a Arc<LiveSite>,
    pub request: &'a Parts,
}

struct Shard {
    created: Instant,
    bytes: usize,
    /// Hashes of the keys seen so far. Most requests come only once, so only the second is cached.
    seen: HashSet<u64>,
    entries: HashMap<Vec<u8>, Entry>,
    /// A buffer for the key being looked up, reused to avoid an allocation.
    key: Vec<u8>,
}

struct Entry {
    status: StatusCode,
    headers: HeaderMap,
    body: Bytes,
    /// The key includes the snapshot's address. This stops a later snapshot from reusing it.
    _live: Weak<LiveSite>,
}

enum Lookup {
    Hit(Response),
    /// A miss for a key that was seen before, so the response is worth caching.
    RepeatedMiss {
        key: Vec<u8>,
    },
    Miss,
}

impl ResponseCache {
    /// An [`HttpError`] is never cached. `build`'s future is boxed, to keep this one small for hits.
    pub async fn get_or_build<F: Future<Output = Result<Response, HttpError>>>(
        &self,
        cache_key: CacheKey<'_>,
        build: impl FnOnce() -> F,
    ) -> F::Output {
        let lookup = self.shard().borrow_mut().look_up(&cache_key, Instant::now());
        match lookup {
            Lookup::Hit(response) => Ok(response),
            Lookup::Miss => Box::pin(build()).await,
            Lookup::RepeatedMiss { key } => {
                Box::pin(async { self.store(key, cache_key.live, build().await?).await }).await
            }
        }
    }

    async fn store(
        &self,
        key: Vec<u8>,
        live: &Arc<LiveSite>,
        response: Response,
    ) -> Result<Response, HttpError> {
        let is_small =
            response.body().size_hint().upper().is_some_and(|it| it <= MAX_BODY_BYTES as u64);
        // A range may come from a file on disk, which must be checked for damage on each read.
        if !is_small || response.status() == StatusCode::PARTIAL_CONTENT {
            return Ok(response);
        }
        let (head, body) = response.into_parts();
        let body = to_bytes(body, MAX_BODY_BYTES).await.map_err(HttpError::internal)?;
        let entry = Entry {
            status: head.status,
            headers: head.headers,
            // Copied, because all threads would contend for the reference count of the shared bytes.
            body: Bytes::copy_from_slice(&body),
            _live: Arc::downgrade(live),
        };
        let response = entry.response();
        self.shard().borrow_mut().insert(key, entry);
        Ok(response)
    }

    fn shard(&self) -> &RefCell<Shard> {
        self.0.get_or(|| RefCell::new(Shard::new(Instant::now())))
    }
}

impl CacheKey<'_> {
    /// The encoding is unambiguous, because no URL or header contains a line break.
    fn encode(&self, key: &mut Vec<u8>) {
        let Self { permit, live, request } = self;
        key.clear();
        key.extend(Arc::as_ptr(live).addr().to_ne_bytes());
        key.extend([permit.site_is_public(), permit.has_grant()].map(u8::from));
        let url = request.uri.path_and_query().map_or("", |url| url.as_str());
        for part in [request.method.as_str(), " ", url] {
            key.extend(part.as_bytes());
        }
        let is_read = |name| FILE_HEADERS.contains(name) || ROUTING_HEADERS.contains(name);
        for (name, value) in request.headers.iter().filter(|(name, _)| is_read(name)) {
            for part in [b"\n", name.as_str().as_bytes(), b":", value.as_bytes()] {
                key.extend(part);
            }
        }
    }
}

impl Shard {
    fn new(created: Instant) -> Self {
        Self { created, bytes: 0, seen: HashSet::new(), entries: HashMap::new(), key: Vec::new() }
    }

    fn look_up(&mut self, cache_key: &CacheKey, now: Instant) -> Lookup {
        if now > self.created + LIFETIME {
            *self = Self::new(now);
        }
        cache_key.encode(&mut self.key);
        if let Some(entry) = self.entries.get(&self.key) {
            Lookup::Hit(entry.response())
        } else if self.bytes >= BYTES_PER_THREAD {
            Lookup::Miss
        } else if self.seen.insert(self.seen.hasher().hash_one(&self.key)) {
            self.bytes += 2 * size_of::<u64>();
            Lookup::Miss
        } else {
            Lookup::RepeatedMiss { key: self.key.clone() }
        }
    }

    fn insert(&mut self, key: Vec<u8>, entry: Entry) {
        if self.bytes < BYTES_PER_THREAD {
            self.bytes += key.len() + entry.bytes();
            self.entries.insert(key, entry);
        }
    }
}

impl Entry {
    fn bytes(&self) -> usize {
        const PER_HEADER: usize = 256;
        let of_header = |(name, value): (&HeaderName, &HeaderValue)| {
            PER_HEADER + name.as_str().len() + value.len()
        };
        size_of::<Self>() + self.headers.iter().map(of_header).sum::<usize>() + self.body.len()
    }

    fn response(&self) -> Response {
        file::response(self.status, self.headers.clone(), self.body.clone().into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::testing::TestStore;

    #[test]
    fn a_shard_is_bounded_in_size_and_in_time() {
        let test = TestStore::keeping(1);
        test.deploy("docs", &[]);
        let (view, start) = (test.view("docs"), Instant::now());
        let mut shard = Shard::new(start);
        let mut is_cached = |page: usize, now| {
            let (request, ()) =
                http::Request::get(format!("/{page}")).body(()).unwrap().into_parts();
            match shard.look_up(
                &CacheKey { permit: view.permit(), live: view.site(), request: &request },
                now,
            ) {
                Lookup::Hit(_) => return true,
                Lookup::Miss => {}
                Lookup::RepeatedMiss { key } => {
                    // A little over an eighth of the budget.
                    let headers = (0..1050).map(|_| (RANGE, HeaderValue::from(1))).collect();
                    let (status, body) = (StatusCode::OK, Bytes::new());
                    shard.insert(key, Entry { status, headers, body, _live: Weak::new() });
                }
            }
            false
        };
        let kept = (0..100).filter(|&page| [(); 3].map(|()| is_cached(page, start))[2]).count();
        assert_eq!(kept, 8);
        assert!(is_cached(0, start + LIFETIME));
        assert!(!is_cached(0, start + 2 * LIFETIME));
    }
}
