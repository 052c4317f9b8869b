//! The built-in `pages` tools have exactly the rights that their caller has over HTTP.

use serde_json::{Value, json};

use super::{INES, OMAR, assert_fails, strings};
use crate::support::{Person, Setup, TestServer};

/// Ines deploys to `docs` and is the admin of `report-*`. Omar reads both. Nobody but the operator sees `secret`.
async fn start() -> (TestServer, Person, Person) {
    let setup = Setup::new()
        .grant(INES, json!({"access": "deploy", "sites": ["docs", "missing"]}))
        .grant(INES, json!({"access": "admin", "sites": ["report-*"]}))
        .grant(OMAR, json!({"access": "view", "sites": ["docs", "report-*"]}));
    let pages = setup.start().await;
    let docs = [
        ("index.html", "<script>rotate keys</script><h1 class=keys>Welcome</h1>"),
        ("guide/keys é.html", "<p>How to <b>Rotate</b> the keys &amp; locks</p>"),
        ("drafts/keys.md", "rotate keys"),
        ("_redirects", "/drafts/* /index.html 404!"),
    ];
    pages.operator().deploy("docs", &docs).await.assert_ok();
    pages.operator().deploy("secret", &[("index.html", "rotate keys")]).await.assert_ok();
    let (ines, omar) = (pages.person(INES), pages.person(OMAR));
    (pages, ines, omar)
}

async fn result_of(person: &Person, tool: &str, arguments: Value) -> Value {
    person.use_tool(tool, arguments).await.unwrap().parse().unwrap()
}

#[tokio::test]
async fn a_reader_lists_reads_and_searches_what_a_browser_could_fetch() {
    let (_pages, _, omar) = start().await;
    assert_eq!(
        omar.tool_names().await,
        ["pages_list_sites", "pages_list_files", "pages_read_file", "pages_search"]
    );
    assert_eq!(
        strings(&result_of(&omar, "pages_list_sites", json!({})).await["sites"], "name"),
        ["docs"]
    );
    let files = result_of(&omar, "pages_list_files", json!({"site": "docs"})).await;
    assert_eq!(strings(&files["files"], "path"), ["guide/keys é.html", "index.html"]);

    let found = result_of(&omar, "pages_search", json!({"query": "KEYS rotate"})).await;
    assert_eq!(strings(&found["matches"], "excerpt"), ["How to Rotate the keys & locks"]);
    let url: url::Url = found["matches"][0]["url"].as_str().unwrap().parse().unwrap();
    assert!(omar.visit("docs", url.path()).await.status < 400);
    let home = result_of(&omar, "pages_read_file", json!({"site": "docs", "path": "/"})).await;
    assert_eq!(home["content"], omar.visit("docs", "/").await.text());

    for path in ["drafts/keys.md", "_redirects", "../secret/index.html"] {
        assert_fails(
            omar.use_tool("pages_read_file", json!({"site": "docs", "path": path})).await,
            "has no file",
        );
    }
    for site in ["secret", "missing"] {
        assert_fails(
            omar.use_tool("pages_list_files", json!({"site": site})).await,
            "needs view access",
        );
        assert_fails(
            omar.use_tool("pages_search", json!({"site": site, "query": "keys"})).await,
            "needs view access",
        );
        assert_fails(
            omar.use_tool("pages_read_file", json!({"site": site, "path": "/"})).await,
            "needs view access",
        );
    }
}

#[tokio::test]
async fn a_forced_rule_on_a_folder_hides_its_index_page_and_no_lookalike() {
    let (pages, _, omar) = start().await;
    let files =
        [("gen/index.html", "old"), ("genindex.html", "A to Z"), ("_redirects", "/gen /new 301!")];
    pages.operator().deploy("docs", &files).await.assert_ok();
    let listed = result_of(&omar, "pages_list_files", json!({"site": "docs"})).await;
    assert_eq!(strings(&listed["files"], "path"), ["genindex.html"]);
}

#[tokio::test]
async fn the_tools_show_a_file_exactly_when_a_browser_gets_it() {
    let (pages, _, omar) = start().await;
    for (rule, status) in [
        ("http://docs.localhost/drafts/* /404.html 404!", 404),
        ("http://docs.localhost/drafts/plan.txt /404.html 410!", 410),
        ("http://docs.localhost/drafts/* https://wiki.example/:splat 302!", 302),
        ("/drafts/* /drafts/:splat 200! Cookie=staff\n/drafts/* /404.html 404!", 404),
        ("http://other.localhost/drafts/* /404.html 404!", 200),
        ("http://docs.localhost/drafts/* /404.html 404", 200),
    ] {
        let files = [("404.html", "gone"), ("drafts/plan.txt", "merger"), ("_redirects", rule)];
        pages.operator().deploy("docs", &files).await.assert_ok();
        omar.visit("docs", "/drafts/plan.txt").await.assert_status(status);

        let file = json!({"site": "docs", "path": "drafts/plan.txt"});
        let read = omar.use_tool("pages_read_file", file).await;
        let listed = result_of(&omar, "pages_list_files", json!({"site": "docs"})).await;
        let found = result_of(&omar, "pages_search", json!({"query": "merger"})).await;
        let has_file = |list| strings(list, "path").contains(&"drafts/plan.txt".to_owned());
        let shown = [read.is_ok(), has_file(&listed["files"]), has_file(&found["matches"])];
        assert_eq!(shown, [status == 200; 3], "read, list and search with {rule:?}");
    }
}

