//! Sends a stored file: negotiates the encoding, evaluates preconditions, and applies the range.

use std::io::Read;
use std::ops::Range;
use std::time::{Duration, SystemTime};

use axum::body::Body;
use axum::response::Response;
use bytes::Bytes;
use http::header::{
    ACCEPT_RANGES, CACHE_CONTROL, CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_RANGE, CONTENT_TYPE,
    ETAG, LAST_MODIFIED, LINK, RANGE, VARY,
};
use http::{HeaderMap, HeaderValue, StatusCode};

use super::conditional::{self, Evaluation, Validators};
use super::context::{Caching, RequestContext};
use super::encoding::{AcceptEncoding, COMPRESSED_SIZES, Encoding};
use super::fingerprint::{self, Confidence};
use super::{body, preload};
use crate::routing::{FileKind, MediaType};
use crate::store::{StoreError, StoredFile};

/// A precompressed copy of a file has the file's name plus one of these suffixes.
const PRECOMPRESSED: [(Encoding, &str); 2] = [(Encoding::Brotli, ".br"), (Encoding::Gzip, ".gz")];

pub struct FileResponse<'a> {
    pub path: &'a str,
    pub file: StoredFile<'a>,
    pub status: StatusCode,
    /// False for a file of a deployment that has been replaced.
    pub is_current: bool,
}

/// One encoding of a file.
#[derive(Clone, Copy)]
struct Variant<'a> {
    file: StoredFile<'a>,
    encoding: Option<Encoding>,
    /// Whether `file` holds the plain bytes, which we have to compress.
    needs_compression: bool,
}

impl<'a> FileResponse<'a> {
    pub async fn send(&self, context: &RequestContext<'a>) -> Result<Response, StoreError> {
        let media = MediaType::of(self.path);
        let mut headers = self.headers(context, media).await?;
        let mut variant = self.negotiate(context, media, &mut headers);
        let mut evaluation = self.validate(context, variant, &mut headers);

        let mut compressed = None;
        if let (Evaluation::Whole, Some(encoding), true) =
            (&evaluation, variant.encoding, variant.needs_compression)
        {
            compressed = compress(self.file, encoding).await?;
            if compressed.is_none() {
                variant = Variant::plain(self.file);
                evaluation = self.validate(context, variant, &mut headers);
            }
        }

        let size = compressed.as_ref().map_or(variant.file.blob().size, |bytes| bytes.len() as u64);
        let (status, range) = match evaluation {
            Evaluation::Whole => (self.status, 0..size),
            Evaluation::Part(range) => {
                headers.insert(
                    CONTENT_RANGE,
                    ascii(format!("bytes {}-{}/{size}", range.start, range.end - 1)),
                );
                (StatusCode::PARTIAL_CONTENT, range)
            }
            Evaluation::NotModified => {
                return Ok(without_content(StatusCode::NOT_MODIFIED, headers));
            }
            Evaluation::PreconditionFailed => {
                return Ok(without_content(StatusCode::PRECONDITION_FAILED, headers));
            }
            Evaluation::Unsatisfiable => {
                headers.insert(CONTENT_RANGE, ascii(format!("bytes */{size}")));
                return Ok(without_content(StatusCode::RANGE_NOT_SATISFIABLE, headers));
            }
        };
        if let Some(encoding) = variant.encoding {
            headers.insert(CONTENT_ENCODING, HeaderValue::from_static(encoding.token()));
        }
        let body = match compressed {
            Some(bytes) => bytes.into(),
            None => read(context, variant.file, range, &mut headers).await?,
        };
        Ok(response(status, headers, body))
    }

    async fn headers(
        &self,
        context: &RequestContext<'_>,
        media: MediaType,
    ) -> Result<HeaderMap, StoreError> {
        let mut headers = HeaderMap::with_capacity(12);
        headers.insert(CONTENT_TYPE, HeaderValue::from_static(media.content_type));
        if media.kind == FileKind::Page {
            add_preload_links(self.file, &mut headers).await?;
        }
        // An old file that is sent on the strength of a grant may date from when the site was private.
        let public = context.view.permit().site_is_public()
            && (self.is_current || !context.view.permit().has_grant());
        // A rewritten URL is never immutable, because the next deploy can change the rule's target.
        let is_immutable = self.path == context.request.path
            && fingerprint::detect(self.path, media.kind) == Confidence::Certain;
        let caching = if is_immutable {
            Caching::Immutable { public }
        } else {
            Caching::Revalidate { public }
        };
        context.add_headers(&mut headers, self.status, Some(self.path), caching);
        Ok(headers)
    }

