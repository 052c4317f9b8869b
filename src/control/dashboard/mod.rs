//! The dashboard's pages and forms. Each page is also available as JSON.

mod analytics;
mod audit;
mod deployment;
mod deployments;
mod feeds;
mod files;
mod forms;
mod gateway;
mod new_site;
mod range;
mod settings;
mod site;
mod sites;
mod summary;
mod upload;
mod webhooks;

use std::sync::Arc;

use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::ControlState;

pub fn routes() -> OpenApiRouter<Arc<ControlState>> {
    OpenApiRouter::new()
        .routes(routes!(sites::home))
        .routes(routes!(sites::list, new_site::create))
        .routes(routes!(site::show))
        .routes(routes!(settings::show))
        .routes(routes!(deployments::all_sites))
        .routes(routes!(deployments::one_site, upload::receive))
        .routes(routes!(deployment::show))
        .routes(routes!(forms::activate))
        .routes(routes!(forms::delete_deployment))
        .routes(routes!(forms::delete_inactive))
        .routes(routes!(forms::delete_site))
        .routes(routes!(analytics::all_sites))
        .routes(routes!(analytics::one_site))
        .routes(routes!(analytics::purge))
        .routes(routes!(webhooks::all_sites))
        .routes(routes!(webhooks::one_site))
        .routes(routes!(webhooks::show))
        .routes(routes!(webhooks::retry))
        .routes(routes!(audit::all_sites))
        .routes(routes!(audit::one_site))
        .routes(routes!(feeds::all_sites))
        .routes(routes!(feeds::one_site))
        .routes(routes!(gateway::connectors))
        .routes(routes!(gateway::settings, gateway::save_settings))
}
