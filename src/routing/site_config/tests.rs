use proptest::prelude::*;

use super::*;
use crate::routing::SiteRequest;
use crate::routing::test_support::{config_files as files, seeded};

fn build(files: &ConfigFiles, defaults: &str) -> (SiteConfig, Vec<String>) {
    SiteConfig::build(files, &toml::from_str(defaults).unwrap()).unwrap()
}

fn error(toml: &str) -> String {
    SiteConfig::build(&files(toml, "", ""), &SiteSettings::default()).unwrap_err().to_string()
}

fn destinations(config: &SiteConfig, path: &str) -> Vec<String> {
    let headers = http::HeaderMap::new();
    let request = SiteRequest::new(path, "", &headers);
    config.redirects.matching(&request, None, false).map(|(_, destination)| destination).collect()
}

fn headers_at(config: &SiteConfig, path: &str) -> String {
    let mut headers = http::HeaderMap::new();
    config.headers.apply(&[path], None, |_| true, &mut headers);
    let line = |(name, value): (_, &http::HeaderValue)| {
        format!("{name}: {}", String::from_utf8_lossy(value.as_bytes()))
    };
    let mut lines: Vec<_> = headers.iter().map(line).collect();
    lines.sort();
    lines.join("; ")
}

#[test]
fn a_site_overrides_the_defaults_key_by_key() {
    let defaults =
        "spa_routing = true\nanalytics = false\nindex_page = 'home.html'\ntrailing_slash = 'add'";
    let own = "spa_routing = false\nindex_page = ''\nnot_found_page = './errors/../lost.html'";
    let options = build(&files(own, "", ""), defaults).0.options;
    assert!(!options.spa_routing && !options.analytics && options.clean_urls);
    assert_eq!((&*options.index_page, &*options.not_found_page), ("home.html", "lost.html"));
    assert_eq!(options.trailing_slash, TrailingSlash::Add);
}

#[test]
fn the_webhook_keys_move_together() {
    let defaults = "webhook_url = 'https://all.example/'\nwebhook_secret = 'whsec_a2V5'";
    let own = build(&files("webhook_url = 'https://own.example/'", "", ""), defaults)
        .0
        .options
        .webhook
        .unwrap();
    assert!(own.url == "https://own.example/" && own.secret.is_none());

    let (config, warnings) = build(&files("webhook_events = ['deploy.failed']", "", ""), defaults);
    let inherited = config.options.webhook.unwrap();
    assert!(
        inherited.url == "https://all.example/"
            && inherited.events.is_empty()
            && inherited.secret.is_some()
    );
    assert!(warnings[0].contains("without webhook_url"));
}

#[test]
fn a_sites_own_rules_replace_the_default_ones_and_those_in_toml_come_first() {
    let rule = |to: &str| format!("redirects = [{{ from = '/a', to = '{to}' }}]");
    let at_a = |toml: &str, redirects| {
        destinations(&build(&files(toml, redirects, ""), &rule("/default")).0, "/a")
    };
    assert_eq!(at_a("", ""), ["/default"]);
    assert_eq!(at_a("redirects = []", ""), [""; 0]);
    assert_eq!(at_a("", "/a /file"), ["/file"]);
    assert_eq!(at_a(&rule("/toml"), "/a /file"), ["/toml", "/file"]);
}

#[test]
fn header_layers_replace_each_other_pattern_by_pattern() {
    let defaults = "[headers.'/*']\nA = 'default'\nB = 'default'\n[headers.'/a*']\nC = 'default'";
    let own = files("[headers.'/a']\nD = 'toml'", "", "/*\n A: file\n/a\n D: file\n E: file");
    assert_eq!(headers_at(&build(&own, defaults).0, "/a"), "a: file; c: default; d: toml");
}

#[test]
fn header_blocks_combine_by_specificity() {
    for (text, expected) in [
        ("/*\n A: 1\n a: 2", "a: 1, 2"),
        ("/*\n Set-Cookie: a=1\n Set-Cookie: b=2", "set-cookie: a=1; set-cookie: b=2"),
        ("/*.js\n A: 2\n/*\n A: 1\n B: 1", "a: 2; b: 1"),
        ("/*\n A: 1\n B: 1\n/*\n A: 2", "a: 2; b: 1"),
        ("/*\n A: 1\n/*.js\n A: 2\n ! A", "a: 2"),
        ("/*.js\n ! A\n/*\n A: 1", ""),
        ("/lib/:name\n A: :name, :other", "a: app.js, :other"),
        ("/lib/:name\n Access-Control-Allow-Origin: :name", "access-control-allow-origin: :name"),
        ("/* # all\nA:\tx # y", "a: x # y"),
        ("\u{feff}/*\n\u{a0}\u{a0}A:\u{a0}script-src\u{a0}‘self’", "a: script-src 'self'"),
    ] {
        let (config, warnings) = build(&files("", "", text), "");
        assert_eq!((&*headers_at(&config, "/lib/app.js"), warnings), (expected, vec![]), "{text}");
    }
}

