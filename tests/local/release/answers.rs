//! Replays the recorded requests and compares the answers.

use serde::Deserialize;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::json_fixture;
use crate::support::{Difference, Reply, TestServer, json_diff};

/// A recorded GET request, and the release's answer.
#[derive(Deserialize)]
pub struct Exchange {
    host: String,
    path: String,
    #[serde(rename = "as")]
    caller: Option<String>,
    /// `status`, the body as `json` or `sha256`, and some headers.
    answer: Value,
}

/// All requests of `section`, which is `folder` or `bucket`. Their order matters: the analytics are read
/// before the sites are visited.
pub fn all(section: &str) -> Vec<Exchange> {
    serde_json::from_value(json_fixture("answers.json")[section].take()).unwrap()
}

/// Only the requests to sites, without those to the control plane.
pub fn visits(section: &str) -> Vec<Exchange> {
    all(section).into_iter().filter(|exchange| exchange.host != "localhost").collect()
}

/// Everything recorded must still be there, with the same value. New fields are allowed.
pub async fn assert_same(pages: &TestServer, exchanges: &[Exchange]) {
    assert!(!exchanges.is_empty());
    let mut failures = Vec::new();
    for Exchange { host, path, caller, answer } in exchanges {
        let person = caller.as_deref().map_or_else(|| pages.operator(), |who| pages.person(who));
        let reply = person.call_host(&format!("{host}:{}", pages.port), "GET", path).await;
        let (mut expected, mut actual) = (with_port(answer, pages.port), as_recorded(&reply));
        remove_sparklines(&mut expected);
        remove_later_empty_days(&mut actual, &expected);
        for difference in json_diff(&expected, &actual) {
            if !matches!(difference, Difference::Added { .. }) {
                failures.push(format!("GET {host}{path}: {difference}"));
            }
        }
    }
    assert!(failures.is_empty(), "answers differ from the release's:\n{}", failures.join("\n"));
}

/// The reply in the shape of a recorded answer.
fn as_recorded(reply: &Reply) -> Value {
    let sha256 = hex::encode(Sha256::digest(&reply.body));
    let mut answer = json!({"status": reply.status, "sha256": sha256});
    answer["json"] = serde_json::from_slice(&reply.body).unwrap_or_else(|_| reply.text().into());
    for (name, value) in &reply.headers {
        answer[name.as_str()] = value.to_str().unwrap().into();
    }
    answer
}

/// A site's URL has the port that the server listens on.
fn with_port(answer: &Value, port: u16) -> Value {
    answer.to_string().replace(".localhost:8080/", &format!(".localhost:{port}/")).parse().unwrap()
}

/// A sparkline covers the last seven days, so the recorded visits move through it and then drop out.
fn remove_sparklines(answer: &mut Value) {
    let sites = answer.pointer_mut("/json/sites").and_then(Value::as_array_mut);
    for site in sites.into_iter().flatten() {
        site.as_object_mut().unwrap().remove("sparkline");
    }
}

/// A series for `range=all` runs until today, so it gains an empty entry for each day since the recording.
fn remove_later_empty_days(actual: &mut Value, recorded: &Value) {
    let is_empty = |day: &mut Value| {
        day.as_object().unwrap().iter().all(|(field, value)| field == "time" || value == 0)
    };
    for series in ["/json/time_series", "/json/status_time_series", "/json/latency"] {
        if let Some(Value::Array(recorded)) = recorded.pointer(series)
            && let Some(Value::Array(days)) = actual.pointer_mut(series)
        {
            while days.len() > recorded.len() && days.pop_if(is_empty).is_some() {}
        }
    }
}
