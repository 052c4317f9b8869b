//! What an upload becomes, and what a refusal leaves behind. `src/upload/tests` has the formats in detail.

use crate::hosted::{Hosted, SITE, named};
use crate::support::{Setup, noise, tar_gz_of, tar_of, zip_of};

const MIB: usize = 1024 * 1024;

#[tokio::test]
async fn an_archive_is_told_by_its_content() {
    let site = Hosted::start(&named("index.html")).await;
    let files = |text| [("index.html", text), ("css/a.css", "a")];
    for (kind, body) in [
        ("zip", zip_of(&files("zip"))),
        ("tar", tar_of(&files("tar"))),
        ("tar.gz", tar_gz_of(&files("tar.gz"))),
        ("artifact", zip_of(&[("site.tar.gz", tar_gz_of(&files("artifact")))])),
    ] {
        // This is the type that `curl --data-binary` sends.
        let upload = site.server.operator().upload(SITE, body);
        upload.header("content-type", "application/x-www-form-urlencoded").await.assert_ok();
        site.check(&[("/", &format!("200 {kind}")), ("/css/a.css", "200 a")]).await;
    }
}

#[tokio::test]
async fn a_zipped_project_folder_goes_live_without_its_wrapper_and_secrets() {
    let mut site = Hosted::start(&named("index.html")).await;
    let mut files = named("site/index.html site/.env site/.git/config __MACOSX/site/._index.html");
    files.push(("site/_redirects", "/a /b"));
    site.warnings = site.server.operator().deploy(SITE, &files).await.warnings();
    for words in ["everything was inside `site/`", "`site/.env`", "`site/.git/`"] {
        site.assert_warned(words);
    }
    site.check(&[
        ("/", "200 site/index.html"),
        ("/a", "301 /b"),
        ("/.env", "404"),
        ("/.git/config", "404"),
    ])
    .await;

    site.server.operator().deploy("docs?strip=false", &files).await.assert_ok();
    site.check(&[("/", "404"), ("/site/", "200 site/index.html"), ("/site/.env", "404")]).await;
}

#[tokio::test]
async fn a_request_has_four_ways_to_say_that_its_text_is_markdown() {
    let site = Hosted::start(&named("index.html")).await;
    for (target, (name, value), expected) in [
        ("docs/NOTES.MD", ("accept", "*/*"), "<em>hi</em>"),
        ("docs?format=markdown", ("accept", "*/*"), "<em>hi</em>"),
        ("docs", ("content-type", "text/markdown; charset=utf-8"), "<em>hi</em>"),
        ("docs", ("content-disposition", "attachment; filename=\"my notes.md\""), "<em>hi</em>"),
        ("docs", ("content-type", "text/plain"), "<pre>\n*hi*</pre>"),
    ] {
        site.server.operator().upload(target, "*hi*").header(name, value).await.assert_ok();
        site.get("/").await.assert_ok().assert_says(expected);
    }
}

#[tokio::test]
async fn one_html_file_is_the_home_page_and_any_other_is_where_the_home_page_leads() {
    let site = Hosted::start(&named("index.html")).await;
    let operator = site.server.operator();
    assert_eq!(operator.upload(SITE, "\n<h1>Hi</h1>").await.warnings(), [""; 0]);
    site.check(&[("/", "200 \n<h1>Hi</h1>")]).await;

    let report = "/Q3%20r%C3%A9sum%C3%A9%20%231.pdf";
    assert_eq!(operator.upload(&format!("{SITE}{report}"), "%PDF-1.7").await.warnings(), [""; 0]);
    site.check(&[("/", &format!("302 {report}")), (report, "200 %PDF-1.7")]).await;
    site.check_headers(&[(report, "content-type", "application/pdf")]).await;
}

#[tokio::test]
async fn a_refusal_names_its_cause_and_leaves_the_live_site_alone() {
    let setup = Setup::new().env("TSPAGES_MAX_UPLOAD_MB", "1").env("TSPAGES_MAX_FILES", "3");
    let site = Hosted::start_with(setup, &named("index.html")).await;
    let beside_a_page = |name, content| [("index.html", b"new".to_vec()), (name, content)];
    let cut = |mut archive: Vec<u8>| {
        archive.truncate(archive.len() / 2);
        archive
    };
    let intact = beside_a_page("a.bin", noise(1, 9000));
    let bomb = beside_a_page("zeros", vec![0; 2 * MIB]);
    for (body, status, cause) in [
        (zip_of(&beside_a_page("../up.txt", vec![])), 400, "`../up.txt` leads outside"),
        (zip_of(&beside_a_page("/etc/x", vec![])), 400, "`/etc/x` is an absolute path"),
        (zip_of(&beside_a_page(&"a/".repeat(65), vec![])), 400, "64 levels deep"),
        (cut(zip_of(&intact)), 400, "cut short"),
        (cut(tar_of(&intact)), 400, "cut short at `a.bin`"),
        (cut(tar_gz_of(&intact)), 400, "cut short"),
        (zip_of(&named(".DS_Store")), 400, "no files"),
        (noise(1, 9000), 400, "end the URL with its name"),
        (tar_of(&bomb), 413, "server.max_upload_mb"),
        (zip_of(&bomb), 413, "server.max_upload_mb"),
        (tar_gz_of(&bomb), 413, "server.max_upload_mb"),
        (zip_of(&named("index.html b c d")), 413, "server.max_files"),
    ] {
        site.server.operator().upload(SITE, body).await.assert_status(status).assert_says(cause);
        site.check(&[("/", "200 index.html")]).await;
    }
}
