//! The JSON response. The types that it carries are in [`crate::api`].

use axum::response::{IntoResponse, Response};
use http::header::CONTENT_TYPE;
use serde::Serialize;

use crate::web::HttpError;

/// A response of compact JSON, with a final newline for terminals.
pub struct Json<T>(pub T);

impl<T: Serialize> IntoResponse for Json<T> {
    fn into_response(self) -> Response {
        match serde_json::to_string(&self.0) {
            Ok(json) => {
                ([(CONTENT_TYPE, "application/json")], escape_markup(&json) + "\n").into_response()
            }
            Err(error) => HttpError::internal(error).into_response(),
        }
    }
}

/// In JSON, `<`, `>` and `&` occur only inside strings. Escaping them keeps the reply harmless if it is
/// embedded in an HTML page.
fn escape_markup(json: &str) -> String {
    json.replace('<', "\\u003c").replace('>', "\\u003e").replace('&', "\\u0026")
}
