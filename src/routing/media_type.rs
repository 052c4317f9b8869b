//! A file's media type, from its name. The table is built in, so that a site behaves the same on
//! every server.

#[derive(Clone, Copy, Debug)]
pub struct MediaType {
    pub content_type: &'static str,
    pub kind: FileKind,
    /// Whether files of this type shrink when compressed.
    pub compressible: bool,
}

/// What a page uses a file for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    Page,
    /// Scripts, stylesheets, source maps and WebAssembly.
    Code,
    ImageOrFont,
    /// JSON, which scripts fetch.
    Data,
    Other,
}

const PLAIN_TEXT: MediaType = compressible("text/plain; charset=utf-8", FileKind::Other);
const UNKNOWN: MediaType = incompressible("application/octet-stream", FileKind::Other);
const LONGEST_EXTENSION: usize = "webmanifest".len();

impl MediaType {
    pub fn of(path: &str) -> Self {
        let name = path.rsplit('/').next().unwrap_or(path);
        let Some((_, extension)) = name.rsplit_once('.') else { return by_name(name) };
        let mut buffer = [0; LONGEST_EXTENSION];
        let Some(lowercase) = buffer.get_mut(..extension.len()) else { return UNKNOWN };
        lowercase.copy_from_slice(extension.as_bytes());
        lowercase.make_ascii_lowercase();
        str::from_utf8(lowercase).map_or(UNKNOWN, |extension| {
            web_asset(extension).unwrap_or_else(|| other_file(extension))
        })
    }
}

const fn compressible(content_type: &'static str, kind: FileKind) -> MediaType {
    MediaType { content_type, kind, compressible: true }
}

const fn incompressible(content_type: &'static str, kind: FileKind) -> MediaType {
    MediaType { content_type, kind, compressible: false }
}

fn by_name(name: &str) -> MediaType {
    match name {
        "AUTHORS" | "CHANGELOG" | "CNAME" | "COPYING" | "COPYRIGHT" | "Dockerfile" | "LICENCE"
        | "LICENSE" | "Makefile" | "NOTICE" | "README" | "SHA256SUMS" | "VERSION" => PLAIN_TEXT,
        "apple-app-site-association" | "openid-configuration" => {
            compressible("application/json", FileKind::Other)
        }
        _ => UNKNOWN,
    }
}

/// Pages, and the files that pages load.
fn web_asset(extension: &str) -> Option<MediaType> {
    use FileKind::{Code, Data, ImageOrFont, Page};
    Some(match extension {
        "html" | "htm" => compressible("text/html; charset=utf-8", Page),
        "xhtml" => compressible("application/xhtml+xml", Page),

        "js" | "mjs" | "cjs" => compressible("text/javascript; charset=utf-8", Code),
        "css" => compressible("text/css; charset=utf-8", Code),
        "map" => compressible("application/json", Code),
        "wasm" => compressible("application/wasm", Code),

        "json" => compressible("application/json", Data),
        "webmanifest" => compressible("application/manifest+json", Data),

        "apng" => incompressible("image/apng", ImageOrFont),
        "avif" => incompressible("image/avif", ImageOrFont),
        "bmp" => compressible("image/bmp", ImageOrFont),
        "gif" => incompressible("image/gif", ImageOrFont),
        "heic" => incompressible("image/heic", ImageOrFont),
        "ico" | "cur" => compressible("image/x-icon", ImageOrFont),
        "jpg" | "jpeg" | "jfif" => incompressible("image/jpeg", ImageOrFont),
        "jxl" => incompressible("image/jxl", ImageOrFont),
        "png" => incompressible("image/png", ImageOrFont),
        "svg" => compressible("image/svg+xml", ImageOrFont),
        "tif" | "tiff" => incompressible("image/tiff", ImageOrFont),
        "webp" => incompressible("image/webp", ImageOrFont),

        "eot" => incompressible("application/vnd.ms-fontobject", ImageOrFont),
        "otf" => compressible("font/otf", ImageOrFont),
        "ttc" => compressible("font/collection", ImageOrFont),
        "ttf" => compressible("font/ttf", ImageOrFont),
        "woff" => incompressible("font/woff", ImageOrFont),
        "woff2" => incompressible("font/woff2", ImageOrFont),
        _ => return None,
    })
}

