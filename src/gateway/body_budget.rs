//! Buffers the request bodies that have to be parsed whole. All of them share one memory budget.

use std::time::Duration;

use axum::body::{Body, HttpBody};
use futures_util::StreamExt;
use http::StatusCode;
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::web::HttpError;

const TOTAL_BYTES: usize = 256 << 20;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();
const READ_TIMEOUT: Duration = Duration::from_mins(2);

/// The memory that rmcp's copies of one JSON value take, even if the value is only `0`.
const BYTES_PER_VALUE: usize = 256;
const MAX_VALUES: usize = 100_000;

pub struct BodyBudget(Semaphore);

impl Default for BodyBudget {
    fn default() -> Self {
        Self(Semaphore::new(TOTAL_BYTES))
    }
}

impl BodyBudget {
    /// The bytes count against the budget until the returned semaphore permit is dropped.
    pub async fn read(
        &self,
        body: Body,
        limit: usize,
    ) -> Result<(Vec<u8>, SemaphorePermit<'_>), HttpError> {
        tokio::time::timeout(READ_TIMEOUT, self.collect(body, limit)).await.map_err(|_| {
            let message = format!("the request did not arrive within {} s", READ_TIMEOUT.as_secs());
            HttpError::new(StatusCode::REQUEST_TIMEOUT, message)
        })?
    }

    /// Like [`Self::read`], and also reserves memory for the parsed JSON, by its number of values.
    pub async fn read_json(
        &self,
        body: Body,
        limit: usize,
    ) -> Result<(Vec<u8>, SemaphorePermit<'_>), HttpError> {
        let (json, mut reservation) = self.read(body, limit).await?;
        let values = count_values(&json);
        if values > MAX_VALUES {
            let message = format!(
                "the request is over the limit of {MAX_VALUES} JSON values; send long data as a string"
            );
            return Err(HttpError::new(StatusCode::PAYLOAD_TOO_LARGE, message));
        }
        reservation.merge(self.reserve(values * BYTES_PER_VALUE)?);
        Ok((json, reservation))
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
        let (mut bytes, mut reservation, mut chunks) =
            (Vec::new(), self.reserve(0)?, body.into_data_stream());
        while let Some(chunk) = chunks.next().await {
            let chunk = chunk.map_err(|_| HttpError::bad_request("the request broke off"))?;
            if bytes.len() + chunk.len() > limit {
                return Err(too_large());
            }
            reservation.merge(self.reserve(chunk.len())?);
            bytes.extend_from_slice(&chunk);
        }
        if bytes.starts_with(BYTE_ORDER_MARK) {
            bytes.drain(..BYTE_ORDER_MARK.len());
        }
        Ok((bytes, reservation))
    }

    fn reserve(&self, bytes: usize) -> Result<SemaphorePermit<'_>, HttpError> {
        self.0.try_acquire_many(bytes.try_into().unwrap_or(u32::MAX)).map_err(|_| {
            let message = format!(
                "requests in progress hold the limit of {} MiB; try again shortly",
                TOTAL_BYTES >> 20
            );
            HttpError::new(StatusCode::SERVICE_UNAVAILABLE, message)
        })
    }
}

/// An upper bound: each value in an array or an object follows an opening bracket or a comma.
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