#[test]
fn a_redirect_line_that_cannot_be_honoured_is_skipped_with_its_number_and_cause() {
    for (line, cause) in [
        ("/a", "no target"),
        ("/a,/b,301", "no target"),
        ("a /b", "does not start with"),
        ("“/a” “/b”", "does not start with"),
        ("/a b", "neither a path"),
        ("/a /b /c 301", "`/c` is not a status"),
        ("/a /b 304", "not a status"),
        ("/a /b 301https://c.example/", "not a status"),
        ("/a#top /b", "`#`"),
        ("/a?x=1 /b", "`?`"),
        ("/*.pdf /b", "only at the end"),
        ("/a https://b.example/ 200", "does not proxy"),
        ("/* /.netlify/functions/:splat 200", "Netlify's own"),
        ("/a /b 302 Country=nz", "`Country`"),
        ("/* 200! Role=admin", "grants decide"),
        ("/a /b 302 Language=fr Planet=mars", "`Planet=mars` is not a condition"),
        ("/a /a 301!", "its own source"),
        ("/_tspages/x /b", "reserved"),
        (&format!("/a /{}", "b".repeat(5000)), "longer than 4096"),
    ] {
        let (config, warnings) = build(&files("", &format!("# moved\n\n{line}\n/a /kept"), ""), "");
        assert_eq!(destinations(&config, "/a"), ["/kept"], "{line}");
        let is_expected = |warning: &str| {
            warning.starts_with("_redirects line 3: skipped: ") && warning.contains(cause)
        };
        assert!(matches!(&*warnings, [warning] if is_expected(warning)), "{line}: {warnings:?}");
    }
}

#[test]
fn a_header_line_that_cannot_be_honoured_is_skipped_with_its_number_and_cause() {
    for (line, cause) in [
        ("no colon", "neither a pattern"),
        ("Two Words: 1", "not a valid header name"),
        ("B:", "no value"),
        ("B: a\u{7}b", "control character"),
        ("Content-Length: 1", "server alone"),
        ("! ETag", "server alone"),
        ("Basic-Auth: ann:hunter2", "grants decide"),
        (&format!("B: {}", "b".repeat(40_000)), "more than 32768"),
    ] {
        let (config, warnings) = build(&files("", "", &format!("/*\n {line}\n A: 1")), "");
        assert_eq!(headers_at(&config, "/"), "a: 1", "{line}");
        let is_expected = |warning: &str| {
            warning.starts_with("_headers line 2: skipped: ") && warning.contains(cause)
        };
        assert!(
            matches!(&*warnings, [warning] if is_expected(warning) && !warning.contains("hunter2")),
            "{warnings:?}"
        );
    }
}

#[test]
fn the_headers_under_a_bad_pattern_do_not_join_the_block_above() {
    for pattern in ["*.css", "assets/*", "sw.js", "/a b"] {
        let (config, warnings) = build(&files("", "", &format!("/*\n A: 1\n{pattern}\n B: 2")), "");
        assert_eq!((&*headers_at(&config, "/"), warnings.len()), ("a: 1", 2), "{pattern}");
    }
}

#[test]
fn warnings_are_bounded() {
    let warnings = build(&files("", &"/lonely\n".repeat(1000), ""), "").1;
    assert_eq!(warnings.len(), 251);
    assert!(warnings[250].starts_with("750 more warnings"));
}

#[test]
fn unknown_keys_are_named_with_their_line() {
    let warnings = build(
        &files("spa = true\n\n[[redirects]]\nfrom = '/a'\nto = '/b'\nforce = true", "", ""),
        "",
    )
    .1;
    assert!(
        warnings.iter().any(|warning| warning.starts_with("tspages.toml line 1: the key `spa` ")),
        "{warnings:?}"
    );
    assert!(
        warnings.iter().any(|warning| warning.contains("line 6: the key `redirects.0.force`")),
        "{warnings:?}"
    );
}

#[test]
fn a_setting_below_a_table_is_told_where_to_go() {
    let toml = "[[redirects]]\nfrom = '/a'\nto = '/b'\npublic = false";
    let warnings = build(&files(toml, "", ""), "").1;
    assert!(warnings[0].contains("line 4") && warnings[0].contains("move this setting above"));
}

#[test]
fn a_pattern_with_nothing_under_it_gets_a_warning() {
    let (config, warnings) = build(&files("", "", "/a\n/b\n A: 1\n/c"), "");
    assert_eq!((&*headers_at(&config, "/a"), &*headers_at(&config, "/b")), ("", "a: 1"));
    assert_eq!(warnings.len(), 2, "{warnings:?}");
    for (warning, line) in warnings.iter().zip([1, 4]) {
        assert!(warning.starts_with(&format!("_headers line {line}: skipped: no header")));
    }
}