fn other_file(extension: &str) -> MediaType {
    let compressible = |content_type| compressible(content_type, FileKind::Other);
    let incompressible = |content_type| incompressible(content_type, FileKind::Other);
    match extension {
        "txt" | "text" | "log" | "adoc" | "asc" | "c" | "cfg" | "conf" | "cpp" | "diff" | "go"
        | "h" | "ini" | "java" | "jsx" | "patch" | "pem" | "proto" | "ps1" | "py" | "rb" | "rs"
        | "rst" | "scss" | "sh" | "sha256" | "sql" | "srt" | "tex" | "toml" | "tsx" => PLAIN_TEXT,
        "md" | "markdown" | "mdx" => compressible("text/markdown; charset=utf-8"),
        "csv" => compressible("text/csv; charset=utf-8"),
        "tsv" => compressible("text/tab-separated-values; charset=utf-8"),
        "ics" => compressible("text/calendar; charset=utf-8"),
        "vcf" => compressible("text/vcard; charset=utf-8"),
        "vtt" => compressible("text/vtt; charset=utf-8"),
        // Browsers display `text/yaml`, but would download the registered `application/yaml`.
        "yaml" | "yml" => compressible("text/yaml; charset=utf-8"),
        "xml" | "xsd" => compressible("application/xml"),
        "xsl" | "xslt" => compressible("application/xslt+xml"),
        "atom" => compressible("application/atom+xml"),
        "rss" => compressible("application/rss+xml"),
        "geojson" => compressible("application/geo+json"),
        "jsonld" => compressible("application/ld+json"),
        "jsonl" | "ndjson" => compressible("application/x-ndjson"),
        "ipynb" => compressible("application/x-ipynb+json"),
        "gltf" => compressible("model/gltf+json"),
        "m3u8" => compressible("application/vnd.apple.mpegurl"),
        "mpd" => compressible("application/dash+xml"),

        "aac" => incompressible("audio/aac"),
        "flac" => incompressible("audio/flac"),
        "m4a" => incompressible("audio/mp4"),
        "mp3" => incompressible("audio/mpeg"),
        "ogg" | "oga" | "opus" => incompressible("audio/ogg"),
        "wav" => incompressible("audio/wav"),
        "weba" => incompressible("audio/webm"),
        "mkv" => incompressible("video/matroska"),
        "mov" => incompressible("video/quicktime"),
        "mp4" | "m4v" | "m4s" => incompressible("video/mp4"),
        "ogv" => incompressible("video/ogg"),
        "ts" => incompressible("video/mp2t"),
        "webm" => incompressible("video/webm"),
        "glb" => incompressible("model/gltf-binary"),
        "usdz" => incompressible("model/vnd.usdz+zip"),

        "pdf" => incompressible("application/pdf"),
        "epub" => incompressible("application/epub+zip"),
        "docx" => incompressible(
            "application/vnd.openxmlformats-officedocument.wordprocessingml.document",
        ),
        "pptx" => incompressible(
            "application/vnd.openxmlformats-officedocument.presentationml.presentation",
        ),
        "xlsx" => {
            incompressible("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet")
        }
        "odp" => incompressible("application/vnd.oasis.opendocument.presentation"),
        "ods" => incompressible("application/vnd.oasis.opendocument.spreadsheet"),
        "odt" => incompressible("application/vnd.oasis.opendocument.text"),
        "7z" => incompressible("application/x-7z-compressed"),
        "apk" => incompressible("application/vnd.android.package-archive"),
        "bz2" => incompressible("application/x-bzip2"),
        "gz" | "tgz" => incompressible("application/gzip"),
        "tar" => incompressible("application/x-tar"),
        "xz" => incompressible("application/x-xz"),
        "zip" => incompressible("application/zip"),
        "zst" => incompressible("application/zstd"),
        _ => UNKNOWN,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_extension_decides_in_any_case() {
        for (path, expected) in [
            ("/photos/A.JPG", "image/jpeg"),
            ("/app.WebManifest", "application/manifest+json"),
            ("/site.html.gz", "application/gzip"),
            ("/v1.css/LICENSE", "text/plain; charset=utf-8"),
            ("/v1.css/tool", "application/octet-stream"),
            ("/a.ééééééééééé", "application/octet-stream"),
        ] {
            assert_eq!(MediaType::of(path).content_type, expected, "{path}");
        }
    }
}
