//! The query parameter `range`, which analytics and the webhook log share.

use jiff::Timestamp;
use serde::Deserialize;
use utoipa::IntoParams;

use crate::activity::TimeRange;
use crate::control::page::{NavLink, Page};
use crate::web::HttpError;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct RangeQuery {
    /// `all`, or an ISO 8601 duration of up to ten years, such as `P7D`. Any other value means `PT24H`.
    range: Option<String>,
}

impl RangeQuery {
    pub fn range(&self) -> Result<TimeRange, HttpError> {
        TimeRange::parse(self.range.as_deref().unwrap_or_default(), Timestamp::now())
            .map_err(HttpError::bad_request)
    }
}

pub fn choices(page: &Page, current: &TimeRange) -> Vec<NavLink> {
    let ranges = [
        ("24 hours", "PT24H"),
        ("7 days", "P7D"),
        ("30 days", "P30D"),
        ("Year", "P1Y"),
        ("All", "all"),
    ];
    page.choices("range", current.name(), &ranges)
}
