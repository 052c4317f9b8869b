//! Limits and timeouts for connections. The manual lists these values for operators.

use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// How long requests may take to finish during shutdown.
pub const STOP_GRACE: Duration = Duration::from_secs(20);

/// How long a closed site stays on the tailnet to finish its responses.
pub const CLOSE_GRACE: Duration = Duration::from_mins(10);

/// The maximum combined size of a request's URL and headers.
pub const HEAD_BYTES: usize = 64 * 1024;

/// The maximum number of concurrent requests on one HTTP/2 connection.
pub const MAX_STREAMS: u32 = 250;

#[derive(Clone, Copy)]
pub struct Limits {
    /// The maximum number of open connections. Each device or Service has its own count, so that
    /// load on one site cannot block the others.
    pub connections: usize,
    /// The timeout for the PROXY header and TLS handshake, and again for the first request's
    /// headers.
    pub handshake: Duration,
    /// The timeout for a client to send the next request's headers, or to read more of a response.
    pub idle: Duration,
    /// How long to discard a request body that the handler did not read.
    pub discard: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: 10_000,
            handshake: Duration::from_secs(10),
            idle: Duration::from_mins(1),
            discard: Duration::from_secs(30),
        }
    }
}

/// The usual soft limit of 1,024 open files (256 on macOS) is far below the connection limit.
pub fn raise_file_limit() {
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    // macOS reports no hard limit, yet refuses more than `OPEN_MAX`.
    let wanted = maximum.unwrap_or(10_240);
    if current.is_some_and(|current| current < wanted)
        && let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), maximum })
    {
        tracing::debug!("cannot raise the limit on open files: {error}");
    }
}
