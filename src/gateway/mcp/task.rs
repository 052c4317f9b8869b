//! rmcp runs each request's handler in a task of its own, which the router's middleware does not cover.
//! These wrappers handle a panic in that task, and a client that disconnects.

use std::panic::AssertUnwindSafe;

use futures_util::FutureExt;
use rmcp::ErrorData;
use tokio_util::sync::CancellationToken;

use crate::upstream::UpstreamError;

/// rmcp sends no response for a handler that panics, so the client would wait forever.
pub async fn catch_panic<T>(work: impl Future<Output = T>) -> Result<T, ErrorData> {
    AssertUnwindSafe(work).catch_unwind().await.map_err(|_| {
        tracing::error!("an MCP handler panicked");
        ErrorData::internal_error(UpstreamError::Internal.to_string(), None)
    })
}

/// Like [`catch_panic`]. If the client disconnects, `work` is dropped, which also cancels it at the connector.
pub async fn until_cancelled<T>(
    cancel: &CancellationToken,
    work: impl Future<Output = Result<T, ErrorData>>,
) -> Result<T, ErrorData> {
    let result = catch_panic(cancel.run_until_cancelled(Box::pin(work))).await?;
    result.unwrap_or_else(|| Err(ErrorData::internal_error("the request was cancelled", None)))
}

#[cfg(test)]
mod tests {
    use rmcp::model::ErrorCode;

    use super::*;

    #[tokio::test]
    async fn a_panic_becomes_a_json_rpc_error_without_its_message() {
        let cancel = CancellationToken::new();
        let error = until_cancelled::<()>(&cancel, async { panic!("a secret") }).await.unwrap_err();
        assert_eq!(error.code, ErrorCode::INTERNAL_ERROR);
        assert_eq!(error.message, "internal error; the server's log has the cause");
    }
}
