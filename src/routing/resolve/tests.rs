use std::collections::BTreeSet;
use std::sync::atomic::{AtomicUsize, Ordering};

use http::HeaderName;

use super::*;
use crate::routing::SiteSettings;
use crate::routing::test_support::config_files;

pub struct Fixture {
    pub names: BTreeSet<String>,
    config: SiteConfig,
}

impl FileSet for BTreeSet<String> {
    fn has_file(&self, name: &str) -> bool {
        self.contains(name)
    }

    fn has_folder(&self, folder: &str) -> bool {
        self.iter().any(|name| name.starts_with(folder))
    }
}

impl Fixture {
    pub fn new(names: impl IntoIterator<Item: Into<String>>, toml: &str, redirects: &str) -> Self {
        let (config, _) =
            SiteConfig::build(&config_files(toml, redirects, ""), &SiteSettings::default())
                .unwrap();
        Self { names: names.into_iter().map(Into::into).collect(), config }
    }

    pub fn resolver(&self) -> Resolver<'_> {
        Resolver::new(&self.names, &self.config, || Some("https://docs.example/".into()))
    }

    pub fn resolver_without_origin(&self) -> Resolver<'_> {
        Resolver::new(&self.names, &self.config, || None)
    }

    fn visible_names(&self, resolver: &Resolver) -> String {
        let visible = self.names.iter().filter(|name| resolver.is_visible(name));
        visible.cloned().collect::<Vec<_>>().join(" ")
    }

    pub fn resolve(&self, url: &str, headers: &[(&'static str, &str)]) -> Resolution {
        let headers = headers
            .iter()
            .map(|(name, value)| (HeaderName::from_static(name), value.parse().unwrap()));
        let (path, query) = url.split_once('?').unwrap_or((url, ""));
        self.resolver().resolve(&SiteRequest::new(path, query, &headers.collect()))
    }

    fn outcome(&self, url: &str, headers: &[(&'static str, &str)]) -> String {
        match self.resolve(url, headers) {
            Resolution::File { status, path } => format!("{} {}", status.as_u16(), &path[1..]),
            Resolution::Redirect { status, location } => format!("{} {location}", status.as_u16()),
            Resolution::Listing { folder } => format!("list {folder}"),
            Resolution::Error(status) => status.as_u16().to_string(),
        }
    }
}

#[track_caller]
fn check(names: &str, toml: &str, redirects: &str, cases: &[(&str, &str)]) {
    let site = Fixture::new(names.split_whitespace(), toml, redirects);
    for (url, expected) in cases {
        assert_eq!(site.outcome(url, &[]), *expected, "{url} with {toml:?} and {redirects:?}");
    }
}

const PAGES: &str =
    "index.html about.html old.htm guide/index.html blog.html blog/index.html app.css LICENSE";

#[test]
fn pages_lose_their_extension_and_folders_gain_a_slash() {
    check(
        PAGES,
        "",
        "",
        &[
            ("/", "200 index.html"),
            ("/index.html", "200 index.html"),
            ("/about", "200 about.html"),
            ("/about.html?a=%20", "301 /about?a=%20"),
            ("/about/", "301 /about"),
            ("/About", "404"),
            ("/old.htm", "301 /old"),
            ("/old", "200 old.htm"),
            ("/guide?a", "301 /guide/?a"),
            ("/guide/", "200 guide/index.html"),
            ("/blog", "200 blog.html"),
            ("/blog/", "200 blog/index.html"),
            ("/app.css/", "301 /app.css"),
            ("/missing.html", "301 /missing"),
            ("/missing/", "404"),
        ],
    );
}

#[test]
fn trailing_slashes_follow_the_setting_unless_that_would_hide_a_file() {
    check(
        PAGES,
        "trailing_slash = 'add'",
        "",
        &[
            ("/about", "301 /about/"),
            ("/about.html", "301 /about/"),
            ("/about/", "200 about.html"),
            ("/blog", "200 blog.html"),
            ("/app.css", "200 app.css"),
            ("/LICENSE", "200 LICENSE"),
            ("/missing", "301 /missing/"),
        ],
    );
    check(
        PAGES,
        "trailing_slash = 'remove'",
        "",
        &[
            ("/", "200 index.html"),
            ("/guide/", "301 /guide"),
            ("/guide", "200 guide/index.html"),
            ("/blog/", "200 blog/index.html"),
            ("/missing/", "301 /missing"),
        ],
    );
}

#[test]
fn a_page_keeps_its_extension_when_asked_to_or_when_the_short_name_is_taken() {
    check(
        PAGES,
        "html_extensions = true",
        "",
        &[("/about.html", "200 about.html"), ("/about", "404")],
    );
    check(
        "a a.html b.html b.htm C.HTML .html ..html",
        "",
        "",
        &[
            ("/a.html", "200 a.html"),
            ("/b.htm", "200 b.htm"),
            ("/C.HTML", "200 C.HTML"),
            ("/.html", "200 .html"),
            ("/..html", "200 ..html"),
        ],
    );
}

#[test]
fn paths_are_normalised_and_decoded_once() {
    check(
        "a..b 100%25 café.txt d/index.html _tspages/x",
        "",
        "",
        &[
            ("/a..b", "200 a..b"),
            ("/100%2525", "200 100%25"),
            ("/100%25", "404"),
            ("/cafe%CC%81.txt", "200 café.txt"),
            ("//other.example/x?q", "301 /other.example/x?q"),
            ("/x/%2e%2E/../d/.", "301 /d/"),
            ("/\\other.example/a.html", "301 /%5Cother.example/a"),
            ("/%2Fother.example/a.html", "301 /%2Fother.example/a"),
            ("/_tspages/x", "404"),
            (&"/a".repeat(9000), "414"),
        ],
    );
}

#[test]
fn the_index_and_error_pages_can_have_other_names() {
    let toml = "index_page = 'home.html'\nnot_found_page = 'errors/lost.html'";
    check(
        "home.html d/home.html errors/lost.html 404.html",
        toml,
        "",
        &[("/", "200 home.html"), ("/d/", "200 d/home.html"), ("/x", "404 errors/lost.html")],
    );
}

#[test]
fn folders_without_an_index_are_listed_only_on_request() {
    let names = "files/a.txt notes.html notes/a.txt d/index.html";
    check(names, "", "", &[("/files/", "404"), ("/files", "404")]);
    check(
        names,
        "directory_listing = true",
        "",
        &[
            ("/", "list /"),
            ("/files", "301 /files/"),
            ("/files/", "list /files/"),
            ("/notes", "200 notes.html"),
            ("/notes/", "list /notes/"),
            ("/d/", "200 d/index.html"),
            ("/file/", "404"),
        ],
    );
}

#[test]
fn a_single_page_app_answers_routes_but_not_missing_assets() {
    for (toml, redirects) in
        [("spa_routing = true", ""), ("", "/* /index.html 200"), ("", "/* / 200")]
    {
        check(
            "index.html app.js 404.html",
            toml,
            redirects,
            &[
                ("/users/ann.lee", "200 index.html"),
                ("/view/https%3A%2F%2Fa.example", "200 index.html"),
                ("/app.js", "200 app.js"),
                ("/gone.js", "404 404.html"),
                ("/img/gone.PNG", "404 404.html"),
                ("/_tspages/x", "404"),
            ],
        );
    }
    check("blank.png", "", "/faces/* /blank.png 200", &[("/faces/ann.png", "200 blank.png")]);
    check("closed.html app.js", "", "/* /closed.html 200!", &[("/app.js", "200 closed.html")]);
}

#[test]
fn a_route_that_ends_like_an_asset_can_be_opened_in_a_tab() {
    for (toml, redirects) in [("spa_routing = true", ""), ("", "/* /index.html 200")] {
        let site = Fixture::new(["index.html"], toml, redirects);
        for (destination, expected) in [("document", "200 index.html"), ("script", "404")] {
            assert_eq!(
                site.outcome("/packages/chart.js", &[("sec-fetch-dest", destination)]),
                expected
            );
        }
    }
}

#[test]
fn rules_go_further_than_netlifys() {
    for (redirects, names, url, expected) in [
        ("/a /b 308", "", "/a", "308 /b"),
        ("/a /gone.html 410", "gone.html", "/a", "410 gone.html"),
        ("/a / 410", "", "/a", "410"),
        ("/a/* /b/*", "", "/a/c%20d%3F", "301 /b/c%20d%3F"),
        ("/a /b#top", "", "/a?x=1", "301 /b?x=1#top"),
        ("/a v=2 /b\n/a /c", "", "/a?v=1", "301 /c?v=1"),
        ("/a ids\\[\\]=:id /b?id=:id", "", "/a?ids%5B%5D=x%26y", "301 /b?id=x%26y"),
        ("/go to=:to /:to", "", "/go?to=//other.example", "301 /other.example"),
        ("/:lang/* /:lang/404/ 404", "fr/404/index.html", "/fr/x", "404 fr/404/index.html"),
        ("/latest/* /v2/:splat 200", "v2/a.html 404.html", "/latest/a", "200 v2/a.html"),
        ("/latest/* /v2/:splat 200", "v2/a.html 404.html", "/latest/b", "404 404.html"),
        ("/x/* /:splat 200", "_tspages/a", "/x/_tspages/a", "404"),
        ("/a /b\n/a /c 302!", "a", "/a", "302 /c"),
        ("https://other.example/* /b 301!", "", "/a", "404"),
        ("http://docs.example/* https://docs.example/:splat 301!", "a", "/a", "200 a"),
    ] {
        check(names, "", redirects, &[(url, expected)]);
    }
}

#[test]
fn conditions_read_the_first_language_and_the_cookies() {
    let site = Fixture::new(
        ["index.html"],
        "",
        "/ /beta/ 302! Cookie=beta,staff\n/ /fr/ 302! Language=fr,de-CH",
    );
    for (headers, expected) in [
        (&[("accept-language", "fr-CA, en;q=0.5")][..], "302 /fr/"),
        (&[("accept-language", "en, fr")], "200 index.html"),
        (&[("accept-language", "de")], "200 index.html"),
        (&[("accept-language", "fr"), ("cookie", "nf_lang=en")], "200 index.html"),
        (&[("cookie", "a=1; staff=")], "302 /beta/"),
        (&[("cookie", "betamax=1")], "200 index.html"),
    ] {
        assert_eq!(site.outcome("/", headers), expected, "{headers:?}");
    }
}

#[test]
fn rules_in_toml_win_over_files_and_mind_the_slash() {
    let toml = "redirects = [{ from = '/a', to = '/b', status = 302 }, { from = '/docs/*', to = '/v2/*' }]";
    check(
        "a",
        toml,
        "/docs/x /never",
        &[("/a", "302 /b"), ("/docs", "301 /v2/"), ("/docs/x?q", "301 /v2/x?q")],
    );
    check("", toml, "", &[("/a/", "404")]);
}

#[test]
fn what_would_loop_is_served_in_place() {
    check("a.html", "", "/a /a.html 301!", &[("/a", "301 /a.html"), ("/a.html", "200 a.html")]);
    check("d/index.html", "", "/d/ /d 301!", &[("/d/", "301 /d"), ("/d", "200 d/index.html")]);
    check(
        "closed.html",
        "",
        "/* /closed 302!",
        &[("/x", "302 /closed"), ("/closed", "200 closed.html")],
    );
    check("v2/a", "", "/* /v2/:splat", &[("/a", "301 /v2/a"), ("/b", "404")]);
    check("", "", "/a /b\n/b /a", &[("/a", "404")]);
}

#[test]
fn a_file_is_visible_if_each_of_its_urls_leads_to_it() {
    for (names, toml, redirects, expected) in [
        ("a.html d/b.txt", "", "/d/* /a.html 404!", "a.html"),
        ("a.html d/b.txt", "", "/d/* /a.html 404", "a.html d/b.txt"),
        ("a.html _tspages/b", "", "", "a.html"),
        // A rule on any one URL hides the file.
        ("a.html b.htm", "", "/a /x 410!\n/b.htm /x 410!", ""),
        ("a/index.html b/index.htm", "", "/a/ /x 410!\n/b/ /x 410!", ""),
        ("a/home.html", "index_page = 'home.html'", "/a/ /x 410!", ""),
        ("a.html", "trailing_slash = 'add'\nredirects = [{ from = '/a/', to = '/x' }]", "", ""),
        // `/a` is not a URL of `a.html` in these.
        ("a a.html", "", "/a /x 410!", "a.html"),
        ("a.html", "html_extensions = true", "/a /x 410!", "a.html"),
        // Rules with a host.
        ("d/b.txt", "", "https://docs.example/d/* /x 404!", ""),
        ("d/b.txt", "", "https://other.example/d/* /x 404!", "d/b.txt"),
        ("d/b.txt", "", "http://docs.example/* https://docs.example/:splat 301!", "d/b.txt"),
        ("d/b.txt", "", "/d/* https://other.example/d/:splat 301!", ""),
        // Rules with a condition or a query.
        ("index.html", "", "/ /de/ 302! Language=de\n/ v=1 /x 302!", "index.html"),
        ("d/b.txt", "", "/d/* /d/:splat 200! Cookie=staff\n/d/* /x 404!", ""),
        // Rewrites, and redirects that come back to the file.
        ("a.html b.html", "", "/* /b.html 200!", "b.html"),
        ("v2/a.txt", "", "/latest/* /v2/:splat 200\n/v2/* /x 404!", ""),
        ("index.html", "", "/index.html / 301!", "index.html"),
        ("a.html", "", "/a /a.html 301!", "a.html"),
    ] {
        let site = Fixture::new(names.split_whitespace(), toml, redirects);
        assert_eq!(site.visible_names(&site.resolver()), expected, "{toml:?} and {redirects:?}");
    }
}

#[test]
fn nothing_is_visible_while_rules_depend_on_an_unknown_origin() {
    for (redirects, expected) in [("https://docs.example/b /x 404!", ""), ("/b /x 404!", "a")] {
        let site = Fixture::new(["a", "b"], "", redirects);
        assert_eq!(site.visible_names(&site.resolver_without_origin()), expected, "{redirects}");
    }
}

#[test]
fn the_lookups_for_one_files_visibility_do_not_grow_with_the_site() {
    struct Counting(BTreeSet<String>, AtomicUsize);

    impl FileSet for Counting {
        fn has_file(&self, name: &str) -> bool {
            self.1.fetch_add(1, Ordering::Relaxed);
            self.0.contains(name)
        }

        fn has_folder(&self, prefix: &str) -> bool {
            self.1.fetch_add(1, Ordering::Relaxed);
            self.0.has_folder(prefix)
        }
    }

    let lookups_per_file = |count: usize| {
        let names = (0..count).map(|n| format!("{n}/index.html"));
        let site = Fixture::new(names, "directory_listing = true", "/drafts/* /x 404!");
        let files = Counting(site.names.clone(), AtomicUsize::new(0));
        let resolver = Resolver::new(&files, &site.config, || None);
        assert!(site.names.iter().all(|name| resolver.is_visible(name)));
        files.1.load(Ordering::Relaxed) / count
    };
    assert_eq!(lookups_per_file(2000), lookups_per_file(1));
}
