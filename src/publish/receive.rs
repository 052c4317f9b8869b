//! Streams the body of an upload to disk.

use std::fs::File;
use std::io::Seek;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use futures_util::StreamExt;
use tokio::io::{AsyncWriteExt, BufWriter};

use super::PublishError;
use crate::config::ServerSettings;

const IDLE_TIMEOUT: Duration = Duration::from_mins(1);

/// Writes the body to `file`, and rewinds that.
pub async fn receive(
    body: Body,
    file: File,
    settings: &ServerSettings,
) -> Result<File, PublishError> {
    let check_size = |size| {
        if size > settings.max_upload_bytes() {
            Err(PublishError::TooLarge(settings.max_upload_mb))
        } else {
            Ok(())
        }
    };
    check_size(body.size_hint().lower())?;

    let mut writer = BufWriter::with_capacity(256 * 1024, tokio::fs::File::from_std(file));
    let mut chunks = body.into_data_stream();
    let mut size = 0;
    let stalled = |_| PublishError::Stalled(IDLE_TIMEOUT.as_secs());
    while let Some(chunk) =
        tokio::time::timeout(IDLE_TIMEOUT, chunks.next()).await.map_err(stalled)?
    {
        let chunk = chunk.map_err(|_| PublishError::BrokenOff)?;
        size += chunk.len() as u64;
        check_size(size)?;
        writer.write_all(&chunk).await?;
    }
    if size == 0 {
        return Err(PublishError::Empty);
    }
    writer.flush().await?;
    let mut file = writer.into_inner().into_std().await;
    file.rewind()?;
    Ok(file)
}

#[cfg(test)]
mod tests {
    use futures_util::stream;

    use super::*;
    use crate::config::Settings;

    #[tokio::test(start_paused = true)]
    async fn a_body_that_goes_quiet_is_given_up_after_a_minute() {
        let settings = Settings::parse("", "", &|_| None, None).unwrap().0.server;
        let body =
            Body::from_stream(stream::iter([std::io::Result::Ok("PK")]).chain(stream::pending()));
        let start = tokio::time::Instant::now();
        let error = receive(body, tempfile::tempfile().unwrap(), &settings).await.unwrap_err();
        assert!(matches!(error, PublishError::Stalled(60)), "{error}");
        assert_eq!(start.elapsed(), IDLE_TIMEOUT);
    }
}
