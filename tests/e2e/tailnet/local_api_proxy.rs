//! A proxy in front of a daemon's LocalAPI socket, which counts the calls and can delay some.

use std::io;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, copy_bidirectional};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::RwLock;

#[derive(Default)]
pub struct LocalApiProxy {
    /// The request line of each call.
    pub calls: Mutex<Vec<String>>,
    /// While a test holds this for writing, calls that change what is advertised wait.
    pub advertising: RwLock<()>,
}

impl LocalApiProxy {
    pub fn start(from: &Path, to: &Path) -> Arc<Self> {
        let (listener, daemon) = (UnixListener::bind(from).unwrap(), to.to_owned());
        let proxy = Arc::<Self>::default();
        let this = proxy.clone();
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                let daemon = UnixStream::connect(&daemon).await.unwrap();
                tokio::spawn(this.clone().forward(client, daemon));
            }
        });
        proxy
    }

    async fn forward(
        self: Arc<Self>,
        client: UnixStream,
        mut daemon: UnixStream,
    ) -> io::Result<()> {
        let (mut client, mut line) = (BufReader::new(client), String::new());
        client.read_line(&mut line).await?;
        self.calls.lock().push(line.clone());
        if line.starts_with("PATCH ") {
            drop(self.advertising.read().await);
        }
        daemon.write_all(line.as_bytes()).await?;
        copy_bidirectional(&mut client, &mut daemon).await.map(drop)
    }

    pub fn count(&self, words: &str) -> usize {
        self.calls.lock().iter().filter(|call| call.contains(words)).count()
    }
}
