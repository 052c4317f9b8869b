//! What the server reads at start, and what makes it refuse to start.

use std::fs;

use crate::support::{Setup, TestServer};

#[tokio::test]
async fn a_wrong_setting_stops_the_start_with_its_place_and_remedy() {
    let cases = [
        (
            Setup::new().file("tspages.toml", "[server]\nmax_files = \"9\""),
            "line 2: server.max_files",
        ),
        (Setup::new().file("tspages.toml", "[server\n"), "line 1"),
        (Setup::new().env("TSPAGES_MAX_UPLOAD_MB", "1GB"), "write a whole number"),
        (Setup::new().file("tspages.toml", "[server]\ndata_dir = “data”"), "curly quotes"),
        (Setup::new().file("tspages.toml", "[defaults]\npublic = 1"), "expected a boolean\n"),
        (
            Setup::new().file("tspages.toml", "[defaults]\ntrailing_slash = 'maybe'"),
            "tspages.toml, [defaults]: trailing_slash is `maybe`",
        ),
        (Setup::new().env("TS_CONTROL_URL", "localhost:8443"), "write a URL such as"),
        (Setup::new().env("TSPAGES_PUBLIC_SITES", "blog demo"), "write a list of site names"),
        (Setup::new().env("TSPAGES_LISTEN", "0.0.0.0:0"), "loopback only"),
        (Setup::new().arg("-config").arg("absent.toml"), "cannot read absent.toml"),
        (Setup::new().file("grants.hujson", "{\n'grants': []}"), "line 2"),
        (Setup::new().env("TSPAGES_GRANTS_FILE", "absent.hujson"), "absent.hujson"),
        (Setup::new().file("data", "a file"), "server.data_dir"),
    ];
    for (setup, expected) in cases {
        let said = setup.refusal().await;
        assert!(said.contains(expected), "no {expected:?} in: {said}");
    }
}

#[tokio::test]
async fn bad_syntax_does_not_put_the_auth_key_in_the_log() {
    for (value, cause) in [("tskey-auth-hush", "put it in quotes"), ("\"tskey-auth-hush", "string")]
    {
        let file = format!("[tailscale]\nauth_key = {value}\n");
        let said = Setup::new().file("tspages.toml", file).refusal().await;
        assert!(
            said.contains("line 2") && said.contains("auth_key") && said.contains(cause),
            "{said}"
        );
        assert!(!said.contains("hush"), "{said}");
    }
}

#[tokio::test]
async fn a_key_in_the_wrong_table_is_shown_its_place() {
    let file = "max_sites = 1\n[server]\nhostname = \"www\"\n";
    let log = Setup::new().file("tspages.toml", file).start().await.log();
    assert!(
        log.contains("move it under [server]") && log.contains("move it under [tailscale]"),
        "{log}"
    );
}

#[tokio::test]
async fn a_hostname_that_a_site_has_gets_a_warning() {
    let mut pages = TestServer::start().await;
    pages.operator().create_site("docs").await.assert_ok();
    pages.restart(&[("TSPAGES_HOSTNAME", "docs")]).await;
    assert!(pages.log().contains("docs has the control plane's name"), "{}", pages.log());
}

#[tokio::test]
async fn settings_saved_by_notepad_hold() {
    let text = "\u{feff}[server]\r\nmax_sites = 0\r\nmax_site = 3\r\n";
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let pages = Setup::new().file("tspages.toml", utf16).start().await;
    pages.operator().create_site("docs").await.assert_status(409).assert_says("limit of 0");
    assert!(pages.log().contains("line 3: unknown key"), "{}", pages.log());
}

#[tokio::test]
async fn a_data_folder_has_one_server() {
    let pages = TestServer::start().await;
    assert!(pages.refusal_of_another().await.contains("another tspages server"));
    pages.operator().create_site("docs").await.assert_ok();
}

#[tokio::test]
async fn data_of_a_newer_format_is_refused_untouched() {
    let mut pages = TestServer::start().await;
    pages.kill();
    let path = pages.data_dir().join("tspages.db");
    rusqlite::Connection::open(&path).unwrap().pragma_update(None, "user_version", 99).unwrap();
    let before = fs::read(&path).unwrap();

    assert!(pages.refusal_of_another().await.contains("a newer tspages wrote it"));
    assert!(fs::read(&path).unwrap() == before);
}
