//! Reads the request bodies that have to be parsed whole, within one budget of memory for all of them.

use std::time::Duration;

use axum::body::{Body, HttpBody};
use futures_util::StreamExt;
use http::StatusCode;
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::web::HttpError;

const TOTAL_BYTES: usize = 256 << 20;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();
const TIME_LIMIT: Duration = Duration::from_mins(2);

/// rmcp's copies of a JSON value take this much, even of one written as `0,`.
const BYTES_OF_A_VALUE: usize = 256;
const MAX_VALUES: usize = 100_000;

pub struct Budget(Semaphore);

impl Default for Budget {
    fn default() -> Self {
        Self(Semaphore::new(TOTAL_BYTES))
    }
}

impl Budget {
    /// The bytes count against the budget until the second value is dropped.
    pub async fn read(
        &self,
        body: Body,
        limit: usize,
    ) -> Result<(Vec<u8>, SemaphorePermit<'_>), HttpError> {
        tokio::time::timeout(TIME_LIMIT, self.collect(body, limit)).await.map_err(|_| {
            let message = format!("the request did not arrive within {} s", TIME_LIMIT.as_secs());
            HttpError::new(StatusCode::REQUEST_TIMEOUT, message)
        })?
    }

    /// For a body that becomes a tree, whose size goes by the number of its values.
    pub async fn read_for_parsing(
        &self,
        body: Body,
        limit: usize,
    ) -> Result<(Vec<u8>, SemaphorePermit<'_>), HttpError> {
        let (json, mut share) = self.read(body, limit).await?;
        let values = count_values(&json);
        if values > MAX_VALUES {
            let message = format!(
                "the request is over the limit of {MAX_VALUES} JSON values; send long data as a string"
            );
            return Err(HttpError::new(StatusCode::PAYLOAD_TOO_LARGE, message));
        }
        share.merge(self.take(values * BYTES_OF_A_VALUE)?);
        Ok((json, share))
    }

    async fn collect(
        &self,
        body: Body,
        limit: usize,
    ) -> Result<(Vec<u8>, SemaphorePermit<'_>), HttpError> {
        let too_large = || {
            let message = format!("the request is over the limit of {} MiB", limit >> 20);
            HttpError::new(StatusCode::PAYLOAD_TOO_LARGE, message)
        };
        if body.size_hint().lower() > limit as u64 {
            return Err(too_large());
        }
        let (mut bytes, mut share, mut chunks) =
            (Vec::new(), self.take(0)?, body.into_data_stream());
        while let Some(chunk) = chunks.next().await {
            let chunk = chunk.map_err(|_| HttpError::bad_request("the request broke off"))?;
            if bytes.len() + chunk.len() > limit {
                return Err(too_large());
            }
            share.merge(self.take(chunk.len())?);
            bytes.extend_from_slice(&chunk);
        }
        if bytes.starts_with(BYTE_ORDER_MARK) {
            bytes.drain(..BYTE_ORDER_MARK.len());
        }
        Ok((bytes, share))
    }

    fn take(&self, bytes: usize) -> Result<SemaphorePermit<'_>, HttpError> {
        self.0.try_acquire_many(bytes.try_into().unwrap_or(u32::MAX)).map_err(|_| {
            let message = format!(
                "requests in progress hold the limit of {} MiB; try again shortly",
                TOTAL_BYTES >> 20
            );
            HttpError::new(StatusCode::SERVICE_UNAVAILABLE, message)
        })
    }
}

/// Each value inside a list or an object comes after a bracket or a comma.
fn count_values(json: &[u8]) -> usize {
    let (mut bytes, mut is_in_string, mut count) = (json.iter(), false, 0);
    while let Some(byte) = bytes.next() {
        match byte {
            b'"' => is_in_string = !is_in_string,
            b'\\' => _ = bytes.next(),
            b'[' | b'{' | b',' if !is_in_string => count += 1,
            _ => {}
        }
    }
    count
}
