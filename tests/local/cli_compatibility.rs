//! The command line against servers of other versions, for which mocks stand in.

use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use crate::support::{Mock, Seen, Shell, json_reply};

/// An error in words that no real server uses.
fn reworded_error(status: u16, code: &'static str) -> Response {
    ([("tspages-error", code)], json_reply(status, &json!({"error": "reworded"}))).into_response()
}

async fn shell_of(
    answer: impl Fn(&Seen) -> Response + Clone + Send + Sync + 'static,
) -> (Shell, Mock) {
    let server = Mock::start(move |request| std::future::ready(answer(&request))).await;
    let shell = Shell::new().env("TSPAGES_SERVER", &server.url);
    shell.write("dist/index.html", "home");
    (shell, server)
}

fn recorded_from_go(request: &str) -> Value {
    let answers = include_str!("../fixtures/tspages-0.4-answers.json");
    answers.parse::<Value>().unwrap()[request].take()
}

#[tokio::test]
async fn a_missing_site_is_known_by_its_code_whatever_the_words() {
    let (shell, server) = shell_of(|_| reworded_error(404, "site_not_found")).await;
    for command in ["deployments docs", "rollback docs", "deploy dist docs"] {
        shell.run(command).await.assert_code(1).assert_says("see `tspages sites`");
    }
    // The deploy did not take the 404 for a missing route, and fall back on a zip.
    assert_eq!(server.last().method, "POST");
}

#[tokio::test]
async fn without_a_known_code_the_message_is_shown_as_it_came() {
    let (shell, _server) = shell_of(|_| reworded_error(404, "a_code_from_the_future")).await;
    shell.run("rollback docs").await.assert_code(1).assert_says("rollback failed (404): reworded");

    let (shell, _server) = shell_of(|_| json_reply(404, &json!({"error": "site not found"}))).await;
    let output = shell.run("rollback docs").await.assert_code(1);
    assert_eq!(output.stderr, "tspages: rollback failed (404): site not found\n");
}

#[tokio::test]
async fn a_node_is_known_by_its_code_whatever_the_words() {
    let (shell, _server) = shell_of(|request| match &*request.target {
        "/healthz" => json_reply(200, &recorded_from_go("GET /healthz")),
        _ => reworded_error(404, "not_control_plane"),
    })
    .await;
    shell.doctor("").await.assert_ok().assert_finds("ok", "server", "one server's own name");
}

#[tokio::test]
async fn a_degraded_node_that_sends_no_code_is_still_reported() {
    let (shell, _server) = shell_of(|request| match &*request.target {
        "/healthz" => {
            let checks = json!({"storage": "ok", "analytics": "ok"});
            json_reply(
                503,
                &json!({"status": "degraded", "checks": checks, "problem": "withdrawn"}),
            )
        }
        _ => json_reply(404, &json!({"error": "only /metrics and /healthz are served here"})),
    })
    .await;
    shell.doctor("").await.assert_code(1).assert_finds("error", "server", "(503): withdrawn");
}

#[tokio::test]
async fn the_recorded_answers_of_go_tspages_are_understood() {
    let (shell, _server) = shell_of(|request| {
        let path = request.target.split('?').next().unwrap();
        match (&*request.method, path) {
            ("GET", _) => json_reply(200, &recorded_from_go(&format!("GET {path}.json"))),
            ("PUT", _) => json_reply(200, &recorded_from_go(&format!("PUT {path}"))),
            ("POST", "/deploy/docs/bb4459ad/activate") => {
                json_reply(200, &json!({"id": "bb4459ad", "active": true}))
            }
            _ => json_reply(405, &Value::Null),
        }
    })
    .await;
    for (command, expected) in [
        ("sites", "docs  live   2026-12-21 04:03  Tagged Devices"),
        ("deployments docs", "ab7e1e57  live    2026-12-21 04:03  Tagged Devices"),
        ("deploy dist docs", "https://docs.test.ts.net/"),
        ("activate docs bb4459ad", "bb4459ad is live on docs"),
    ] {
        let stdout = shell.run(command).await.assert_ok().stdout;
        assert!(stdout.contains(expected), "{command}: {stdout}");
    }
}

#[tokio::test]
async fn a_list_that_go_tspages_sends_as_null_is_empty() {
    let (shell, _server) = shell_of(|_| {
        let mut list = recorded_from_go("GET /sites.json");
        list["sites"] = Value::Null;
        json_reply(200, &list)
    })
    .await;
    assert_eq!(shell.run("sites").await.assert_ok().stdout.lines().count(), 1);
    assert_eq!(shell.run("sites --json").await.assert_ok().stdout, "[]\n");
}

#[tokio::test]
async fn json_output_keeps_the_fields_that_this_version_does_not_know() {
    for (command, request, printed, extended) in [
        ("sites", "GET /sites.json", "/sites", "/sites/0"),
        ("deployments docs", "GET /sites/docs.json", "/deployments", "/deployments/0"),
        ("rollback docs", "GET /sites/docs/deployments/ab7e1e57.json", "", ""),
        ("deploy dist/index.html docs", "PUT /deploy/docs", "", ""),
    ] {
        let mut reply = recorded_from_go(request);
        reply.pointer_mut(extended).unwrap()["from_the_future"] = json!({"nested": [1]});
        let expected = reply.pointer(printed).unwrap().clone();
        let (shell, _server) = shell_of(move |_| json_reply(200, &reply)).await;
        let stdout = shell.run(&format!("{command} --json")).await.assert_ok().stdout;
        assert_eq!(stdout.parse::<Value>().unwrap(), expected, "{command}");
    }
}
