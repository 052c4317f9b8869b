//! The dashboard, without a browser.

mod forms;
mod frame;
mod json;
mod lists;
mod site;

use serde_json::Value;

/// One text field of each item of a JSON list, joined with spaces.
pub fn column(list: &Value, field: &str) -> String {
    let items = list.as_array().unwrap().iter();
    items.map(|item| item[field].as_str().unwrap()).collect::<Vec<_>>().join(" ")
}
