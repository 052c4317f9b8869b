//! Detects fingerprinted file names: those with a bundler's content hash, such as `app.9f8e7d6c.js`.
//!
//! A false positive is cached by browsers for a year, while a false negative costs one revalidation.
//! So anything that could be a word, a date, a size or a record's id is never [`Confidence::Certain`].

use crate::routing::{FileKind, MediaType};
use crate::store::Manifest;

/// Folders in which frameworks put only fingerprinted files.
const HASHED_FOLDERS: [&str; 3] = ["/_next/static/", "/_app/immutable/", "/_astro/"];
/// Where bundlers put their output by default.
const OUTPUT_FOLDERS: [&str; 6] = ["assets", "_nuxt", "build", "chunks", "static", "static.files"];
/// Suffixes that may come between the hash and the extension.
const INFIXES: [&str; 12] = [
    ".min", ".chunk", ".bundle", ".module", ".esm", ".entry", ".lean", ".worker", ".js", ".css",
    ".ttf", "_bg",
];
const ABBREVIATIONS: [&str; 12] =
    ["btn", "cfg", "css", "csv", "ctrl", "html", "http", "json", "pdf", "sql", "svg", "xml"];
/// The length of the hashes of Rollup, Vite and esbuild.
const SHORT_HASH_LENGTH: usize = 8;
/// Keeps a 404 cheap in a folder where thousands of names share a prefix.
const MAX_CANDIDATES: usize = 64;

/// How sure we are that a name is fingerprinted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Confidence {
    Unlikely,
    /// The name has the shape and location of a fingerprint, but also reads like words.
    Probable,
    Certain,
}

pub fn detect(path: &str, kind: FileKind) -> Confidence {
    if kind == FileKind::Page {
        return Confidence::Unlikely;
    }
    if path.contains('_') && HASHED_FOLDERS.iter().any(|folder| path.contains(folder)) {
        return Confidence::Certain;
    }
    let (folder, name) = path.rsplit_once('/').unwrap_or(("", path));
    let Some((mut stem, _)) = name.rsplit_once('.') else { return Confidence::Unlikely };
    while let Some(shorter) = INFIXES.iter().find_map(|tag| stem.strip_suffix(tag)) {
        stem = shorter;
    }
    let in_output = folder.split('/').any(|segment| OUTPUT_FOLDERS.contains(&segment));
    // Data and downloads are often named after a record or a commit, and change under that name.
    if matches!(kind, FileKind::Data | FileKind::Other) && !in_output {
        return Confidence::Unlikely;
    }
    let by_shape =
        hexadecimal(stem, kind).max(short_hash(stem, kind, in_output, folder.ends_with("/_nuxt")));
    match by_shape {
        Confidence::Probable if !in_output && kind != FileKind::Code => Confidence::Unlikely,
        Confidence::Certain if kind == FileKind::Data => Confidence::Probable,
        verdict => verdict,
    }
}

/// Whether `path`, which is not in `live`, may be an asset of an earlier build.
pub fn may_be_old_asset(path: &str, live: &Manifest) -> bool {
    let kind = MediaType::of(path).kind;
    detect(path, kind) != Confidence::Unlikely || has_hashed_successor(path, kind, live)
}

/// `logo-BoldCats.svg` reads like words, but was a fingerprint if `logo-Cx9Lm2Pz.svg` replaced it.
fn has_hashed_successor(path: &str, kind: FileKind, live: &Manifest) -> bool {
    let Some(dot) = path.rfind('.') else { return false };
    let start = path
        .get(1..dot.saturating_sub(SHORT_HASH_LENGTH))
        .filter(|start| start.ends_with(['-', '.']));
    start.is_some_and(|start| {
        live.under(start).take(MAX_CANDIDATES).any(|(other, _)| {
            other.len() + 1 == path.len()
                && other.ends_with(&path[dot..])
                && detect(&format!("/{other}"), kind) != Confidence::Unlikely
        })
    })
}

/// webpack, Parcel, Hugo, rustdoc, MkDocs and many more: `main.5f194d8c`.
fn hexadecimal(stem: &str, kind: FileKind) -> Confidence {
    let (name, hash) = stem.rsplit_once(['.', '-', '_']).unwrap_or(("", stem));
    // Other lengths suggest an id, such as the 12 digits that end a UUID. A name of just 20 digits
    // is a webpack asset.
    let has_the_length = match (name, kind) {
        ("", _) => hash.len() == 20,
        (_, FileKind::Code) => hash.len() >= SHORT_HASH_LENGTH,
        _ => matches!(hash.len(), 8 | 16 | 20 | 32 | 64),
    };
    if !has_the_length || !hash.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f')) {
        return Confidence::Unlikely;
    }
    let is_a_date = hash.len() < 16
        && (hash.contains("feb") || hash.contains("dec") || starts_with_a_month(hash));
    match runs(hash).count() {
        3.. if !is_a_date => Confidence::Certain,
        _ if kind == FileKind::Code && !starts_with_a_month(hash) => Confidence::Probable,
        _ => Confidence::Unlikely,
    }
}

