//! `tspages deploy`, `init` and `version`.

use std::fs;
use std::os::unix::fs::symlink;
use std::os::unix::net::UnixListener;

use serde_json::json;

use crate::support::{Mock, Seen, Setup, Shell, TestServer, json_reply, tar_gz_of};

#[tokio::test]
async fn a_folder_is_deployed_without_what_does_not_belong_on_a_site() {
    let pages = TestServer::start().await;
    let shell = Shell::of(&pages);
    let served = ["index.html", "it's \"here\" 🦀.txt", ".well-known/security.txt"];
    let left_out = ["node_modules/a/index.js", ".git/config", "app/.env", ".DS_Store"];
    for name in served.iter().chain(&left_out) {
        shell.write(&format!("dist/{name}"), name);
    }
    shell.write("private.txt", "hush");
    symlink("../private.txt", shell.path("dist/leak.txt")).unwrap();
    UnixListener::bind(shell.path("dist/socket")).unwrap();

    let output = shell.run("deploy dist docs").await.assert_ok();
    assert_eq!(output.stdout, format!("{}\n", pages.site_url("docs")));
    assert_eq!(output.stderr.matches("warning: ").count(), 4, "{output:?}");
    let listed = &pages.operator().deployments("docs").await[0];
    assert_eq!(listed["file_count"], served.len());
    output
        .assert_says("Deploying to docs...")
        .assert_says("\"leak.txt\" leads out of the site")
        .assert_says("\".git\" may hold secrets")
        .assert_says("\"app/.env\" may hold secrets")
        .assert_says("\"socket\" is a device, a pipe or a socket")
        .assert_says(&format!("Deployed docs ({})", listed["id"].as_str().unwrap()));
    let odd_name = pages.operator().visit("docs", "/it's%20%22here%22%20%F0%9F%A6%80.txt").await;
    assert_eq!(odd_name.text(), served[1]);
}

#[tokio::test]
async fn a_folder_is_the_root_even_if_it_holds_only_another() {
    let pages = TestServer::start().await;
    let shell = Shell::of(&pages);
    shell.write("dist/v2/index.html", "two");
    shell.run("deploy dist docs").await.assert_ok().assert_says("warning: ");
    assert_eq!(pages.operator().visit("docs", "/v2/").await.text(), "two");
}

#[tokio::test]
async fn a_file_is_sent_under_its_name() {
    let pages = TestServer::start().await;
    let shell = Shell::of(&pages);
    shell.write("site.tgz", tar_gz_of(&[("index.html", "packed")]));
    shell.write("notes#1?.md", "# Notes");
    for (file, expected) in [("site.tgz", "packed"), ("notes#1?.md", "<title>Notes")] {
        shell.run(&format!("deploy {file} docs")).await.assert_ok();
        pages.operator().visit("docs", "/").await.assert_says(expected);
    }
}

#[tokio::test]
async fn flags_go_anywhere_in_either_spelling() {
    let pages = TestServer::start().await;
    let (shell, url) = (Shell::new(), pages.url());
    shell.write("dist/index.html", "hello");
    for (command, goes_live) in [
        (format!("deploy -server {url}/ -no-activate dist docs"), false),
        (format!("deploy dist docs --no-activate --server={url}"), false),
        (format!("--server {url} -message sites --no-activate=True deploy dist docs"), false),
        (format!("deploy dist -server={url} docs -no-activate=false"), true),
    ] {
        let output = shell.run(&command).await.assert_ok();
        let newest = pages.operator().deployments("docs").await.pop().unwrap();
        assert_eq!(newest["active"], goes_live, "{command}");
        let next_step = format!("tspages activate docs {}", newest["id"].as_str().unwrap());
        assert_eq!(output.stderr.contains(&next_step), !goes_live, "{output:?}");
    }
}

#[tokio::test]
async fn the_message_and_commit_come_from_flags_or_else_from_ci() {
    let pages = TestServer::start().await;
    let shell = Shell::of(&pages).env("CI_COMMIT_SHA", "4f2a9c1").env("CI_COMMIT_TITLE", "A & B");
    shell.write("dist/index.html", "hello");
    for (flags, message) in [("", "A & B"), ("-m Mine", "Mine")] {
        shell.run(&format!("deploy dist docs {flags}")).await.assert_ok();
        let newest = pages.operator().deployments("docs").await.pop().unwrap();
        assert_eq!([&newest["message"], &newest["commit"]], [message, "4f2a9c1"]);
    }
}

