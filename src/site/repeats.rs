//! Answers a request that keeps coming with a copy of the response that it got a moment ago.
//!
//! The caller is admitted and counted each time. What is spared is resolving the URL and writing the headers.
//! Each thread remembers for itself, so that threads share no counters, and forgets everything each second.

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
use super::resolve::FETCH_DESTINATION;
use crate::access::VisitPermit;
use crate::routing::CONDITION_HEADERS;
use crate::store::LiveSite;
use crate::web::HttpError;

/// With those that rules ask about, every request header that a site's response can depend on.
static HEADERS_READ: [HeaderName; 8] = [
    ACCEPT_ENCODING,
    IF_MATCH,
    IF_MODIFIED_SINCE,
    IF_NONE_MATCH,
    IF_RANGE,
    IF_UNMODIFIED_SINCE,
    RANGE,
    FETCH_DESTINATION,
];
const LIFETIME: Duration = Duration::from_secs(1);
const BYTES_PER_THREAD: usize = 2 << 20;
/// Beside sending a larger one, the saving is too small to see.
const LARGEST_BODY: usize = 64 << 10;

#[derive(Default)]
pub struct Repeats(ThreadLocal<RefCell<Memory>>);

/// All that decides the response, but for the clock and the server's addresses. Those may lag by [`LIFETIME`].
pub struct Question<'a> {
    pub permit: &'a VisitPermit,
    pub live: &'a Arc<LiveSite>,
    pub request: &'a Parts,
}

struct Memory {
    since: Instant,
    bytes: usize,
    /// Hashes of keys. Most requests come only once, and are not worth a copy.
    seen: HashSet<u64>,
    copies: HashMap<Vec<u8>, Copied>,
    /// The key being looked up, here to spare an allocation.
    key: Vec<u8>,
}

struct Copied {
    status: StatusCode,
    headers: HeaderMap,
    body: Bytes,
    /// The key has the snapshot's address. This keeps a later snapshot from getting the same one.
    _live: Weak<LiveSite>,
}

enum Recalled {
    Copy(Response),
    SeenBefore { key: Vec<u8> },
    Nothing,
}

impl Repeats {
    /// A [`HttpError`] is never copied. The work is boxed, so that a repeat does not carry its weight.
    pub async fn answer<F: Future<Output = Result<Response, HttpError>>>(
        &self,
        question: Question<'_>,
        work_out: impl FnOnce() -> F,
    ) -> F::Output {
        let recalled = self.memory().borrow_mut().recall(&question, Instant::now());
        match recalled {
            Recalled::Copy(response) => Ok(response),
            Recalled::Nothing => Box::pin(work_out()).await,
            Recalled::SeenBefore { key } => {
                Box::pin(async { self.keep(key, question.live, work_out().await?).await }).await
            }
        }
    }

    async fn keep(
        &self,
        key: Vec<u8>,
        live: &Arc<LiveSite>,
        response: Response,
    ) -> Result<Response, HttpError> {
        let is_small =
            response.body().size_hint().upper().is_some_and(|it| it <= LARGEST_BODY as u64);
        // A part may come from a file on disk, which is checked for damage at each read.
        if !is_small || response.status() == StatusCode::PARTIAL_CONTENT {
            return Ok(response);
        }
        let (head, body) = response.into_parts();
        let body = to_bytes(body, LARGEST_BODY).await.map_err(HttpError::internal)?;
        let copied = Copied {
            status: head.status,
            headers: head.headers,
            // The cache's own copy has a counter that all threads would fight over.
            body: Bytes::copy_from_slice(&body),
            _live: Arc::downgrade(live),
        };
        let response = copied.response();
        self.memory().borrow_mut().keep(key, copied);
        Ok(response)
    }

    fn memory(&self) -> &RefCell<Memory> {
        self.0.get_or(|| RefCell::new(Memory::new(Instant::now())))
    }
}

impl Question<'_> {
    /// No URL or header has a line break, so different questions have different keys.
    fn write_key(&self, key: &mut Vec<u8>) {
        let Self { permit, live, request } = self;
        key.clear();
        key.extend(Arc::as_ptr(live).addr().to_ne_bytes());
        key.extend([permit.site_is_public(), permit.has_grant()].map(u8::from));
        let url = request.uri.path_and_query().map_or("", |url| url.as_str());
        for part in [request.method.as_str(), " ", url] {
            key.extend(part.as_bytes());
        }
        let is_read = |name| HEADERS_READ.contains(name) || CONDITION_HEADERS.contains(name);
        for (name, value) in request.headers.iter().filter(|(name, _)| is_read(name)) {
            for part in [b"\n", name.as_str().as_bytes(), b":", value.as_bytes()] {
                key.extend(part);
            }
        }
    }
}

impl Memory {
    fn new(since: Instant) -> Self {
        Self { since, bytes: 0, seen: HashSet::new(), copies: HashMap::new(), key: Vec::new() }
    }

    fn recall(&mut self, question: &Question, now: Instant) -> Recalled {
        if now > self.since + LIFETIME {
            *self = Self::new(now);
        }
        question.write_key(&mut self.key);
        if let Some(copied) = self.copies.get(&self.key) {
            Recalled::Copy(copied.response())
        } else if self.bytes >= BYTES_PER_THREAD {
            Recalled::Nothing
        } else if self.seen.insert(self.seen.hasher().hash_one(&self.key)) {
            self.bytes += 2 * size_of::<u64>();
            Recalled::Nothing
        } else {
            Recalled::SeenBefore { key: self.key.clone() }
        }
    }

    fn keep(&mut self, key: Vec<u8>, copied: Copied) {
        if self.bytes < BYTES_PER_THREAD {
            self.bytes += key.len() + copied.bytes();
            self.copies.insert(key, copied);
        }
    }
}

impl Copied {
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
    use crate::access::{Caller, Checker, Key};

    #[test]
    fn a_thread_keeps_only_so_much_and_only_so_long() {
        let (caller, site) =
            (Caller::local_operator(Key::<Caller>::default()), "docs".parse().unwrap());
        let permit = Checker::new("pages", Vec::new()).admit(&caller, &site, false).unwrap();
        let (live, start) = (Arc::default(), Instant::now());
        let mut memory = Memory::new(start);
        let mut is_copied = |page: usize, now| {
            let (request, ()) =
                http::Request::get(format!("/{page}")).body(()).unwrap().into_parts();
            match memory.recall(&Question { permit: &permit, live: &live, request: &request }, now)
            {
                Recalled::Copy(_) => return true,
                Recalled::Nothing => {}
                Recalled::SeenBefore { key } => {
                    // A little over an eighth of the room.
                    let headers = (0..1050).map(|_| (RANGE, HeaderValue::from(1))).collect();
                    let (status, body) = (StatusCode::OK, Bytes::new());
                    memory.keep(key, Copied { status, headers, body, _live: Weak::new() });
                }
            }
            false
        };
        let kept = (0..100).filter(|&page| [(); 3].map(|()| is_copied(page, start))[2]).count();
        assert_eq!(kept, 8);
        assert!(is_copied(0, start + LIFETIME));
        assert!(!is_copied(0, start + 2 * LIFETIME));
    }
}
