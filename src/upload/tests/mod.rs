//! Builds uploads in memory and sends them through [`unpack`] into a real staging area.

mod damage;
mod entries;
mod formats;
mod limits;
mod links;
mod properties;
mod single;

use std::collections::BTreeMap;
use std::io::{Cursor, Read, Seek, Write};

use ::tar::{Builder, EntryType, Header};
use ::zip::write::SimpleFileOptions;
use ::zip::{CompressionMethod, ZipWriter};

use super::decompress::Codec;
use super::limits::MIB;
use super::{Hints, Limits, UploadError, unpack};
use crate::routing::ConfigFiles;
use crate::store::Staging;

const CODECS: [Codec; 4] = [Codec::Gzip, Codec::Bzip2, Codec::Xz, Codec::Zstd];

/// The standard site, in the order of its paths.
const SITE: &[(&str, &str)] =
    &[("a b/\"é\" 🎉.txt", "party"), ("css/a.css", "p {}"), ("empty", ""), ("index.html", "home")];

struct Upload {
    body: Vec<u8>,
    hints: Hints,
    limits: Limits,
}

fn upload(body: impl Into<Vec<u8>>) -> Upload {
    Upload {
        body: body.into(),
        hints: Hints { filename: None, markdown: false, strip: true },
        limits: Limits { max_bytes: 100 * MIB, max_files: 1000 },
    }
}

impl Upload {
    fn named(mut self, name: &str) -> Self {
        self.hints.filename = Some(name.into());
        self
    }

    fn limited(mut self, max_bytes: u64, max_files: usize) -> Self {
        self.limits = Limits { max_bytes, max_files };
        self
    }

    fn send(self) -> Result<Site, UploadError> {
        let mut staging = Staging::new(&std::env::temp_dir()).unwrap();
        let mut body = staging.scratch_file().unwrap();
        body.write_all(&self.body).unwrap();
        body.rewind().unwrap();
        let unpacked = unpack(body, &self.hints, self.limits, &mut staging)?;
        let files = unpacked.files.iter().map(|(path, blob)| {
            let mut content = Vec::new();
            staging.open(blob).unwrap().read_to_end(&mut content).unwrap();
            (path.to_owned(), String::from_utf8_lossy(&content).into_owned())
        });
        Ok(Site {
            files: files.collect(),
            config: unpacked.config,
            size_bytes: unpacked.size_bytes,
            warnings: unpacked.warnings,
        })
    }

    #[track_caller]
    fn site(self) -> Site {
        self.send().unwrap()
    }

    #[track_caller]
    fn assert_invalid(self, words: &[&str]) {
        assert_refusal(self.send(), "extracting upload: ", words);
    }

    #[track_caller]
    fn assert_too_large(self, words: &[&str]) {
        assert_refusal(self.send(), "upload too large: ", words);
    }
}

#[track_caller]
fn assert_refusal(outcome: Result<Site, UploadError>, start: &str, words: &[&str]) {
    let message = outcome.err().expect("the upload was accepted").to_string();
    assert!(message.starts_with(start), "{message}");
    assert!(words.iter().all(|word| message.contains(word)), "{message}");
}

struct Site {
    files: BTreeMap<String, String>,
    config: ConfigFiles,
    size_bytes: u64,
    warnings: Vec<String>,
}

impl Site {
    fn pairs(&self) -> Vec<(&str, &str)> {
        self.files.iter().map(|(path, content)| (path.as_str(), content.as_str())).collect()
    }

    fn paths(&self) -> Vec<&str> {
        self.files.keys().map(String::as_str).collect()
    }

    /// There is one warning for each of `words`, in order.
    #[track_caller]
    fn assert_warnings(&self, words: &[&str]) {
        let all_match = self.warnings.iter().zip(words).all(|(line, word)| line.contains(word));
        assert!(all_match && self.warnings.len() == words.len(), "{:#?}", self.warnings);
    }
}

fn zip_of(files: &[(&str, impl AsRef<[u8]>)]) -> Vec<u8> {
    zip_with(SimpleFileOptions::default(), files)
}

