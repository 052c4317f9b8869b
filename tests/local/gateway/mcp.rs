//! What `/v1/mcp` offers to whom, and the revisions that it speaks.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;
use serde_json::{Value, json};

use super::mocks::{TOOLS, answer_mcp, mcp_connector, mcp_server};
use super::{INES, OMAR, assert_fails, edit_grants, strings};
use crate::support::{Mock, Person, Setup, TestServer, json_reply};

async fn granting(globs: &[&str]) -> (TestServer, Person, Mock) {
    let wiki = mcp_server().await;
    let setup = Setup::new().connector("wiki", mcp_connector(&wiki.url));
    let pages = setup.aperture_grant(INES, json!({"connectors": globs})).start().await;
    let ines = pages.person(INES);
    (pages, ines, wiki)
}

async fn can_read(person: &Person, uri: &str) -> bool {
    let reply = person.rpc("resources/read", json!({"uri": uri})).await;
    assert!(
        reply["error"]["code"] == -32002 || reply["result"]["contents"][0]["uri"] == uri,
        "{reply}"
    );
    reply["error"].is_null()
}

#[tokio::test]
async fn what_is_listed_is_exactly_what_may_be_used() {
    let part = |choices: &'static [&'static str]| select(choices);
    let glob = (
        part(&["wiki", "docs", "aperture", "*", "w*"]),
        part(&["tools", "resources", "templates", "*", "**"]),
        part(&["*", "**", "search", "search*", "mine", "page", "anything", "list_*"]),
    );
    let globs = proptest::collection::vec(
        glob.prop_map(|(id, kind, name)| format!("{id}/{kind}/{name}")),
        1..5,
    );
    let (wiki, mut runner) = (mcp_server().await, TestRunner::deterministic());
    let mut setup = Setup::new()
        .connector("wiki", mcp_connector(&wiki.url))
        .connector("docs", mcp_connector(&wiki.url));
    let callers: Vec<_> = (0..40).map(|number| format!("tag:n{number}")).collect();
    for (caller, level) in callers.iter().zip(["view", "deploy", "metrics"].into_iter().cycle()) {
        let globs = globs.new_tree(&mut runner).unwrap().current();
        setup = setup
            .aperture_grant(caller, json!({"connectors": globs}))
            .grant(caller, json!({"access": level}));
    }
    let pages = setup.start().await;
    let all_tools = pages.operator().tool_names().await;
    assert_eq!(all_tools.len(), 8 + 2 * TOOLS.len());

    let mut answers = Vec::new();
    for person in callers.iter().map(|caller| pages.person(caller)) {
        let tools = person.tool_names().await;
        for name in &all_tools {
            let reply = person.rpc("tools/call", json!({"name": name})).await;
            answers.push((tools.contains(name), reply["error"].is_null()));
        }
        let mut uris =
            strings(&person.rpc("resources/list", json!({})).await["result"]["resources"], "uri");
        let templates = person.rpc("resources/templates/list", json!({})).await;
        uris.extend(strings(&templates["result"]["resourceTemplates"], "uriTemplate"));
        for path in ["page/mine", "page/salaries", "page/{id}", "{+path}"] {
            for uri in ["wiki", "docs"].map(|id| format!("{id}-wiki://{path}")) {
                let expanded = uri.replace("{id}", "7").replace("{+path}", "files/a/b");
                answers.push((uris.contains(&uri), can_read(&person, &expanded).await));
            }
        }
    }
    assert!(answers.iter().all(|(listed, usable)| listed == usable));
    let granted = answers.iter().filter(|(listed, _)| *listed).count();
    assert!((100..answers.len() - 100).contains(&granted), "both answers must occur: {granted}");
}

#[tokio::test]
async fn a_call_without_a_grant_never_reaches_the_connector() {
    let (pages, ines, wiki) = granting(&["wiki/tools/search", "wiki/tools/unlisted"]).await;
    assert_eq!(ines.tool_names().await, ["wiki_search"]);
    for name in [
        "wiki_search_all",
        "wiki_unlisted",
        "search",
        "docs_search",
        "pages_list_sites",
        "aperture_list_connectors",
    ] {
        assert_fails(ines.use_tool(name, json!({})).await, "not granted");
    }
    assert!(wiki.seen().iter().all(|request| request.json()["method"] != "tools/call"));

    ines.use_tool("wiki_search", json!({"for": "é"})).await.unwrap();
    assert_eq!(wiki.last().json()["params"]["name"], "search");
    assert_eq!(wiki.last().json()["params"]["arguments"], json!({"for": "é"}));

    edit_grants(&pages, |file| file["flags"] = Value::Null).await;
    assert_fails(ines.use_tool("wiki_search", json!({})).await, "unknown tool");
    pages.person(OMAR).call("POST", "/v1/mcp").await.assert_status(403);
}

#[tokio::test]
async fn a_template_does_not_open_a_resource_that_has_a_name_of_its_own() {
    let (_pages, ines, _) = granting(&["wiki/templates/page"]).await;
    assert!(can_read(&ines, "wiki-wiki://page/7").await);
    let other_spellings =
        ["page/%73alaries", "page/salaries ", "page/sala\tries", "page/.\n.%2Fsecrets"];
    for path in ["page/salaries", "page/7/history", "page/..%2Fsecrets", "other"]
        .iter()
        .chain(&other_spellings)
    {
        assert!(!can_read(&ines, &format!("wiki-wiki://{path}")).await, "{path}");
    }
}