#[tokio::test]
async fn a_search_finds_words_as_a_reader_sees_them() {
    let (_pages, ines, omar) = start().await;
    let page = "<h1>Men&uuml;</h1><p>It&#8217;s cafe\u{301} if a < b: <span>max</span><span>_sites</span><li>one<li>two";
    ines.deploy("docs", &[("index.html", page)]).await.assert_ok();
    for query in ["menü", "it's", "it’s", "café", "cafe\u{301}", "max_sites"] {
        let found = result_of(&omar, "pages_search", json!({"query": query})).await;
        assert_eq!(
            strings(&found["matches"], "excerpt"),
            ["Menü It's café if a < b: max_sites one two"],
            "{query}"
        );
    }
}

#[tokio::test]
async fn an_agent_publishes_a_report_in_its_users_name_and_rolls_it_back() {
    let (_pages, ines, omar) = start().await;
    let report = json!({"site": "report-1", "message": "Q3", "files": [{"path": "./report.md", "content": "# Sales"}]});
    let first = result_of(&ines, "pages_publish", report).await;
    omar.visit("report-1", "/").await.assert_ok().assert_says("<title>Sales</title>");

    let files = json!([{"path": "/index.html", "content": "second"}, {"path": "a/b.png", "content": "/wA=", "encoding": "base64"}]);
    result_of(&ines, "pages_publish", json!({"site": "report-1", "files": files})).await;
    assert_eq!(*omar.visit("report-1", "/a/b.png").await.body, [0xff, 0]);
    let picture =
        result_of(&omar, "pages_read_file", json!({"site": "report-1", "path": "a/b.png"})).await;
    assert_eq!([&picture["encoding"], &picture["content"]], ["base64", "/wA="]);

    let listed = result_of(&ines, "pages_list_deployments", json!({"site": "report-1"})).await;
    assert_eq!(
        [&listed["deployments"][1]["created_by"], &listed["deployments"][1]["message"]],
        [INES, "Q3"]
    );
    result_of(
        &ines,
        "pages_activate",
        json!({"site": "report-1", "deployment_id": first["deployment_id"]}),
    )
    .await;
    omar.visit("report-1", "/").await.assert_says("Sales");
}

#[tokio::test]
async fn a_refused_publication_changes_nothing() {
    let (pages, ines, omar) = start().await;
    let page = |path: &str| json!({"path": path, "content": "new"});
    let cases = [
        (&omar, "docs", json!([page("index.html")]), "not granted"),
        (&ines, "secret", json!([page("index.html")]), "needs deploy access"),
        (&ines, "missing", json!([page("index.html")]), "only an admin can create"),
        (&ines, "docs", json!([page("index.html"), page("../up.html")]), "up.html"),
        (&ines, "docs", json!([page("index.html"), page("index.html")]), "index.html"),
        (
            &ines,
            "docs",
            json!([{"path": "a.png", "content": "?", "encoding": "base64"}]),
            "not base64",
        ),
        (&ines, "docs", json!([{"name": "index.html"}]), "invalid arguments"),
        (&ines, "docs", json!([]), "no files"),
    ];
    for (person, site, files, cause) in cases {
        assert_fails(
            person.use_tool("pages_publish", json!({"site": site, "files": files})).await,
            cause,
        );
    }
    let id = &pages.operator().deployments("secret").await[0]["id"];
    assert_fails(
        ines.use_tool("pages_activate", json!({"site": "secret", "deployment_id": id})).await,
        "needs deploy",
    );
    assert_fails(
        ines.use_tool("pages_list_deployments", json!({"site": "secret"})).await,
        "needs deploy",
    );
    omar.visit("docs", "/").await.assert_says("Welcome");
}

#[tokio::test]
async fn long_files_and_long_lists_come_in_parts_that_add_up() {
    let (_pages, ines, _) = start().await;
    let long = "€".repeat(200_000);
    let mut files: Vec<_> =
        (0..1000).map(|number| (format!("{number}.txt"), "same words")).collect();
    files.push(("long.txt".to_owned(), &long));
    let files: Vec<_> = files.iter().map(|(path, content)| (path.as_str(), content)).collect();
    ines.deploy("docs", &files).await.assert_ok();

    let (mut content, mut offset) = (String::new(), json!(0));
    while !offset.is_null() {
        let mut part = result_of(
            &ines,
            "pages_read_file",
            json!({"site": "docs", "path": "long.txt", "offset": offset}),
        )
        .await;
        content += part["content"].as_str().unwrap();
        offset = part["next_offset"].take();
    }
    assert!(content == long);

    let first = result_of(&ines, "pages_list_files", json!({"site": "docs"})).await;
    let rest =
        result_of(&ines, "pages_list_files", json!({"site": "docs", "from": first["next"]})).await;
    assert_eq!(
        (strings(&first["files"], "path").len(), strings(&rest["files"], "path")),
        (1000, vec!["long.txt".to_owned()])
    );
    let found = result_of(&ines, "pages_search", json!({"query": "same"})).await;
    assert_eq!((strings(&found["matches"], "path").len(), &found["truncated"]), (50, &json!(true)));
}

#[tokio::test]
async fn a_preview_leaves_the_live_site_as_it_is() {
    let (pages, ines, omar) = start().await;
    let draft = json!({"site": "docs", "preview": "draft", "files": [{"path": "index.html", "content": "<p>new"}]});
    assert_eq!(
        result_of(&ines, "pages_publish", draft).await["url"],
        pages.site_url("draft--docs")
    );
    omar.visit("draft--docs", "/").await.assert_says("new");
    assert_eq!(
        result_of(&ines, "pages_list_deployments", json!({"site": "docs"})).await["deployments"][0]
            ["preview"],
        "draft"
    );
    omar.visit("docs", "/").await.assert_says("Welcome");
}
