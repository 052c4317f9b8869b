//! A lingering close for connections that a daemon forwards.
//!
//! The daemon buffers megabytes of a response, and loses them if it is terminated or receives a
//! reset. So after TLS `close_notify`, shutdown waits for the client to close the connection. An
//! idle client may never do so, and the wait ends when even a slow client would have read
//! everything.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Instant, Sleep, sleep_until};

/// A slow client is assumed to read 50 kB a second.
const TIME_PER_BYTE: Duration = Duration::from_micros(20);
const LATENCY: Duration = Duration::from_secs(1);

pub struct LingeringStream<S> {
    stream: S,
    /// When a slow client will have read what was written so far.
    delivered_by: Instant,
    linger: Option<Pin<Box<Sleep>>>,
}

impl<S> LingeringStream<S> {
    pub fn new(stream: S) -> Self {
        Self { stream, delivered_by: Instant::now(), linger: None }
    }

    fn record_write(&mut self, write: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        if let Poll::Ready(Ok(bytes)) = write {
            let time = TIME_PER_BYTE * u32::try_from(bytes).unwrap_or(u32::MAX);
            self.delivered_by = self.delivered_by.max(Instant::now()) + time;
        }
        write
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for LingeringStream<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> AsyncWrite for LingeringStream<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        data: &[u8],
    ) -> Poll<io::Result<usize>> {
        let write = Pin::new(&mut self.stream).poll_write(cx, data);
        self.record_write(write)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        data: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let write = Pin::new(&mut self.stream).poll_write_vectored(cx, data);
        self.record_write(write)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Self { stream, delivered_by, linger } = &mut *self;
        let wait = linger.get_or_insert_with(|| Box::pin(sleep_until(*delivered_by + LATENCY)));
        let mut discarded = [0; 4096];
        while wait.as_mut().poll(cx).is_pending() {
            let mut discarded = ReadBuf::new(&mut discarded);
            ready!(Pin::new(&mut *stream).poll_read(cx, &mut discarded))?;
            if discarded.filled().is_empty() {
                break;
            }
        }
        Poll::Ready(Ok(()))
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncWriteExt, duplex};
    use tokio::time::sleep;

    use super::*;

    /// How many seconds a shutdown takes, `idle` seconds after 500 kB were written.
    async fn shutdown_time(idle: u64, client_hangs_up: bool) -> u64 {
        let (ours, client) = duplex(500_000);
        let mut connection = LingeringStream::new(ours);
        connection.write_all(&vec![0; 500_000]).await.unwrap();
        sleep(Duration::from_secs(idle)).await;

        let _open = (!client_hangs_up).then_some(client);
        let start = Instant::now();
        connection.shutdown().await.unwrap();
        start.elapsed().as_secs()
    }

    #[tokio::test(start_paused = true)]
    async fn shutting_down_waits_only_while_the_client_may_be_reading() {
        assert_eq!(shutdown_time(0, false).await, 11);
        assert_eq!(shutdown_time(4, false).await, 7);
        assert_eq!(shutdown_time(30, false).await, 0);
        assert_eq!(shutdown_time(0, true).await, 0);
    }
}