    fn negotiate(
        &self,
        context: &RequestContext<'a>,
        media: MediaType,
        headers: &mut HeaderMap,
    ) -> Variant<'a> {
        let plain = Variant::plain(self.file);
        if headers.contains_key(CONTENT_ENCODING) {
            return plain;
        }
        let precompressed = PRECOMPRESSED.map(|(encoding, suffix)| {
            let file = context
                .deployment
                .file(&[&self.path[1..], suffix].concat())
                .filter(|_| self.is_current)?;
            Some((encoding, Variant { file, encoding: Some(encoding), needs_compression: false }))
        });
        let is_text = media.compressible || headers.get(CONTENT_TYPE).is_some_and(is_declared_text);
        let on_the_fly = Encoding::ALL
            .into_iter()
            .filter(|_| is_text && COMPRESSED_SIZES.contains(&self.file.blob().size))
            .map(|encoding| {
                (encoding, Variant { encoding: Some(encoding), needs_compression: true, ..plain })
            });
        let mut offers = precompressed.into_iter().flatten().chain(on_the_fly).peekable();
        if offers.peek().is_none() {
            return plain;
        }
        headers.append(VARY, const { HeaderValue::from_static("Accept-Encoding") });
        if context.request.headers.contains_key(RANGE) {
            return plain;
        }
        AcceptEncoding::parse(context.request.headers)
            .best(offers)
            .map_or(plain, |(_, variant)| variant)
    }

    /// Sets the validators, and evaluates the request's conditions. An error page has no validators.
    fn validate(
        &self,
        context: &RequestContext,
        variant: Variant,
        headers: &mut HeaderMap,
    ) -> Evaluation {
        if self.status != StatusCode::OK {
            return Evaluation::Whole;
        }
        let modified = SystemTime::UNIX_EPOCH
            + Duration::from_secs(context.view.site().since().as_second().unsigned_abs());
        let etag = variant.etag();
        let evaluation = conditional::evaluate(
            context.request.headers,
            &Validators { etag: &etag, modified },
            variant.file.blob().size,
        );
        headers.insert(ETAG, etag);
        headers.insert(LAST_MODIFIED, ascii(httpdate::fmt_http_date(modified)));
        headers.insert(ACCEPT_RANGES, const { HeaderValue::from_static("bytes") });
        evaluation
    }
}

impl<'a> Variant<'a> {
    fn plain(file: StoredFile<'a>) -> Self {
        Self { file, encoding: None, needs_compression: false }
    }

    /// The first half of the content's hash, so that an unchanged file keeps its ETag across deploys.
    fn etag(self) -> HeaderValue {
        let mut digits = [0; 32];
        hex::encode_to_slice(&self.file.blob().hash.as_bytes()[..16], &mut digits)
            .expect("two hex digits per byte");
        let (dash, token) = self.encoding.map_or(("", ""), |encoding| ("-", encoding.token()));
        ascii([b"\"", &digits[..], dash.as_bytes(), token.as_bytes(), b"\""].concat())
    }
}

/// `None` if the compressed copy would be no smaller.
async fn compress(file: StoredFile<'_>, encoding: Encoding) -> Result<Option<Bytes>, StoreError> {
    let size = file.blob().size;
    let make = move |plain: &mut dyn Read| {
        Ok(Some(encoding.compress(plain, size)?)
            .filter(|compressed| (compressed.len() as u64) < size))
    };
    file.derive(encoding.token(), make).await
}

async fn add_preload_links(
    page: StoredFile<'_>,
    headers: &mut HeaderMap,
) -> Result<(), StoreError> {
    let scan = |html: &mut dyn Read| {
        Ok(Some(preload::links(html)?.into_bytes()).filter(|links| !links.is_empty()))
    };
    if let Some(links) = page.derive("preload", scan).await? {
        for link in links.split(|&byte| byte == b'\n') {
            headers.append(LINK, ascii(links.slice_ref(link)));
        }
    }
    Ok(())
}

async fn read(
    context: &RequestContext<'_>,
    file: StoredFile<'_>,
    range: Range<u64>,
    headers: &mut HeaderMap,
) -> Result<Body, StoreError> {
    if context.is_head {
        headers.insert(CONTENT_LENGTH, (range.end - range.start).into());
        return Ok(Body::empty());
    }
    Ok(body::of(file.read().await?, range))
}

/// Whether a `Content-Type` that the site set in `_headers` is a text type.
fn is_declared_text(content_type: &HeaderValue) -> bool {
    let essence = content_type.as_bytes().split(|&byte| byte == b';').next().unwrap_or_default();
    essence.starts_with(b"text/")
        || [&b"json"[..], b"+xml", b"/xml"].iter().any(|suffix| essence.ends_with(suffix))
}

fn without_content(status: StatusCode, mut headers: HeaderMap) -> Response {
    for name in [CONTENT_TYPE, CONTENT_ENCODING] {
        headers.remove(name);
    }
    if status != StatusCode::NOT_MODIFIED {
        headers.insert(CACHE_CONTROL, Caching::Never.header());
    }
    response(status, headers, Body::empty())
}

pub fn response(status: StatusCode, headers: HeaderMap, body: Body) -> Response {
    let mut response = Response::new(body);
    (*response.status_mut(), *response.headers_mut()) = (status, headers);
    response
}

fn ascii(text: impl Into<Bytes>) -> HeaderValue {
    HeaderValue::from_maybe_shared(text.into()).expect("printable ASCII is a valid header value")
}
