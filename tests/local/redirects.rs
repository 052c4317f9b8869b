//! `_redirects`, from the upload to the response.

use std::fmt::Write;

use crate::hosted::{Hosted, named, named_and, outcome, values};

async fn site_with(rules: &str, names: &str) -> Hosted {
    Hosted::start(&named_and(names, "_redirects", rules)).await
}

/// Netlify's answers, with two exceptions: a missing script is a 404, and a proxy rule is skipped.
#[tokio::test]
async fn rules_mean_what_they_mean_on_netlify() {
    let mut site = Hosted::start(&named("index.html")).await;
    for (rules, names, url, expected) in [
        ("/jobs /careers", "", "/jobs", "301 /careers"),
        ("/jobs /careers 301", "jobs/index.html", "/jobs/", "200 jobs/index.html"),
        ("/jobs /careers 301", "404.html", "/jobs/", "301 /careers"),
        ("/terms.pdf /legal.pdf 301", "terms.pdf", "/terms.pdf", "200 terms.pdf"),
        ("/terms.pdf /legal.pdf 301!", "terms.pdf", "/terms.pdf", "301 /legal.pdf"),
        ("/wiki/* /kb/:splat 301", "", "/wiki/it/vpn?os=mac", "301 /kb/it/vpn?os=mac"),
        ("/team/:who/bio /people/:who 302", "", "/team/ann/bio", "302 /people/ann"),
        ("/team/:who/bio /people/:who 302", "404.html", "/team/it/ann/bio", "404 404.html"),
        ("/* /index.html 200", "index.html main.js", "/main.js", "200 main.js"),
        ("/* /index.html 200", "index.html", "/lost.js", "404"),
        ("/* /index.html 200", "index.html 404.html", "/inbox", "200 index.html"),
        ("/de/* /de/weg.html 404", "de/weg.html 404.html", "/de/hilfe", "404 de/weg.html"),
        ("/shop item=:id /items/:id 302", "404.html", "/shop?item=7", "302 /items/7"),
        ("/shop item=:id /items/:id 302", "404.html", "/shop?item=7&size=m", "404 404.html"),
        ("/i.php p=1 /a\n/i.php p=:p /b\n/i.php p=2 /c", "", "/i.php?p=1", "301 /a"),
        ("/i.php p=1 /a\n/i.php p=:p /b\n/i.php p=2 /c", "", "/i.php?p=2", "301 /b"),
        ("/wiki/ title=Q%26A v=:v /faq/:v", "", "/wiki?v=3&title=%51%26A", "301 /faq/3"),
        ("/sale /shop?from=sale 302", "", "/sale?size=m", "302 /shop?from=sale"),
        ("/faq /help#faq 302 # merged", "", "/faq", "302 /help#faq"),
        ("/ /de/ 302! Language=de", "index.html", "/", "302 /de/"),
        (
            "http://docs.localhost/* https://kb.example/:splat 301!",
            "a.css",
            "/a.css",
            "301 https://kb.example/a.css",
        ),
        ("/api/* https://api.example/:splat 200", "404.html", "/api/users", "404 404.html"),
        ("/*.doc /archive 302", "404.html", "/old/plan.doc", "404 404.html"),
        ("/one /two 301\n/two /three 301", "", "/one", "301 /two"),
        ("/stray\n/one /two 301", "", "/one", "301 /two"),
    ] {
        site.deploy(&named_and(names, "_redirects", rules)).await;
        let reply = site.get(url).header("accept-language", "de-AT, en;q=0.8").await;
        assert_eq!(outcome(&reply), expected, "{url} with {rules:?}");
    }
}

#[tokio::test]
async fn each_rule_that_has_no_effect_gets_a_warning_and_the_rest_hold() {
    let rules = "# Moved in spring\n\
                 /api/* https://api.example/:splat 200\n\
                 https://old.example/* /:splat 301!\n\
                 /about /team\n\
                 http://docs.localhost/mine /kept\n\
                 /jobs /careers";
    let site = site_with(rules, "index.html about.html").await;
    site.assert_warned("_redirects line 2: skipped: tspages does not proxy");
    site.assert_warned("_redirects line 3: skipped: it is for the host `old.example`");
    site.assert_warned("_redirects line 4: the file `/about.html` hides this rule; write `301!`");
    assert_eq!(site.warnings.len(), 3, "{:#?}", site.warnings);
    site.check(&[("/jobs", "301 /careers"), ("/mine", "301 /kept"), ("/_redirects", "404")]).await;
}

#[tokio::test]
async fn a_rewrite_has_the_type_of_its_target() {
    let site =
        site_with("/feed /feed.xml 200\n/old.png /gone.html 410", "feed.xml gone.html").await;
    site.check(&[("/feed", "200 feed.xml"), ("/old.png", "410 gone.html")]).await;
    site.check_headers(&[
        ("/feed", "content-type", "application/xml"),
        ("/old.png", "content-type", "text/html; charset=utf-8"),
    ])
    .await;
}

#[tokio::test]
async fn caches_are_told_where_a_condition_decides() {
    let site = site_with("/ /de/ 302! Language=de", "index.html a.css").await;
    for (language, expected) in [("de", "302 /de/"), ("en", "200 index.html")] {
        let reply = site.get("/").header("accept-language", language).await;
        assert_eq!(outcome(&reply), expected);
        assert_eq!(values(&reply, "vary"), "accept-language | cookie");
    }
    site.check_headers(&[("/a.css", "vary", "")]).await;
}

#[tokio::test]
async fn what_a_request_puts_into_a_target_stays_a_path_on_this_host() {
    site_with("/old/* /:splat", "index.html")
        .await
        .check(&[
            ("/old/%2Fother.example", "301 /other.example"),
            ("/old/%5Cother.example", "301 /%5Cother.example"),
            ("/old/a%0D%0AX-Added:%201", "301 /a%0D%0AX-Added:%201"),
            ("/old/th%C3%A9%20100%25", "301 /th%C3%A9%20100%25"),
        ])
        .await;
}

#[tokio::test]
async fn ten_thousand_rules_all_hold_and_the_first_that_fits_wins() {
    let mut rules = String::new();
    for n in 0..5000 {
        writeln!(rules, "/post/{n} /p/{n}\n/:lang/topic-{n}/* /:lang/t/{n}/:splat").unwrap();
    }
    site_with(&(rules + "/post/* /archive"), "index.html")
        .await
        .check(&[
            ("/post/0", "301 /p/0"),
            ("/post/4999", "301 /p/4999"),
            ("/de/topic-4999/a/b", "301 /de/t/4999/a/b"),
            ("/post/5000", "301 /archive"),
            ("/", "200 index.html"),
        ])
        .await;
}
