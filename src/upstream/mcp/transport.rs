//! A session's HTTP transport. rmcp's own transport sets its headers once, when the session starts, but
//! a token can be refreshed during a session.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::{StreamExt, future};
use http::{HeaderName, HeaderValue};
use parking_lot::Mutex;
use rmcp::ServiceError;
use rmcp::model::{ClientJsonRpcMessage, ErrorCode, JsonRpcError, JsonRpcMessage, RequestId};
use rmcp::service::ClientInitializeError;
use rmcp::transport::common::client_side_sse::BoxedSseResponse;
use rmcp::transport::streamable_http_client::{
    StreamableHttpClient, StreamableHttpClientTransportConfig, StreamableHttpError,
    StreamableHttpPostResponse, StreamableHttpResponseLimits,
};
use rmcp::transport::{DynamicTransportError, StreamableHttpClientTransport};
use serde::Deserialize;
use serde::de::IgnoredAny;
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::config::upstreams::{Connector, Credential};
use crate::upstream::UpstreamError;
use crate::upstream::client::{credential_header, url_with_credential};

pub const MAX_RESPONSE_BYTES: usize = 8 << 20;

/// A server can put its own requests, such as pings, in a response stream. rmcp queues an answer to
/// each, without any limit.
const MAX_SERVER_REQUESTS_PER_RESPONSE: usize = 100;

#[derive(Clone)]
pub struct Transport {
    client: reqwest::Client,
    credential: Arc<Mutex<Option<Credential>>>,
    cancel: CancellationToken,
}

type Headers = HashMap<HeaderName, HeaderValue>;
type PostResponse = StreamableHttpPostResponse;
type TransportError = StreamableHttpError<reqwest::Error>;

impl Transport {
    pub fn new(client: reqwest::Client, credential: Option<Credential>) -> Self {
        Self {
            client,
            credential: Arc::new(Mutex::new(credential)),
            cancel: CancellationToken::new(),
        }
    }

    /// rmcp never abandons a handshake, so one with an unresponsive server would hold its connection forever.
    pub fn cancel_on_drop(&self) -> DropGuard {
        self.cancel.clone().drop_guard()
    }

    pub fn connect(&self, connector: &Connector) -> StreamableHttpClientTransport<Self> {
        let url = url_with_credential(self.credential.lock().as_ref(), connector.url.clone());
        // `ConcurrencyLimits` is the only limit on concurrent requests.
        let config = StreamableHttpClientTransportConfig::with_uri(url.as_str())
            .max_concurrent_requests(usize::MAX);
        StreamableHttpClientTransport::with_client(self.clone(), config)
    }

    pub fn credential(&self) -> Option<Credential> {
        self.credential.lock().clone()
    }

    pub fn set_credential(&self, credential: Option<Credential>) {
        *self.credential.lock() = credential;
    }

    fn with_credential(&self, mut headers: Headers) -> Headers {
        headers.extend(credential_header(self.credential.lock().as_ref()));
        headers
    }

    fn limit_stream(&self, events: BoxedSseResponse) -> BoxedSseResponse {
        let mut requests = 0;
        let events = events.take_while(move |event| {
            let data = event.as_ref().ok().and_then(|event| event.data.as_deref());
            requests += usize::from(data.is_some_and(is_request));
            future::ready(requests <= MAX_SERVER_REQUESTS_PER_RESPONSE)
        });
        events.take_until(self.cancel.clone().cancelled_owned()).boxed()
    }
}

impl StreamableHttpClient for Transport {
    type Error = reqwest::Error;

    async fn post_message(
        &self,
        uri: Arc<str>,
        message: ClientJsonRpcMessage,
        session: Option<Arc<str>>,
        _: Option<String>,
        headers: Headers,
    ) -> Result<PostResponse, TransportError> {
        let mut limits = StreamableHttpResponseLimits::default();
        (limits.max_json_response_size, limits.max_sse_event_size) =
            (MAX_RESPONSE_BYTES, MAX_RESPONSE_BYTES);
        let (has_session, headers) = (session.is_some(), self.with_credential(headers));
        let request_id = match &message {
            JsonRpcMessage::Request(request) => Some(request.id.clone()),
            _ => None,
        };
        let post = self
            .client
            .post_message_with_response_limits(uri, message, session, None, headers, limits);
        let response = self.cancel.run_until_cancelled(post).await;
        match (response.ok_or(TransportError::TransportChannelClosed)??, request_id) {
            (PostResponse::Sse(events, session), _) => {
                Ok(PostResponse::Sse(self.limit_stream(events), session))
            }
            (
                PostResponse::Json(JsonRpcMessage::Error(mut rejection), session),
                Some(request_id),
            ) => {
                if has_session && is_session_lost(&rejection, &request_id) {
                    return Err(TransportError::SessionExpired);
                }
                // A server that rejects a request without parsing it sends no id, and rmcp would keep waiting.
                rejection.id = Some(request_id);
                Ok(PostResponse::Json(JsonRpcMessage::Error(rejection), session))
            }
            (PostResponse::Accepted, Some(_)) => Err(TransportError::UnexpectedContentType(None)),
            (response, _) => Ok(response),
        }
    }

