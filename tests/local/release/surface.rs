//! Nothing that the release offered has gone: routes, fields, flags, metrics, MCP tools and settings.

use std::collections::BTreeSet;

use serde_json::{Map, Value, json};

use super::json_fixture;
use crate::support::{Setup, Shell, TestServer};

/// These take any text, so no invalid value can show that the server reads them. Their keys are checked.
const FREE_TEXT_VARIABLES: [&str; 9] = [
    "TSPAGES_CAPABILITY",
    "TSPAGES_DATA_DIR",
    "TSPAGES_GRANTS_FILE",
    "TSPAGES_SOCKET",
    "TSPAGES_STATE_DIR",
    "TSPAGES_TAILSCALED",
    "TSPAGES_TLS_CERT",
    "TSPAGES_TLS_KEY",
    "TS_AUTHKEY",
];

type Names = BTreeSet<String>;

#[track_caller]
fn assert_none_gone(what: &str, released: &Names, current: &Names) {
    let gone: Vec<_> = released.difference(current).collect();
    assert!(gone.is_empty(), "these {what} of the release have gone: {gone:#?}");
}

fn names(list: &Value) -> Names {
    serde_json::from_value(list.clone()).unwrap()
}

fn surface(kind: &str) -> Value {
    json_fixture("answers.json")["surface"][kind].take()
}