#[tokio::test]
async fn a_failure_says_why_and_prints_no_url() {
    let mut pages = TestServer::start().await;
    let shell = Shell::of(&pages);
    shell.write("dist/index.html", "hello");
    fs::create_dir(shell.path("empty")).unwrap();
    for (command, code, cause) in [
        ("deploy dist docs --as tag:ci", 1, "deploy failed (403): forbidden"),
        ("deploy absent docs", 1, "cannot read absent"),
        ("deploy empty docs", 1, "build the site first"),
        ("deploy docs ./dist", 1, "the path comes first"),
        ("deploy docs dist", 1, "the path comes first"),
        ("deploy dist Docs", 1, "tspages: invalid site name"),
        ("deploy dist docs --sever x", 2, "--server"),
        (&format!("deploy dist docs --local --server {}", pages.url()), 2, "cannot be used with"),
    ] {
        let output = shell.run(command).await.assert_code(code).assert_says(cause);
        assert_eq!(output.stdout, "");
    }
    pages.kill();
    shell.run("deploy dist docs").await.assert_code(1).assert_says("is it running");
}

#[tokio::test]
async fn a_refusal_names_the_grant_to_ask_for_and_the_one_that_does_not_count() {
    let misspelt = serde_json::json!({"access": "deploy", "sites": ["Docs"]});
    let pages = Setup::new().grant("tag:ci", misspelt).start().await;
    let shell = Shell::of(&pages);
    shell.write("dist/index.html", "hello");
    for (command, grant) in [
        ("deploy dist docs", r#"{"access":"deploy","sites":["docs"]}"#),
        ("rollback docs", r#"{"access":"deploy","sites":["docs"]}"#),
        ("whoami", r#"{"access":"view""#),
    ] {
        let output = shell.run(&format!("{command} --as tag:ci")).await.assert_code(1);
        output.assert_says(grant).assert_says(r#""Docs" can match no site"#);
    }
}

#[tokio::test]
async fn a_server_needs_no_scheme() {
    let pages = TestServer::start().await;
    for host in ["localhost", "127.0.0.1"] {
        Shell::new().run(&format!("sites --server {host}:{}", pages.port)).await.assert_ok();
    }
    // `--as` is refused before anything is sent, which shows the URL.
    let output = Shell::new().run("sites --as tag:ci --server localhost.invalid").await;
    output.assert_code(1).assert_says("https://localhost.invalid/");
}

#[tokio::test]
async fn the_version_and_help_answer_to_every_spelling() {
    let shell = Shell::new();
    for command in ["version", "-version", "--version"] {
        let stdout = shell.run(command).await.assert_ok().stdout;
        assert_eq!(stdout, concat!("v", env!("CARGO_PKG_VERSION"), "\n"));
    }
    for command in ["-h", "-help", "deploy -help"] {
        assert!(shell.run(command).await.assert_ok().stdout.contains("Usage"), "{command}");
    }
}

#[tokio::test]
async fn init_writes_templates_that_work_and_overwrites_nothing() {
    let (site, server) = (Shell::new(), Shell::new());
    site.run("init").await.assert_ok().assert_says("Wrote tspages.toml");
    server.run("init -server").await.assert_ok();
    server.run("init").await.assert_code(1).assert_says("tspages.toml already exists");
    let template = |shell: &Shell| fs::read_to_string(shell.path("tspages.toml")).unwrap();

    let pages = Setup::new().file("tspages.toml", template(&server)).start().await;
    assert!(!pages.log().contains("WARN"), "{}", pages.log());
    let files = [("index.html", "hello"), ("tspages.toml", &template(&site))];
    assert_eq!(pages.operator().deploy("docs", &files).await.warnings(), [""; 0]);
}

/// A mock, since a real deletion cannot be placed between the command's two requests.
#[tokio::test]
async fn a_site_that_is_deleted_during_a_deploy_is_not_sent_again() {
    let server = Mock::start(async |request: Seen| match &*request.method {
        "POST" => json_reply(200, &json!({"upload_id": "1", "missing": []})),
        _ => json_reply(404, &json!({"error": "site not found"})),
    })
    .await;
    let shell = Shell::new().env("TSPAGES_SERVER", &server.url);
    shell.write("dist/index.html", "home");
    shell.run("deploy dist docs").await.assert_code(1).assert_says("site not found");
    assert_eq!(server.last().target, "/uploads/docs/1");
}
