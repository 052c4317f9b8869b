//! An upload, from detecting its format to the list of its files.

use std::io::{Seek, Write};

use tspages::store::{Blob, Staging};
use tspages::upload::{self, Hints, Limits, UploadError, incremental};

const LIMITS: Limits = Limits { max_bytes: 256 * 1024, max_files: 20 };
const NAMES: [Option<&str>; 6] =
    [None, Some("a.md"), Some("a.html"), Some("a.txt"), Some("a.tar.gz"), Some("../é\\a.zip")];

pub fn run(input: &[u8]) {
    let Some(&last) = input.last() else { return };
    let mut staging = Staging::new(&std::env::temp_dir()).unwrap();
    let mut body = staging.scratch_file().unwrap();
    body.write_all(&with_tar_checksums(input)).unwrap();

    body.rewind().unwrap();
    assert_not_a_storage_error(incremental::needed(&body, LIMITS));
    body.rewind().unwrap();
    let filename = NAMES[usize::from(last) % NAMES.len()].map(String::from);
    let hints = Hints { filename, markdown: false, strip: true };
    let Some(site) = assert_not_a_storage_error(upload::unpack(body, &hints, LIMITS, &mut staging))
    else {
        return;
    };

    for (path, blob) in site.files.iter() {
        let is_plain = |segment| !matches!(segment, "" | "." | "..");
        assert!(path.split('/').all(is_plain) && !path.contains(['\0', '\\']), "{path:?}");
        assert!(unicode_normalization::is_nfc(path), "{path:?}");
        assert_eq!(Blob::of(staging.open(blob).unwrap()).unwrap(), blob);
    }
    assert!(site.files.len() <= LIMITS.max_files && site.size_bytes <= LIMITS.max_bytes);
}

/// The disk works, so no input may cause a 500.
fn assert_not_a_storage_error<T>(outcome: Result<T, UploadError>) -> Option<T> {
    outcome.inspect_err(|error| assert!(!matches!(error, UploadError::Storage(_)), "{error}")).ok()
}

/// Corrects the checksums, or almost no mutated tar header would get past the first check.
fn with_tar_checksums(input: &[u8]) -> Vec<u8> {
    let mut bytes = input.to_vec();
    for header in bytes.chunks_exact_mut(512).filter(|block| block[257..].starts_with(b"ustar")) {
        header[148..156].fill(b' ');
        let sum: u32 = header.iter().copied().map(u32::from).sum();
        header[148..155].copy_from_slice(format!("{sum:06o}\0").as_bytes());
    }
    bytes
}