/// Leaves content readable in the archive, so that a test can change it.
fn stored_zip_of(files: &[(&str, impl AsRef<[u8]>)]) -> Vec<u8> {
    zip_with(SimpleFileOptions::default().compression_method(CompressionMethod::Stored), files)
}

fn zip_with(options: SimpleFileOptions, files: &[(&str, impl AsRef<[u8]>)]) -> Vec<u8> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in files {
        zip.start_file(name, options).unwrap();
        zip.write_all(content.as_ref()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

fn tar_of(files: &[(&str, impl AsRef<[u8]>)]) -> Vec<u8> {
    files.iter().fold(Tar::new(), |tar, (name, content)| tar.file(name, content)).finish()
}

/// Writes names as they are given, which the `tar` crate's own methods would refuse.
struct Tar(Builder<Vec<u8>>);

impl Tar {
    fn new() -> Self {
        Self(Builder::new(Vec::new()))
    }

    fn file(self, name: impl AsRef<[u8]>, content: impl AsRef<[u8]>) -> Self {
        self.entry(EntryType::Regular, name, content)
    }

    fn symlink(self, name: &str, target: &str) -> Self {
        self.entry(EntryType::GNULongLink, "@", target).entry(EntryType::Symlink, name, "")
    }

    fn hard_link(self, name: &str, target: &str) -> Self {
        self.entry(EntryType::GNULongLink, "@", target).entry(EntryType::Link, name, "")
    }

    fn pax(mut self, records: &[(&str, &str)]) -> Self {
        let records = records.iter().map(|(key, value)| (*key, value.as_bytes()));
        self.0.append_pax_extensions(records).unwrap();
        self
    }

    fn entry(mut self, kind: EntryType, name: impl AsRef<[u8]>, content: impl AsRef<[u8]>) -> Self {
        let (name, content) = (name.as_ref(), content.as_ref());
        let mut header = Header::new_gnu();
        match header.as_old_mut().name.get_mut(..name.len()) {
            Some(field) => field.copy_from_slice(name),
            None => self = self.entry(EntryType::GNULongName, "@", name),
        }
        header.set_entry_type(kind);
        header.set_size(content.len() as u64);
        header.set_cksum();
        self.0.append(&header, content).unwrap();
        self
    }

    fn finish(self) -> Vec<u8> {
        self.0.into_inner().unwrap()
    }
}

fn compress(codec: Codec, bytes: &[u8]) -> Vec<u8> {
    let mut encoder: Box<dyn Read> = match codec {
        Codec::Gzip => Box::new(flate2::read::GzEncoder::new(bytes, flate2::Compression::fast())),
        Codec::Bzip2 => Box::new(bzip2::read::BzEncoder::new(bytes, bzip2::Compression::fast())),
        Codec::Xz => Box::new(liblzma::read::XzEncoder::new(bytes, 0)),
        Codec::Zstd => {
            let mut encoder = zstd::stream::read::Encoder::new(bytes, 1).unwrap();
            encoder.include_checksum(true).unwrap();
            Box::new(encoder)
        }
    };
    let mut packed = Vec::new();
    encoder.read_to_end(&mut packed).unwrap();
    packed
}

/// Changes every `from` in `bytes` into `to`, which is as long.
fn patch(mut bytes: Vec<u8>, from: &[u8], to: &[u8]) -> Vec<u8> {
    let starts: Vec<_> = (0..bytes.len()).filter(|&at| bytes[at..].starts_with(from)).collect();
    assert!(!starts.is_empty(), "nothing to patch");
    for start in starts {
        bytes[start..start + from.len()].copy_from_slice(to);
    }
    bytes
}

/// Overwrites bytes at `offset` in the first zip record that starts with `signature`.
fn patch_record(mut zip: Vec<u8>, signature: &[u8], offset: usize, bytes: &[u8]) -> Vec<u8> {
    let start = (0..zip.len()).find(|&at| zip[at..].starts_with(signature)).unwrap() + offset;
    zip[start..start + bytes.len()].copy_from_slice(bytes);
    zip
}
