//! Extractors for path parameters and the query string, which reject invalid values with a 400.

use std::collections::HashMap;
use std::fmt::Display;
use std::str::FromStr;

use axum::extract::{FromRequestParts, Path};
use http::request::Parts;
use serde::de::DeserializeOwned;

use crate::api::ErrorCode;
use crate::names::{DeploymentId, SiteName};
use crate::web::HttpError;

/// The route's `{site}`.
pub struct Site(pub SiteName);

/// The route's `{id}`.
pub struct Id(pub DeploymentId);

/// The route's `{id}`, on the upload route, where it is the name of the uploaded file.
pub struct Filename(pub String);

/// The query string.
pub struct Query<T>(pub T);

impl<S: Send + Sync> FromRequestParts<S> for Site {
    type Rejection = HttpError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, HttpError> {
        let site = path_parameter(parts, "site").await;
        site.map(Self).map_err(|error| error.with_code(ErrorCode::InvalidSiteName))
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Id {
    type Rejection = HttpError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, HttpError> {
        path_parameter(parts, "id").await.map(Self)
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Filename {
    type Rejection = HttpError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, HttpError> {
        path_parameter(parts, "id").await.map(Self)
    }
}

impl<S: Send + Sync, T: DeserializeOwned> FromRequestParts<S> for Query<T> {
    type Rejection = HttpError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, HttpError> {
        axum::extract::Query::try_from_uri(&parts.uri)
            .map(|query| Self(query.0))
            .map_err(HttpError::bad_request)
    }
}

async fn path_parameter<T: FromStr<Err: Display>>(
    parts: &mut Parts,
    name: &str,
) -> Result<T, HttpError> {
    let Path(parameters) = Path::<HashMap<String, String>>::from_request_parts(parts, &())
        .await
        .map_err(HttpError::bad_request)?;
    parameters.get(name).map_or("", String::as_str).parse().map_err(HttpError::bad_request)
}