/// Empty for anything but an object.
fn entries(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

/// For a loop of checks, which would pass if there were nothing to check.
fn recorded_entries(object: &Value) -> &Map<String, Value> {
    object.as_object().filter(|it| !it.is_empty()).expect("the recording lacks this section")
}

async fn served_description() -> Value {
    TestServer::start().await.operator().get("/openapi.json").await.assert_ok().json()
}

/// Each operation under its route, such as `get /sites/{}`. The names of path parameters may change.
fn operations(description: &Value) -> impl Iterator<Item = (String, &Value)> {
    entries(&description["paths"]).flat_map(|(path, item)| {
        let segments = path.split('/').map(|it| if it.starts_with('{') { "{}" } else { it });
        let path = segments.collect::<Vec<_>>().join("/");
        entries(item).map(move |(method, operation)| (format!("{method} {path}"), operation))
    })
}

/// Each query parameter, header and body field, such as `get /sites 200 .sites[].name`.
fn fields(description: &Value) -> Names {
    let mut found = Names::new();
    for (route, operation) in operations(description) {
        let parameters = operation["parameters"].as_array().into_iter().flatten();
        for parameter in parameters.filter(|parameter| parameter["in"] != "path") {
            let [place, name] = ["in", "name"].map(|key| parameter[key].as_str().unwrap());
            found.insert(format!("{route} {place} {name}"));
        }
        let responses = entries(&operation["responses"]).map(|(status, it)| (status.as_str(), it));
        for (label, body) in responses.chain([("request", &operation["requestBody"])]) {
            for (_, media) in entries(&resolve(description, body)["content"]) {
                add_fields(description, &media["schema"], &format!("{route} {label} "), &mut found);
            }
        }
    }
    found
}

/// Follows references, so that schemas may be renamed, split or inlined.
fn add_fields(description: &Value, schema: &Value, path: &str, found: &mut Names) {
    let schema = resolve(description, schema);
    for (name, property) in entries(&schema["properties"]) {
        let path = format!("{path}.{name}");
        add_fields(description, property, &path, found);
        found.insert(path);
    }
    for nested in ["items", "additionalProperties"].iter().filter_map(|key| schema.get(key)) {
        add_fields(description, nested, &format!("{path}[]"), found);
    }
    for part in
        ["allOf", "anyOf", "oneOf"].iter().filter_map(|key| schema[key].as_array()).flatten()
    {
        add_fields(description, part, path, found);
    }
}

fn resolve<'a>(description: &'a Value, value: &'a Value) -> &'a Value {
    value["$ref"].as_str().map_or(value, |target| {
        let found = description.pointer(target.trim_start_matches('#'));
        found.unwrap_or_else(|| panic!("the description has no {target}"))
    })
}

#[tokio::test]
async fn no_route_has_gone() {
    let routes = operations(&served_description().await).map(|(route, _)| route).collect();
    assert_none_gone("routes", &names(&surface("routes")), &routes);
}

#[tokio::test]
async fn no_field_or_parameter_has_gone() {
    let released = fields(&json_fixture("openapi.json"));
    assert!(released.contains("get /sites 200 .sites[].sparkline"), "{released:#?}");
    assert_none_gone("fields", &released, &fields(&served_description().await));
}

#[tokio::test]
async fn no_command_or_flag_has_gone() {
    for (command, released) in recorded_entries(&surface("flags")) {
        let output = Shell::new().run(&format!("{command} --help")).await.assert_ok();
        let help = output.stdout + &output.stderr;
        // A flag counts where it is defined, not where another flag's text mentions it.
        let flags = help
            .lines()
            .filter(|line| line.trim_start().starts_with('-'))
            .filter_map(|line| line.split([' ', '=', '[']).find(|word| word.starts_with("--")));
        let what = format!("flags of `tspages {command}`");
        assert_none_gone(&what, &names(released), &flags.map(String::from).collect());
    }
}

#[tokio::test]
async fn no_metric_has_gone_or_changed_its_type() {
    let pages = TestServer::start().await;
    let me = pages.operator();
    // Some series appear only with their first sample.
    me.deploy("docs", &[("index.html", "hello")]).await.assert_ok();
    me.visit("docs", "/").await.assert_ok();
    let metrics = me.get("/metrics").await.assert_ok().text();
    let series = metrics.lines().filter_map(|line| line.strip_prefix("# TYPE "));
    assert_none_gone("metrics", &names(&surface("series")), &series.map(String::from).collect());
}

#[tokio::test]
async fn no_mcp_tool_or_argument_has_gone() {
    let pages = TestServer::start().await;
    let request = json!({"jsonrpc": "2.0", "id": 1, "method": "tools/list"});
    let reply = pages.operator().call("POST", "/v1/mcp").json(&request).await.assert_ok().json();
    let tools = reply["result"]["tools"].as_array().unwrap();
    for (name, released) in recorded_entries(&json_fixture("names.json")["tools"]) {
        let tool = tools.iter().find(|tool| tool["name"] == **name);
        let tool = tool.unwrap_or_else(|| panic!("the tool {name} has gone"));
        let arguments = entries(&tool["inputSchema"]["properties"]).map(|(name, _)| name.clone());
        assert_none_gone(&format!("arguments of {name}"), &names(released), &arguments.collect());
    }
}

/// A server refuses an invalid value for a setting that it knows, and starts despite an unknown setting.
#[tokio::test]
async fn no_setting_has_gone() {
    let released = json_fixture("names.json");
    // No setting takes a fraction.
    let invalid_key = |key: &str| {
        let (table, key) = key.split_once('.').unwrap();
        Setup::new().file("tspages.toml", format!("[{table}]\n{key} = 0.5"))
    };
    invalid_key("server.unknown").env("TSPAGES_UNKNOWN", "? ?").start().await;

    for (key, variable) in recorded_entries(&released["server_settings"]) {
        let refusal = invalid_key(key).refusal().await;
        assert!(refusal.contains(key), "{key}: {refusal}");
        let variable = variable.as_str().unwrap();
        if !FREE_TEXT_VARIABLES.contains(&variable) {
            let refusal = Setup::new().env(variable, "? ?").refusal().await;
            assert!(refusal.contains(variable) || refusal.contains(key), "{variable}: {refusal}");
        }
    }
    for key in names(&released["site_settings"]) {
        let refusal = invalid_key(&format!("defaults.{key}")).refusal().await;
        assert!(refusal.contains("tspages.toml, line 2"), "{key}: {refusal}");
    }
}