    async fn delete_session(
        &self,
        uri: Arc<str>,
        session: Arc<str>,
        _: Option<String>,
        headers: Headers,
    ) -> Result<(), TransportError> {
        self.client.delete_session(uri, session, None, self.with_credential(headers)).await
    }

    /// Only resumes an interrupted response. We cannot forward a server's notifications to our clients,
    /// so we do not open a stream for them.
    async fn get_stream(
        &self,
        uri: Arc<str>,
        session: Option<Arc<str>>,
        last_event: Option<String>,
        _: Option<String>,
        headers: Headers,
    ) -> Result<BoxedSseResponse, TransportError> {
        if last_event.is_none() {
            return Err(TransportError::ServerDoesNotSupportSse);
        }
        let headers = self.with_credential(headers);
        let get = self.client.get_stream_with_max_sse_event_size(
            uri,
            session,
            last_event,
            None,
            headers,
            MAX_RESPONSE_BYTES,
        );
        Ok(self.limit_stream(get.await?))
    }
}

/// After a restart, many servers answer an old session with an error instead of the prescribed 404.
fn is_session_lost(rejection: &JsonRpcError, request_id: &RequestId) -> bool {
    let text = rejection.error.message.to_ascii_lowercase();
    if rejection.id.as_ref() == Some(request_id) {
        rejection.error.code == ErrorCode(-32000) && text.contains("session id")
    } else {
        text.contains("session") || text.contains("not initialized")
    }
}

fn is_request(message: &str) -> bool {
    #[derive(Deserialize)]
    struct Envelope {
        id: Option<IgnoredAny>,
        method: Option<IgnoredAny>,
    }
    serde_json::from_str(message).is_ok_and(|Envelope { id, method }| id.and(method).is_some())
}

impl From<ServiceError> for UpstreamError {
    fn from(error: ServiceError) -> Self {
        match error {
            ServiceError::McpError(error) => Self::JsonRpc(error),
            ServiceError::TransportSend(error) => from_transport_error(&error),
            ServiceError::TransportClosed => Self::Truncated(MAX_RESPONSE_BYTES),
            _ => Self::NotMcp,
        }
    }
}

impl From<ClientInitializeError> for UpstreamError {
    fn from(error: ClientInitializeError) -> Self {
        match error {
            ClientInitializeError::JsonRpcError(error) => Self::JsonRpc(error),
            ClientInitializeError::TransportError { error, .. } => from_transport_error(&error),
            ClientInitializeError::ConnectionClosed(_) => Self::Truncated(MAX_RESPONSE_BYTES),
            _ => Self::NotMcp,
        }
    }
}

/// Copies no text from the server's response, which may quote our credential.
fn from_transport_error(error: &DynamicTransportError) -> UpstreamError {
    match error.error.downcast_ref::<TransportError>() {
        Some(TransportError::Client(error)) => error.into(),
        Some(TransportError::AuthRequired(_)) => UpstreamError::Unauthorized,
        Some(TransportError::InsufficientScope(_)) => UpstreamError::Status(403),
        Some(TransportError::SessionExpired) => UpstreamError::Status(404),
        Some(TransportError::HttpStatus(error)) => UpstreamError::Status(error.status),
        Some(TransportError::ResponseBodyTooLarge { max_size }) => {
            UpstreamError::TooLarge(*max_size)
        }
        Some(TransportError::UnexpectedContentType(_) | TransportError::Deserialize(_)) => {
            UpstreamError::NotMcp
        }
        // rmcp gives the other statuses only as text: "HTTP 401 Unauthorized: …".
        Some(TransportError::UnexpectedServerResponse(text)) => {
            match text.strip_prefix("HTTP ").and_then(|rest| rest.get(..3)?.parse().ok()) {
                Some(401) => UpstreamError::Unauthorized,
                Some(status) => UpstreamError::Status(status),
                None => UpstreamError::NotMcp,
            }
        }
        _ => UpstreamError::Truncated(MAX_RESPONSE_BYTES),
    }
}
