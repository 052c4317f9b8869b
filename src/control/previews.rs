//! Opening a deployment that is not live.

use axum::response::Redirect;
use http::StatusCode;

use super::App;
use super::extract::{Id, Site};
use crate::api::ErrorCode;
use crate::web::{CurrentCaller, HttpError};

/// Open a deployment that is not live
///
/// Needs `deploy`. Redirects to a URL that shows the deployment without making it live.
#[utoipa::path(
    get, path = "/sites/{site}/deployments/{id}/open", tag = "Deploy", operation_id = "open_deployment",
    params(("site" = String, Path), ("id" = String, Path)),
    responses((status = 303, description = "Redirects to the deployment")),
)]
pub async fn open(
    app: App,
    caller: CurrentCaller,
    Site(site): Site,
    Id(id): Id,
) -> Result<Redirect, HttpError> {
    let address = app.publisher.open_deployment(caller.may_deploy(&site)?, id).await?;
    if let Some(problem) = address.problem {
        let message = format!("the address for previews is not ready yet ({problem}); try again");
        return Err(HttpError::new(StatusCode::SERVICE_UNAVAILABLE, message)
            .with_code(ErrorCode::PreviewNotReady));
    }
    Ok(Redirect::to(&address.url.unwrap_or_default()))
}
