//! gzip, bzip2, xz and zstd, as one stream and in bounded memory.

use std::fs::File;
use std::io::{self, BufRead, Read, Write};

use super::UploadError;
use super::limits::{Budget, Limits, MAX_WINDOW, MIB};
use super::readers::FileReader;

/// The widest window that xz or zstd can ask for.
const ANY_WINDOW: u64 = 2048 * MIB;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Codec {
    Gzip,
    Bzip2,
    Xz,
    Zstd,
}

/// Reads member after member, as parallel compressors write them, and skips the zeros with which
/// bsdtar pads what it writes to a pipe.
pub struct Decompressor<'a> {
    codec: Codec,
    window: u64,
    member: Option<Member<'a>>,
    produced: u64,
}

impl<'a> Decompressor<'a> {
    /// A compressor that writes to a pipe declares its full window, however small the input. Only the
    /// filled part uses memory, so a wide window is refused only once that part exceeds the limit.
    pub fn new(codec: Codec, input: FileReader<'a>) -> io::Result<Self> {
        let window = if has_wide_window(codec, &input) { ANY_WINDOW } else { MAX_WINDOW };
        Self::with_window(codec, input, window)
    }

    fn with_window(codec: Codec, input: FileReader<'a>, window: u64) -> io::Result<Self> {
        let member = Some(Member::open(codec, input, window)?);
        Ok(Self { codec, window, member, produced: 0 })
    }

    fn open_next_member(&mut self) -> io::Result<()> {
        if let Some(mut input) = self.member.take().map(Member::into_input)
            && skip_zeros(&mut input)?
        {
            self.member = Some(Member::open(self.codec, input, self.window)?);
        }
        Ok(())
    }
}

impl Read for Decompressor<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.member {
            let amount = member.read(into)?;
            self.produced += amount as u64;
            if self.produced.min(self.window) > MAX_WINDOW {
                return Err(io::Error::other(window_too_wide()));
            }
            if amount > 0 || into.is_empty() {
                return Ok(amount);
            }
            self.open_next_member()?;
        }
        Ok(0)
    }
}

/// Whether the stream at `input` can be decoded only with more than [`MAX_WINDOW`].
pub fn has_wide_window(codec: Codec, input: &FileReader) -> bool {
    let starts_with = |window| {
        Decompressor::with_window(codec, input.clone(), window)
            .and_then(|mut stream| stream.read(&mut [0]))
            .is_ok()
    };
    matches!(codec, Codec::Xz | Codec::Zstd) && !starts_with(MAX_WINDOW) && starts_with(ANY_WINDOW)
}

pub fn window_too_wide() -> UploadError {
    UploadError::TooLarge(format!(
        "it needs a decompression window of more than {} MiB, the limit; \
         compress it with a smaller dictionary, or without --long and --ultra",
        MAX_WINDOW / MIB
    ))
}

/// Decompresses `body` into the empty file `plain`.
pub fn to_file(
    codec: Codec,
    body: &File,
    limits: Limits,
    mut plain: File,
) -> Result<File, UploadError> {
    let mut stream = Decompressor::new(codec, FileReader::new(body)?)?;
    let mut budget = Budget::new(limits);
    let mut buffer = vec![0; 64 * 1024];
    loop {
        let amount = stream.read(&mut buffer).map_err(|error| UploadError::reading(None, error))?;
        if amount == 0 {
            return Ok(plain);
        }
        budget.spend_bytes(amount as u64)?;
        plain.write_all(&buffer[..amount])?;
    }
}

/// Returns whether anything follows the zeros.
fn skip_zeros(input: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let buffered = input.fill_buf()?;
        let zeros = buffered.iter().take_while(|&&byte| byte == 0).count();
        if zeros == 0 {
            return Ok(!buffered.is_empty());
        }
        input.consume(zeros);
    }
}

enum Member<'a> {
    Gzip(Box<flate2::bufread::GzDecoder<FileReader<'a>>>),
    Bzip2(bzip2::bufread::BzDecoder<FileReader<'a>>),
    Xz(liblzma::bufread::XzDecoder<FileReader<'a>>),
    Zstd(zstd::Decoder<'static, FileReader<'a>>),
}

impl<'a> Member<'a> {
    fn open(codec: Codec, input: FileReader<'a>, window: u64) -> io::Result<Self> {
        Ok(match codec {
            Codec::Gzip => Self::Gzip(Box::new(flate2::bufread::GzDecoder::new(input))),
            Codec::Bzip2 => Self::Bzip2(bzip2::bufread::BzDecoder::new(input)),
            Codec::Xz => {
                // liblzma's limit also covers its own small tables.
                let stream = liblzma::stream::Stream::new_stream_decoder(window + MIB, 0)?;
                Self::Xz(liblzma::bufread::XzDecoder::new_stream(input, stream))
            }
            Codec::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(input)?.single_frame();
                decoder.window_log_max(window.ilog2())?;
                Self::Zstd(decoder)
            }
        })
    }

    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Gzip(decoder) => decoder.read(into),
            Self::Bzip2(decoder) => decoder.read(into),
            Self::Xz(decoder) => decoder.read(into),
            Self::Zstd(decoder) => decoder.read(into),
        }
    }

    fn into_input(self) -> FileReader<'a> {
        match self {
            Self::Gzip(decoder) => decoder.into_inner(),
            Self::Bzip2(decoder) => decoder.into_inner(),
            Self::Xz(decoder) => decoder.into_inner(),
            Self::Zstd(decoder) => decoder.finish(),
        }
    }
}
