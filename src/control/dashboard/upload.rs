//! The upload form. Its file streams to the publisher, just as the body of a `PUT` does.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use axum::body::Body;
use axum::extract::Request;
use axum::response::{IntoResponse, Redirect, Response};
use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use http::header::CONTENT_TYPE;
use utoipa::ToSchema;

use crate::api::{ErrorCode, FormUploadReply};
use crate::control::App;
use crate::control::extract::Site;
use crate::control::json::Json;
use crate::control::page::{Flash, Page};
use crate::publish::Upload;
use crate::store::Notes;
use crate::upload::Hints;
use crate::web::{CurrentCaller, HttpError};

/// Limits the fields before the file, which are buffered in memory.
const MAX_PREAMBLE_BYTES: usize = 64 * 1024;

/// The file must be the last field.
#[derive(Default, ToSchema)]
struct UploadForm {
    message: Option<String>,
    /// `false` stores the deployment without making it live.
    activate: Option<String>,
    /// `false` keeps a top-level folder that contains everything else.
    strip: Option<String>,
    /// An archive, or one file.
    #[schema(value_type = String, format = Binary)]
    file: Body,
    #[schema(ignore)]
    filename: Option<String>,
}

/// Upload a site
///
/// Needs `deploy`, or `admin` if the site does not exist yet.
#[utoipa::path(
    post, path = "/sites/{site}/deployments", tag = "Forms", operation_id = "upload_by_form",
    params(("site" = String, Path)),
    request_body(content = UploadForm, content_type = "multipart/form-data"),
    responses(
        (status = 200, description = "Stored durably, when JSON is asked for", body = FormUploadReply),
        (status = 303, description = "Stored durably"),
    ),
)]
pub async fn receive(
    app: App,
    caller: CurrentCaller,
    page: Page,
    Site(site): Site,
    request: Request,
) -> Result<Response, HttpError> {
    let permit = caller.may_deploy(&site)?;
    let form = UploadForm::read(request).await?;
    let is_on = |flag: Option<String>| flag.as_deref() != Some("false");
    let upload = Upload {
        hints: Hints { filename: form.filename, markdown: false, strip: is_on(form.strip) },
        notes: Notes::new(form.message, None),
        activate: is_on(form.activate),
        preview: None,
    };
    let was_public = app.store.catalog.is_public(&site);
    let published =
        app.deployer.deploy(permit, caller.may_administer(&site), upload, form.file).await?;

    let location = if !published.subject.is_live {
        Flash::Stored.href(&format!("/sites/{site}/deployments/{}", published.subject.id))
    } else if !was_public && app.store.catalog.is_public(&site) {
        Flash::MadePublic.href(&format!("/sites/{site}"))
    } else {
        Flash::Deployed.href(&format!("/sites/{site}"))
    };
    if page.wants_json() {
        return Ok(Json(FormUploadReply { location }).into_response());
    }
    Ok(Redirect::to(&location).into_response())
}

impl UploadForm {
    /// Reads up to the start of the file.
    async fn read(request: Request) -> Result<Self, HttpError> {
        let content_type =
            request.headers().get(CONTENT_TYPE).and_then(|value| value.to_str().ok());
        let boundary =
            multer::parse_boundary(content_type.unwrap_or_default()).map_err(malformed)?;
        let file_has_begun = Arc::new(AtomicBool::new(false));
        let mut fields = multer::Multipart::new(chunks(request, file_has_begun.clone()), boundary);

        let mut form = Self::default();
        while let Some(field) = fields.next_field().await.map_err(malformed)? {
            let text = match field.name() {
                Some("message") => &mut form.message,
                Some("activate") => &mut form.activate,
                Some("strip") => &mut form.strip,
                // With no file chosen, a browser sends the field with an empty name.
                Some("file") if field.file_name() != Some("") => {
                    file_has_begun.store(true, Ordering::Relaxed);
                    form.filename = field.file_name().map(unescape_filename);
                    return Ok(Self { file: Body::from_stream(field), ..form });
                }
                _ => continue,
            };
            *text = Some(field.text().await.map_err(malformed)?);
        }
        Err(HttpError::bad_request("empty upload: choose an archive or a file to deploy")
            .with_code(ErrorCode::InvalidUpload))
    }
}

fn malformed(error: multer::Error) -> HttpError {
    let cause = match error {
        multer::Error::StreamReadFailed(cause) => cause,
        other => other.into(),
    };
    HttpError::bad_request(format!(
        "reading upload: {cause}; send a multipart form that ends with `file`"
    ))
    .with_code(ErrorCode::InvalidUpload)
}

/// `multer` buffers all the input that is ready until it finds a field. To bound that, this stream yields
/// between chunks, and fails if too much comes before the file. Yielding also stops `multer` from reporting
/// a truncated form when the first chunk and the end of the body arrive together.
fn chunks(
    request: Request,
    file_has_begun: Arc<AtomicBool>,
) -> impl Stream<Item = Result<Bytes, axum::Error>> {
    let mut bytes_read = 0;
    let paced = stream::unfold(request.into_body().into_data_stream(), async |mut body| {
        tokio::task::yield_now().await;
        Some((body.next().await?, body))
    });
    paced.map(move |chunk| {
        if bytes_read > MAX_PREAMBLE_BYTES && !file_has_begun.load(Ordering::Relaxed) {
            return Err(axum::Error::new("more than 64 KiB come before the file"));
        }
        chunk.inspect(|chunk| bytes_read += chunk.len())
    })
}

/// HTML's form encoding writes a quote in a file's name as `%22`, and leaves `%` itself alone.
fn unescape_filename(name: &str) -> String {
    name.replace("%22", "\"")
}
