//! A response body from stored content. A file on disk is read in chunks, at the client's pace.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use axum::body::Body;
use bytes::Bytes;
use http_body::{Frame, SizeHint};
use tokio::task::JoinHandle;

use crate::store::BlobContent;

/// Large enough that switching to a blocking thread costs little compared with the copy.
const CHUNK_BYTES: u64 = 256 * 1024;

struct FileBody {
    file: Arc<File>,
    unsent: Range<u64>,
    reading: Option<JoinHandle<io::Result<Vec<u8>>>>,
}

/// `range` must lie within the content.
pub fn of(content: BlobContent, range: Range<u64>) -> Body {
    match content {
        BlobContent::Memory(bytes) => {
            bytes.slice(to_usize(range.start)..to_usize(range.end)).into()
        }
        BlobContent::File(file) => {
            Body::new(FileBody { file: Arc::new(file), unsent: range, reading: None })
        }
    }
}

impl http_body::Body for FileBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let Self { file, unsent, reading } = &mut *self;
        if unsent.is_empty() {
            return Poll::Ready(None);
        }
        let (offset, length) = (unsent.start, CHUNK_BYTES.min(unsent.end - unsent.start));
        let chunk = ready!(
            Pin::new(reading.get_or_insert_with(|| read(file.clone(), offset, length)))
                .poll(context)
        );
        *reading = None;
        unsent.start += length;
        Poll::Ready(Some(Ok(Frame::data(chunk??.into()))))
    }

    fn is_end_stream(&self) -> bool {
        self.unsent.is_empty()
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.unsent.end - self.unsent.start)
    }
}

fn read(file: Arc<File>, offset: u64, length: u64) -> JoinHandle<io::Result<Vec<u8>>> {
    tokio::task::spawn_blocking(move || {
        let mut chunk = vec![0; to_usize(length)];
        file.read_exact_at(&mut chunk, offset).map(|()| chunk)
    })
}

fn to_usize(size: u64) -> usize {
    usize::try_from(size).expect("a size in memory fits in usize")
}