fn starts_with_a_month(text: &str) -> bool {
    matches!(text.as_bytes(), [b'2', b'0', b'0'..=b'9', b'0'..=b'9', b'0' | b'1', b'0'..=b'9', ..])
}

/// Eight characters of base64url from Rollup and Vite, or of base32 from esbuild: `index-B-x_3kQz`, `chunk-5FQGJX7Z`.
fn short_hash(stem: &str, kind: FileKind, in_output: bool, may_stand_alone: bool) -> Confidence {
    let Some((name, hash)) =
        stem.len().checked_sub(SHORT_HASH_LENGTH).and_then(|at| stem.split_at_checked(at))
    else {
        return Confidence::Unlikely;
    };
    let is_delimited = if name.is_empty() {
        may_stand_alone
    } else {
        name.len() > 1 && name.ends_with(['-', '.'])
    };
    let is_base64 =
        hash.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-' || byte == b'_');
    if !is_delimited || !is_base64 {
        return Confidence::Unlikely;
    }
    let has_lowercase = hash.contains(|c: char| c.is_ascii_lowercase());
    let is_bundled_code = kind == FileKind::Code && in_output;
    if !hash.contains(|c: char| c.is_ascii_uppercase()) {
        let is_a_rare_hash = is_bundled_code && !is_plainly_words(hash);
        return if is_a_rare_hash { Confidence::Probable } else { Confidence::Unlikely };
    }
    let is_base32 = hash.bytes().all(|byte| matches!(byte, b'A'..=b'Z' | b'2'..=b'7'));
    let is_random = if is_base32 {
        // Part numbers look like this too, but they name pictures rather than scripts.
        name == "chunk-" || (kind == FileKind::Code && runs(hash).count() >= 3)
    } else {
        let least_runs = if is_bundled_code { 2 } else { 4 };
        has_lowercase && runs(hash).count() >= least_runs && !reads_as_words(hash)
    };
    match (is_random, in_output || kind == FileKind::Code) {
        (true, true) => Confidence::Certain,
        (false, _) if is_bundled_code || (is_base32 && kind == FileKind::Code) => {
            Confidence::Probable
        }
        (false, true) if in_output && has_lowercase && !is_plainly_words(hash) => {
            Confidence::Probable
        }
        _ => Confidence::Unlikely,
    }
}

/// Whether a random hash is unlikely to look like this: `SemiBold`, `iPhone15`, `settings`.
fn is_plainly_words(text: &str) -> bool {
    runs(text).count() <= 3 && meaningful_length(text) * 2 > text.len()
}

/// Whether a person could have written this: `SemiBold`, `NavBarV2`, `toJSONv2`, `en-US-v2`.
fn reads_as_words(text: &str) -> bool {
    let meaningful = meaningful_length(text);
    let is_abbreviated = runs(text).count() <= 3 && meaningful > 0;
    let is_a_list = text.contains(['-', '_'])
        && text.split(['-', '_']).all(|part| matches!(runs(part).count(), 1 | 2));
    // Before a lowercase letter, `runs` takes the last capital of `JSON` for the start of a word.
    let lowercase = text.to_ascii_lowercase();
    let has_an_acronym =
        ABBREVIATIONS.iter().any(|word| word.len() > 3 && lowercase.contains(word));
    meaningful * 2 >= text.len() || is_abbreviated || is_a_list || has_an_acronym
}

/// How much of `text` is in words and long numbers.
fn meaningful_length(text: &str) -> usize {
    let is_number = |run: &str| run.len() >= 3 && run.bytes().all(|byte| byte.is_ascii_digit());
    runs(text).filter(|run| is_word(run) || is_number(run)).map(str::len).sum()
}

/// Whether `run` is pronounceable and has three letters or more, or is a common abbreviation.
fn is_word(run: &str) -> bool {
    let run = run.to_ascii_lowercase();
    let mut consonants = run.split(['a', 'e', 'i', 'o', 'u', 'y']).map(str::as_bytes);
    let starts_well = matches!(
        consonants.next(),
        Some([] | [_] | [b's', _] | [b's', _, b'l' | b'r'] | [_, b'h' | b'l' | b'r' | b'w'])
    );
    let mut consonants = consonants.peekable();
    let has_a_vowel = consonants.peek().is_some();
    let continues_well = consonants.all(|cluster| {
        matches!(cluster, [] | [_] | [_, _] | [.., b'h' | b'l' | b'r' | b's' | b't'])
    });
    let is_pronounceable = run.len() >= 3 && starts_well && has_a_vowel && continues_well;
    (is_pronounceable && !run.replace("qu", "").contains('q')) || ABBREVIATIONS.contains(&&*run)
}

