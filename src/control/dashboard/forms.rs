//! The routes behind the dashboard's buttons. They repeat routes of `/deploy/`, because an HTML form
//! cannot send DELETE, and needs a redirect in response.

use axum::extract::Form;
use axum::extract::rejection::FormRejection;
use axum::response::Redirect;
use serde::Deserialize;
use utoipa::ToSchema;

use crate::control::App;
use crate::control::extract::{Id, Site};
use crate::control::page::Flash;
use crate::web::{CurrentCaller, HttpError};

#[derive(Deserialize, ToSchema)]
pub struct Confirmation {
    /// The site's name.
    confirm: String,
}

/// Make a deployment live
///
/// Needs `deploy`.
#[utoipa::path(
    post, path = "/sites/{site}/deployments/{id}/activate", tag = "Forms", operation_id = "activate_by_form",
    params(("site" = String, Path), ("id" = String, Path)),
    responses((status = 303, description = "Activated. Redirects to the site's page")),
)]
pub async fn activate(
    app: App,
    caller: CurrentCaller,
    Site(site): Site,
    Id(id): Id,
) -> Result<Redirect, HttpError> {
    let permit = caller.may_deploy(&site)?;
    let was_public = app.store.catalog.is_public(&site);
    app.publisher.activate(permit, id).await?;
    let became_public = !was_public && app.store.catalog.is_public(&site);
    let flash = if became_public { Flash::MadePublic } else { Flash::Activated };
    Ok(flash.redirect(&format!("/sites/{site}")))
}

/// Delete a deployment
///
/// Needs `deploy`.
#[utoipa::path(
    post, path = "/sites/{site}/deployments/{id}/delete", tag = "Forms", operation_id = "delete_deployment_by_form",
    params(("site" = String, Path), ("id" = String, Path)),
    responses((status = 303, description = "Deleted. Redirects to the site's history")),
)]
pub async fn delete_deployment(
    app: App,
    caller: CurrentCaller,
    Site(site): Site,
    Id(id): Id,
) -> Result<Redirect, HttpError> {
    app.publisher.delete_deployment(caller.may_deploy(&site)?, id).await?;
    Ok(Flash::DeploymentDeleted.redirect(&format!("/sites/{site}/deployments")))
}

/// Delete all deployments but the live one
///
/// Needs `deploy`.
#[utoipa::path(
    post, path = "/sites/{site}/prune", tag = "Forms", operation_id = "delete_inactive_by_form",
    params(("site" = String, Path)),
    responses((status = 303, description = "Deleted. Redirects to the site's history")),
)]
pub async fn delete_inactive(
    app: App,
    caller: CurrentCaller,
    Site(site): Site,
) -> Result<Redirect, HttpError> {
    app.publisher.delete_inactive(caller.may_deploy(&site)?).await?;
    Ok(Flash::Pruned.redirect(&format!("/sites/{site}/deployments")))
}

/// Delete a site
///
/// Needs `admin`.
#[utoipa::path(
    post, path = "/sites/{site}/delete", tag = "Forms", operation_id = "delete_site_by_form",
    params(("site" = String, Path)),
    request_body(content = Confirmation, content_type = "application/x-www-form-urlencoded"),
    responses((status = 303, description = "Deleted. Redirects to the list of sites")),
)]
pub async fn delete_site(
    app: App,
    caller: CurrentCaller,
    Site(site): Site,
    form: Result<Form<Confirmation>, FormRejection>,
) -> Result<Redirect, HttpError> {
    let permit = caller.may_administer(&site)?;
    if !form.is_ok_and(|form| form.confirm.trim() == site.as_str()) {
        return Err(HttpError::bad_request(format!(
            "nothing was deleted: to confirm, type the site's name, {site}"
        )));
    }
    app.publisher.delete_site(permit).await?;
    Ok(Flash::SiteDeleted.redirect("/sites"))
}
