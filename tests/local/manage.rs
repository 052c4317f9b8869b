//! The commands that list, activate and delete.

use serde_json::{Value, json};

use crate::support::{Setup, Shell, TestServer};

async fn json_of(shell: &Shell, command: &str) -> Value {
    serde_json::from_str(&shell.run(&format!("{command} --json")).await.assert_ok().stdout).unwrap()
}

async fn deploy(shell: &Shell, page: &str, flags: &str) -> String {
    shell.write("dist/index.html", page);
    let reply = json_of(shell, &format!("deploy dist docs {flags}")).await;
    reply["deployment_id"].as_str().unwrap().to_owned()
}

#[tokio::test]
async fn lists_come_as_tables_or_as_json() {
    let pages = TestServer::start().await;
    let shell = Shell::of(&pages);
    let hash = "4f2a9c1d0e".repeat(4);
    let live = deploy(&shell, "live", &format!("-m \u{1b}[2Jclear --commit {hash}")).await;
    let preview = deploy(&shell, "draft", "--preview fix/nav").await;
    pages.operator().create_site("empty").await.assert_ok();

    let sites = shell.run("sites").await.assert_ok().stdout;
    let rows: Vec<_> = sites.lines().collect();
    assert!(
        rows[1].starts_with("docs   live") && rows[1].ends_with(&pages.site_url("docs")),
        "{sites}"
    );
    assert!(rows[2].starts_with("empty  empty"), "{sites}");
    assert_eq!(json_of(&shell, "sites").await[1]["name"], "empty");

    let history = shell.run("deployments docs").await.assert_ok().stdout;
    let rows: Vec<_> = history.lines().collect();
    assert!(rows[1].starts_with(&format!("{preview}  preview fix-nav")), "{history}");
    assert!(rows[2].starts_with(&live) && rows[2].ends_with("4f2a9c1   [2Jclear"), "{history}");
    assert_eq!(json_of(&shell, "deployments docs").await[1]["id"], live);
}

#[tokio::test]
async fn a_mistyped_site_is_told_where_to_look() {
    let pages = TestServer::start().await;
    for command in ["deployments dcos", "activate dcos 1", "rollback dcos", "delete dcos --yes"] {
        let refusal = Shell::of(&pages).run(command).await.assert_code(1);
        refusal.assert_says("site not found; see `tspages sites`");
    }
}

#[tokio::test]
async fn a_commit_that_is_no_hash_is_listed_whole() {
    let pages = TestServer::start().await;
    let shell = Shell::of(&pages);
    deploy(&shell, "live", "--commit v1.10.0-rc2").await;
    let history = shell.run("deployments docs").await.assert_ok().stdout;
    assert!(history.contains("v1.10.0-rc2"), "{history}");
}

#[tokio::test]
async fn rollback_steps_back_through_what_has_been_live() {
    let pages = TestServer::start().await;
    let shell = Shell::of(&pages);
    deploy(&shell, "first", "").await;
    deploy(&shell, "never live", "--no-activate").await;
    deploy(&shell, "second", "").await;
    let third = deploy(&shell, "third", "").await;
    deploy(&shell, "draft", "--preview Fix/Nav").await;
    for (command, page) in [
        ("rollback docs", "second"),
        ("rollback docs", "first"),
        (&format!("activate docs {third}"), "third"),
        ("activate docs Fix/Nav", "draft"),
        ("rollback docs", "third"),
    ] {
        assert!(shell.run(command).await.assert_ok().stdout.ends_with("is live on docs\n"));
        assert_eq!(pages.operator().visit("docs", "/").await.text(), page, "{command}");
    }
    shell.run("activate docs nothing").await.assert_code(1).assert_says("tspages deployments docs");
    pages.operator().create_site("empty").await.assert_ok();
    shell.run("rollback empty").await.assert_code(1).assert_says("no earlier deployment");
}

#[tokio::test]
async fn deleting_a_whole_site_must_be_meant() {
    let pages = TestServer::start().await;
    let shell = Shell::of(&pages);
    let live = deploy(&shell, "live", "").await;
    let preview = deploy(&shell, "draft", "--preview next").await;

    assert_eq!(json_of(&shell, "delete docs next").await["deployment_id"], preview);
    shell.run(&format!("delete docs {live}")).await.assert_code(1).assert_says("activate another");
    shell.run("delete docs").await.assert_code(1).assert_says("--yes");
    assert_eq!(pages.operator().deployments("docs").await.len(), 1);

    shell.run("delete docs --yes").await.assert_ok();
    assert_eq!(json_of(&shell, "sites").await, json!([]));
    shell.run("delete docs --yes").await.assert_code(1).assert_says("delete failed (404)");
}

#[tokio::test]
async fn whoami_shows_grants_and_why_one_does_not_count() {
    let pages = Setup::new()
        .grant("tag:ci", json!({"access": "deploy", "sites": ["docs", "demo"]}))
        .grant("tag:ci", json!({"access": "owner"}))
        .aperture_grant("tag:ci", json!({"role": "user", "models": "lab/**"}))
        .start()
        .await;
    let shell = Shell::of(&pages);
    let said = shell.run("whoami --as tag:ci").await.assert_ok().stdout;
    for part in
        ["tags    tag:ci", "deploy  docs, demo  grants_file", "user  lab/**", "does not count"]
    {
        assert!(said.contains(part), "{said}");
    }
    shell.run("whoami --as tag:other").await.assert_code(1).assert_says("(403): forbidden");
}

#[tokio::test]
async fn completions_know_the_commands() {
    for name in ["bash", "zsh", "fish"] {
        let script = Shell::new().run(&format!("completions {name}")).await.assert_ok().stdout;
        assert!(script.contains("rollback") && script.contains("preview"), "{name}");
    }
}
