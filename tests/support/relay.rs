//! A TCP relay in front of a server, which counts what clients send and can break their connections.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::io::{self, AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::sync::CancellationToken;

pub struct Relay {
    pub url: String,
    sent: Arc<AtomicUsize>,
    closed: CancellationToken,
}

impl Relay {
    /// Breaks the connection that carries byte number `break_at`, if there is one.
    pub async fn to(port: u16, break_at: Option<usize>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let sent = Arc::new(AtomicUsize::new(0));
        let closed = CancellationToken::new();
        let relay = Self { url, sent: sent.clone(), closed: closed.clone() };
        tokio::spawn(async move {
            while let Some(Ok((client, _))) = closed.run_until_cancelled(listener.accept()).await {
                tokio::spawn(carry(client, port, sent.clone(), break_at, closed.clone()));
            }
        });
        relay
    }

    /// Closes every client's connection and accepts no more. The connections to the server stay open.
    pub fn close(&self) {
        self.closed.cancel();
    }

    /// The bytes sent since the last call.
    pub fn take_count(&self) -> usize {
        self.sent.swap(0, Ordering::SeqCst)
    }
}

async fn carry(
    mut client: TcpStream,
    port: u16,
    sent: Arc<AtomicUsize>,
    break_at: Option<usize>,
    closed: CancellationToken,
) -> io::Result<()> {
    let mut server = TcpStream::connect(("127.0.0.1", port)).await?;
    let ((mut from_client, mut to_client), (mut from_server, mut to_server)) =
        (client.split(), server.split());
    let forward = async {
        let mut chunk = vec![0; 16 * 1024];
        loop {
            let length = from_client.read(&mut chunk).await?;
            let before = sent.fetch_add(length, Ordering::SeqCst);
            if length == 0 || break_at.is_some_and(|at| (before..before + length).contains(&at)) {
                return Ok(());
            }
            to_server.write_all(&chunk[..length]).await?;
        }
    };
    tokio::select! {
        outcome = forward => return outcome,
        outcome = io::copy(&mut from_server, &mut to_client) => return outcome.map(drop),
        () = closed.cancelled() => {}
    }
    drop(client);
    io::copy(&mut server, &mut io::sink()).await.map(drop)
}