#[test]
fn a_mistake_in_toml_is_an_error_that_names_it() {
    for (toml, expected) in [
        ("\npublic = 'yes'", "invalid tspages.toml: line 2, at `public`: "),
        ("index_page = “home.html”", "curly quotes"),
        ("public\u{a0}= true", "no-break"),
        (
            "index_page = '../up.html'",
            "invalid config: in tspages.toml, index_page is `../up.html`",
        ),
        ("not_found_page = '/404.html'", "not_found_page is"),
        ("trailing_slash = 'always'", "\"add\", \"remove\""),
        ("[headers.'*.js']\nA = '1'", "must start with `/`"),
        ("[headers.'/*']\nA = \"1\\r\\nB: 2\"", "control character"),
        ("redirects = [{ from = 'a', to = '/b' }]", "does not start with `/`"),
        ("redirects = [{ from = '/a', to = '/b/:id' }]", "uses `:id`"),
        ("redirects = [{ from = '/a', to = '/b/*' }]", "uses `*`"),
        (
            "redirects = [{ from = '/a', to = '/b', status = 200 }]",
            "200 is not the status of a redirect",
        ),
        ("redirects = [{ from = '/a', to = '/b' }, { from = '/a', to = '/c' }]", "given twice"),
        ("webhook_url = 'hooks.example'", "webhook_url must"),
        ("webhook_url = 'https://a.example'\nwebhook_events = ['deploy']", "deploy.success"),
        ("webhook_url = 'https://a.example'\nwebhook_secret = 'hunter2!'", "must be base64"),
        ("webhook_secret = hunter2", "line 1"),
        ("webhook_secret: 'hunter2='", "line 1"),
        ("webhook_url 'https://a.example/hunter2?wait=true'", "line 1"),
        ("[headers.'/*']\n'X-Count' = 1", "line 2, at `'X-Count'`"),
        ("[headers.'/*']\nA = '1'\nwebhook_secret = 'hunter2'", "move this setting above"),
        ("[headers.'/*']\nA = '1'\nspa_routing = true", "move this setting above"),
        ("[[headers]]\nfor = '/*'", r#"write [headers."/*"]"#),
    ] {
        let error = error(toml);
        assert!(error.contains(expected) && !error.contains("hunter2"), "{toml}: {error}");
    }
}

#[test]
fn every_key_of_the_template_is_valid_once_uncommented() {
    let is_setting = |line: &&str| line.starts_with('[') || line.split(' ').nth(1) == Some("=");
    let template = include_str!("../../../templates/init/site.toml").lines();
    let settings: Vec<_> =
        template.filter_map(|line| line.strip_prefix("# ")).filter(is_setting).collect();
    let (config, warnings) = build(&files(&settings.join("\n"), "", ""), "");
    assert_eq!((destinations(&config, "/blog/a"), warnings), (vec!["/news/a".into()], vec![]));
}

#[test]
fn invalid_defaults_are_refused_even_where_an_upload_would_only_be_warned() {
    let validate = |toml| validate_defaults(&toml::from_str(toml).unwrap());
    assert_eq!(validate("spa_routing = true\n[headers.'/*']\nA = '1'"), Ok(()));
    for (toml, expected) in [
        ("trailing_slash = 'always'", "trailing_slash is `always`"),
        ("redirects = [{ from = 'a', to = '/b' }]", "does not start with `/`"),
        ("[headers.'/*']\nETag = '1'", "set by the server alone"),
    ] {
        assert!(validate(toml).unwrap_err().contains(expected), "{toml}");
    }
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn no_rule_file_fails_or_panics(
        text in "(/|\n/| /| |\n|\\*|:a|:splat|:|=|\\?|#|%|%2|!|\\.|-|é|\u{a0}|\0|https://|301|200|Language=|A: ){0,40}",
        path in "/(/|a|é|\\.|-|:){0,8}",
    ) {
        let config = build(&files("", &text, &text), "").0;
        headers_at(&config, &path);
        for destination in destinations(&config, &path) {
            prop_assert!(destination.bytes().all(|byte| byte.is_ascii_graphic()), "{destination}");
        }
    }

    #[test]
    fn toml_is_taken_or_refused_with_a_reason(
        text in "(public|index_page|redirects|headers|from|to| = |true|'/a'|'/:a/\\*'|\\[|\\]|\\{|\\}|,|\\.|\"|\n|é|“){0,20}",
    ) {
        if let Err(error) = SiteConfig::build(&files(&text, "", ""), &SiteSettings::default()) {
            prop_assert!(error.to_string().starts_with("invalid ") && !error.to_string().contains('\n'));
        }
    }
}
