//! Each limit allows an upload within it, and is named in the error for an upload beyond it.

use super::*;

fn zeros(bytes: u64) -> Vec<u8> {
    vec![0; usize::try_from(bytes).unwrap()]
}

#[test]
fn the_unpacked_size_is_limited_in_every_format() {
    let formats: [fn(Vec<u8>) -> Vec<u8>; 4] = [
        |content| zip_of(&[("a", content)]),
        |content| compress(Codec::Zstd, &tar_of(&[("a", content)])),
        |content| tar_of(&[("a", vec![]), (".git/a", content)]),
        |content| compress(Codec::Gzip, &[b"<p>", &content[3..]].concat()),
    ];
    for pack in formats {
        upload(pack(vec![b' '; 1 << 20])).limited(MIB, 10).site();
        upload(pack(vec![b' '; (1 << 20) + 1]))
            .limited(MIB, 10)
            .assert_too_large(&["1 MiB", "server.max_upload_mb"]);
    }
}

#[test]
fn an_inner_archive_has_the_same_limits() {
    let artifact = zip_of(&[("site.zip", zip_of(&[("a", zeros(MIB + 1))]))]);
    upload(artifact).limited(MIB, 10).assert_too_large(&["server.max_upload_mb"]);
}

#[test]
fn a_size_is_refused_as_declared_before_any_content_is_read() {
    let tar = tar_of(&[("a", zeros(2 * MIB))]);
    upload(&tar[..512]).limited(MIB, 10).assert_too_large(&["server.max_upload_mb"]);

    let zip = stored_zip_of(&[("a", b"sound".to_vec()), ("b", zeros(2 * MIB))]);
    upload(patch(zip, b"sound", b"wrong")).limited(MIB, 10).assert_too_large(&["max_upload_mb"]);
}

#[test]
fn the_number_of_files_is_limited() {
    for body in [zip_of(SITE), tar_of(SITE)] {
        upload(body.clone()).limited(MIB, 4).site();
        upload(body).limited(MIB, 3).assert_too_large(&["3 files", "server.max_files"]);
    }
}

#[test]
fn entries_that_are_ignored_are_limited_too() {
    let paths = ["index.html", "a/", "b/", ".DS_Store", ".git/a", "c/"].map(|path| (path, ""));
    for pack in [zip_of, tar_of] {
        upload(pack(&paths[..5])).limited(MIB, 1).site();
        upload(pack(&paths)).limited(MIB, 1).assert_too_large(&["4 times server.max_files"]);
    }
}

#[test]
fn paths_are_limited_singly_and_together() {
    upload(tar_of(&[(&"a".repeat(1025), "")])).assert_invalid(&["1024 bytes"]);
    upload(tar_of(&[(&["a"; 65].join("/"), "")])).assert_invalid(&["64 levels"]);
    let tar = (0..1100).fold(Tar::new(), |tar, n| tar.file(format!("{n:01000}"), ""));
    upload(tar.finish()).limited(MIB, 2000).assert_too_large(&["paths add up"]);
}

#[test]
fn tar_headers_are_limited_singly_and_together() {
    let huge = "a".repeat(1 << 20);
    for tar in [Tar::new().file(&huge, ""), Tar::new().pax(&[("comment", &huge)]).file("a", "")] {
        upload(tar.finish()).assert_too_large(&["tar entry", "1 MiB"]);
    }
    let with_comment = |tar: Tar, name| tar.pax(&[("comment", &huge[..500_000])]).file(name, "");
    let tar = ["a", "b", "c"].into_iter().fold(Tar::new(), with_comment);
    upload(tar.finish()).limited(MIB, 10).assert_too_large(&["server.max_upload_mb"]);
}

#[test]
fn a_wide_window_is_refused_only_when_it_would_be_filled() {
    let pack = |bytes| {
        let mut encoder = zstd::Encoder::new(Vec::new(), 1).unwrap();
        encoder.window_log(27).unwrap();
        encoder.write_all(&tar_of(&[(".git/a", zeros(bytes)), ("a", vec![])])).unwrap();
        encoder.finish().unwrap()
    };
    assert_eq!(upload(pack(MIB)).site().paths(), ["a"]);
    upload(pack(65 * MIB)).assert_too_large(&["window", "64 MiB"]);
}

#[test]
fn what_is_parsed_in_memory_is_limited() {
    upload(zip_of(&[("_redirects", zeros(4 * MIB + 1))]))
        .assert_too_large(&["_redirects", "4 MiB"]);
    let long = "a\n".repeat((2 << 20) + 1);
    upload(long.clone()).named("a.md").assert_too_large(&["Markdown", "4 MiB"]);
    upload(long.clone()).assert_too_large(&["text", "4 MiB"]);
    assert_eq!(upload(long).named("build.log").site().paths(), ["build.log"]);
    upload("- a\n".repeat(70_000)).named("a.md").assert_too_large(&["200000 elements"]);
}

#[test]
fn a_configuration_file_has_a_limit_in_lines() {
    let with_rules = |count| upload(tar_of(&[("_redirects", "/a /b\n".repeat(count))]));
    assert!(with_rules(100_000).site().config.redirects.is_some());
    with_rules(100_001).assert_too_large(&["_redirects has more than 100000 lines"]);
}