#[tokio::test]
async fn a_wide_template_does_not_open_a_closer_one_by_another_spelling() {
    let (_pages, ines, _) = granting(&["wiki/templates/anything"]).await;
    assert!(can_read(&ines, "wiki-wiki://files/./a b").await);
    for path in ["page/7", "page/./7", "pa\tge/7", "page/./salaries"] {
        assert!(!can_read(&ines, &format!("wiki-wiki://{path}")).await, "{path}");
    }
}

#[tokio::test]
async fn a_request_may_be_long_but_not_have_endless_values_or_names() {
    let (_pages, ines, wiki) = granting(&["wiki/**"]).await;
    let call = |arguments: Value| {
        let params = json!({"name": "wiki_search", "arguments": {"for": arguments}});
        let request = json!({"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params});
        // As PowerShell writes files.
        ines.call("POST", "/v1/mcp")
            .header("content-type", "application/json")
            .body(format!("\u{feff}{request}"))
    };
    call(json!(vec![0; 100_000])).await.assert_status(413).assert_says("100000 JSON values");
    assert_fails(ines.use_tool(&"wiki_".repeat(2000), json!({})).await, "8 KiB");
    let read = ines.rpc("resources/read", json!({"uri": "wiki-".repeat(2000)})).await;
    assert!(read["error"]["message"].to_string().contains("8 KiB"));
    assert!(wiki.seen().is_empty());

    for within_limits in [json!(vec![0; 99_000]), json!(r#"",[{"#.repeat(200_000))] {
        call(within_limits.clone()).await.assert_ok();
        assert!(wiki.last().json()["params"]["arguments"]["for"] == within_limits);
    }
}

#[tokio::test]
async fn the_aperture_tool_lists_connectors_with_their_status() {
    let (pages, ines, wiki) = granting(&["aperture/**", "api/proxy"]).await;
    edit_grants(&pages, |file| {
        file["connectors"]["servers"]["api"] = json!({"protocol": "http", "url": wiki.url});
    })
    .await;
    let list: Value =
        ines.use_tool("aperture_list_connectors", json!({})).await.unwrap().parse().unwrap();
    assert_eq!(strings(&list["connectors"], "status"), ["ready", "no_access"]);
    assert_eq!(list["connectors"][0]["url"], format!("{}/v1/connectors/api/", pages.url()));
}

#[tokio::test]
async fn each_revision_with_initialize_is_agreed_to() {
    let (_pages, ines, _) = granting(&["wiki/**"]).await;
    for version in ["2024-11-05", "2025-03-26", "2025-06-18", "2025-11-25"] {
        let hello = json!({"protocolVersion": version, "capabilities": {}, "clientInfo": {"name": "a", "version": "1"}});
        assert_eq!(ines.rpc("initialize", hello).await["result"]["protocolVersion"], version);
    }
    // Clients try to open a stream for server notifications, and take 405 to mean that there is none.
    ines.get("/v1/mcp").header("accept", "text/event-stream").await.assert_status(405);
}

#[tokio::test]
async fn the_current_revision_is_spoken_without_a_handshake_and_never_cached_for_others() {
    let (_pages, ines, _) = granting(&["wiki/**"]).await;
    let meta = json!({"io.modelcontextprotocol/protocolVersion": "2026-07-28", "io.modelcontextprotocol/clientCapabilities": {}});
    let ask = async |method: &str, mut params: Value| {
        params["_meta"] = meta.clone();
        let call = ines
            .call("POST", "/v1/mcp")
            .header("mcp-protocol-version", "2026-07-28")
            .header("mcp-method", method);
        let call = match params["name"].as_str() {
            Some(name) => call.header("mcp-name", name),
            None => call,
        };
        call.json(&json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}))
            .await
            .assert_ok()
            .json()["result"]
            .take()
    };
    assert!(
        ask("server/discover", json!({})).await["supportedVersions"]
            .to_string()
            .contains("2026-07-28")
    );
    assert_eq!(ask("tools/list", json!({})).await["cacheScope"], "private");
    let result = ask("tools/call", json!({"name": "wiki_whoami"})).await;
    assert_eq!([&result["resultType"], &result["content"][0]["text"]], ["complete", "nobody"]);
}

#[tokio::test]
async fn a_connector_that_speaks_only_the_current_revision_works_too() {
    let modern = Mock::start(async |request| {
        let id = &request.json()["id"];
        if request.header("mcp-protocol-version") != Some("2026-07-28") {
            return json_reply(
                400,
                &json!({"jsonrpc": "2.0", "id": id, "error": {"code": -32601, "message": "no handshake"}}),
            );
        }
        if request.header("mcp-method") != Some("server/discover") {
            return answer_mcp(&request);
        }
        let result = json!({"resultType": "complete", "supportedVersions": ["2026-07-28"], "capabilities": {"tools": {}},
                            "ttlMs": 0, "cacheScope": "private"});
        json_reply(200, &json!({"jsonrpc": "2.0", "id": id, "result": result}))
    });
    let pages = Setup::new().connector("wiki", mcp_connector(&modern.await.url)).start().await;
    assert_eq!(pages.operator().use_tool("wiki_whoami", json!({})).await.unwrap(), "nobody");
}