/// Splits at changes of case, at digits and at separators: `NavBarV2-x` gives `Nav`, `Bar`, `V`, `2` and `x`.
fn runs(text: &str) -> impl Iterator<Item = &str> {
    let mut rest = text;
    std::iter::from_fn(move || {
        rest = rest.trim_start_matches(['-', '_']);
        let bytes = rest.as_bytes();
        let span = |from: usize, class: fn(&u8) -> bool| {
            from + bytes[from..].iter().take_while(|byte| class(byte)).count()
        };
        let capitals = span(0, u8::is_ascii_uppercase);
        let length = match (capitals, bytes.get(capitals).is_some_and(u8::is_ascii_lowercase)) {
            (0, false) => span(0, u8::is_ascii_digit),
            (0 | 1, true) => span(capitals, u8::is_ascii_lowercase),
            // The last capital starts the next word.
            (_, true) => capitals - 1,
            (_, false) => capitals,
        };
        let run;
        (run, rest) = rest.split_at(length);
        (length > 0).then_some(run)
    })
}

#[cfg(test)]
mod tests {
    use super::Confidence;
    use crate::routing::MediaType;

    fn detect(path: &str) -> Confidence {
        super::detect(path, MediaType::of(path).kind)
    }

    #[test]
    fn the_output_of_bundlers_is_recognised() {
        for path in [
            "/assets/index-BxK3kQz9.js",
            "/assets/index-DiwrgTda.css",
            "/assets/index-B-x_3kQz.js",
            "/assets/About-CjXbTmPw.js.map",
            "/assets/logo-CHdo91hT.svg",
            "/assets/guide_start.md.Cx9Lm2Pz.lean.js",
            "/main-Qx7LmP2a.css",
            "/app.9f8e7d6c.js",
            "/static/js/453.8ab44547.chunk.js",
            "/static/media/logo.6ce24c58023cc2f8fd88fe9d219db6c6.svg",
            "/7f3c1e9ab2d4c6e80a15.png",
            "/chunk-KFQGJXWZ.js",
            "/main-5FQGJX7Z.js",
            "/_next/static/chunks/pages/_app-0a1b.js",
            "/_app/immutable/nodes/0.abcdefgh.js",
            "/_astro/hero.Bk2x_Zq1_1abc.webp",
            "/_nuxt/Cx9Lm2Pz.js",
            "/css/main.min.0b1e6c3d9a7f45e28c1b6d3f9a0e7c5b2d8f4a6c1e3b5d7f9a2c4e6b8d0f1a3c.css",
            "/static.files/SourceSerif4-Regular-6b053e98.ttf.woff2",
            "/assets/javascripts/bundle.83f73b43.min.js",
            "/game-5d1c9e7b3a2f4c68_bg.wasm",
        ] {
            assert_eq!(detect(path), Confidence::Certain, "{path}");
        }
    }

    #[test]
    fn names_that_people_choose_are_never_certain() {
        let names = "hero-1920x1080 hero-1280x720 report-20240115 report-2024-01-15 backup-20240115a1 notes-1dec2024 \
            app-abcdefgh app-12345678 9f8e7d6c site-deadbeef menu-cafe2024 Inter-SemiBold Lato-Hairline icon-DarkMode \
            app-MyWidget app-NavBarV2 shot-iPhone15 photo-DSC01234 photo-IMG_1234 plan-Q3-final chart-FY2024Q1 \
            logo-v2-final app-STANDARD jquery-3.7.1.min bootstrap.bundle.min lang-zh_Hans lang-en-US-v2 polyfill-es2015Fn \
            lib-base64url codec-H264Main form-UserAuth view-HTMLView utf8-toJSONv2 my-long-file-name \
            user-550e8400-e29b-41d4-a716-446655440000";
        for name in names.split_whitespace() {
            for path in [
                "/N.js",
                "/assets/N.js",
                "/assets/N.css",
                "/img/N.jpg",
                "/assets/N.png",
                "/assets/N.woff2",
            ] {
                let path = path.replace('N', name);
                assert_ne!(detect(&path), Confidence::Certain, "{path}");
            }
        }
    }

    #[test]
    fn pages_records_and_downloads_are_not_fingerprinted() {
        for path in [
            "/assets/page-BxK3kQz9.html",
            "/_next/static/a.html",
            "/api/commit-3f9a2b1c.json",
            "/builds/tool-3f9a2b1c.zip",
            "/people/ann-507f1f77bcf86cd799439011.jpg",
            "/avatars/205e460b479e2e5b48aec07710c08d50.png",
            "/assets/part-AB23CD45.png",
            "/assets/old-feature.js",
            "/assets/app-settings.js",
            "/assets/vendor-react-18.js",
            "/assets/Inter-SemiBold.woff2",
            "/assets/shot-iPhone15.png",
            "/assets/hero-1280x720.jpg",
            "/assets/hero-1920x1080.jpg",
        ] {
            assert_eq!(detect(path), Confidence::Unlikely, "{path}");
        }
    }

    #[test]
    fn a_hash_that_happens_to_read_well_is_still_probable() {
        for path in [
            "/assets/About-BoldCats.js",
            "/static/js/main.12345678.js",
            "/main-ABCDEFGH.js",
            "/assets/index-jrx8r42k.js",
            "/assets/logo-CTVUwtsw.svg",
        ] {
            assert_eq!(detect(path), Confidence::Probable, "{path}");
        }
    }
}
