//! Content encodings: negotiating one with the client, and compressing with it.

use std::cmp::Reverse;
use std::io::{self, Read};
use std::ops::RangeInclusive;

use brotli::enc::BrotliEncoderParams;
use flate2::Compression;
use flate2::read::GzEncoder;
use http::HeaderMap;
use http::header::ACCEPT_ENCODING;

/// Smaller files gain less than the extra headers cost. Larger ones would make the first visitor
/// wait for seconds.
pub const COMPRESSED_SIZES: RangeInclusive<u64> = 256..=32 * 1024 * 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    Brotli,
    Zstd,
    Gzip,
}

/// The weights of an `Accept-Encoding` header, in thousandths.
#[derive(Debug, Default)]
pub struct AcceptEncoding {
    named: [Option<u16>; 3],
    identity: Option<u16>,
    others: Option<u16>,
}

impl Encoding {
    /// From the smallest result to the largest.
    pub const ALL: [Self; 3] = [Self::Brotli, Self::Zstd, Self::Gzip];

    pub fn token(self) -> &'static str {
        match self {
            Self::Brotli => "br",
            Self::Zstd => "zstd",
            Self::Gzip => "gzip",
        }
    }

    /// Uses medium levels, because a visitor is waiting. For the best ratio, a site can include
    /// precompressed files.
    pub fn compress(self, mut plain: &mut dyn Read, size: u64) -> io::Result<Vec<u8>> {
        let mut compressed = Vec::new();
        match self {
            Self::Brotli => {
                let size_hint = size.try_into().unwrap_or(usize::MAX);
                let params =
                    BrotliEncoderParams { quality: 5, size_hint, ..BrotliEncoderParams::default() };
                brotli::BrotliCompress(&mut plain, &mut compressed, &params)?;
            }
            Self::Zstd => {
                let mut encoder = zstd::Encoder::new(&mut compressed, 7)?;
                encoder.set_pledged_src_size(Some(size))?;
                io::copy(plain, &mut encoder)?;
                encoder.finish()?;
            }
            Self::Gzip => {
                GzEncoder::new(plain, Compression::new(6)).read_to_end(&mut compressed)?;
            }
        }
        Ok(compressed)
    }
}

impl AcceptEncoding {
    pub fn parse(request: &HeaderMap) -> Self {
        let mut accepted = Self::default();
        let lines =
            request.get_all(ACCEPT_ENCODING).into_iter().filter_map(|line| line.to_str().ok());
        for entry in lines.flat_map(|line| line.split(',')) {
            let (token, weight) =
                entry.split_once(';').map_or((entry, 1000), |(token, q)| (token, parse_weight(q)));
            let is = |name: &str| token.trim_ascii().eq_ignore_ascii_case(name);
            if let Some(encoding) = Encoding::ALL.into_iter().find(|encoding| is(encoding.token()))
            {
                accepted.named[encoding as usize] = Some(weight);
            } else if is("identity") {
                accepted.identity = Some(weight);
            } else if is("*") {
                accepted.others = Some(weight);
            }
        }
        accepted
    }

    /// The offer with the highest weight, or the first of those that tie. `None` means no encoding.
    pub fn best<T>(&self, offers: impl Iterator<Item = (Encoding, T)>) -> Option<(Encoding, T)> {
        let weight =
            |encoding: Encoding| self.named[encoding as usize].or(self.others).unwrap_or(0);
        let minimum = self.identity.or(self.others).unwrap_or(0).max(1);
        offers
            .filter(|(encoding, _)| weight(*encoding) >= minimum)
            .min_by_key(|(encoding, _)| Reverse(weight(*encoding)))
    }
}

/// Parses `q=0.5`. Anything else counts as 0, which is safe because the plain bytes always work.
fn parse_weight(parameter: &str) -> u16 {
    let number =
        parameter.trim_ascii().strip_prefix(['q', 'Q']).and_then(|rest| rest.strip_prefix('='));
    let number = number.unwrap_or_default();
    match number.split_once('.').unwrap_or((number, "")) {
        ("1", _) => 1000,
        ("0" | "", fraction) => format!("{fraction:0<3.3}").parse().unwrap_or(0),
        _ => 0,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_weights_of_the_client_decide_and_then_our_order() {
        for (header, expected) in [
            ("gzip, deflate, br, zstd", Some("br")),
            ("gzip, zstd", Some("zstd")),
            ("GZIP", Some("gzip")),
            ("br;q=0.25, gzip; q=0.3", Some("gzip")),
            ("br;q=0, *", Some("zstd")),
            ("br;q=0.000, gzip;q=0.001", Some("gzip")),
            ("gzip;q=0.5, identity", None),
            ("br;q=high", None),
            ("deflate", None),
            ("", None),
        ] {
            let request = HeaderMap::from_iter([(ACCEPT_ENCODING, header.try_into().unwrap())]);
            let best = AcceptEncoding::parse(&request)
                .best(Encoding::ALL.into_iter().map(|encoding| (encoding, ())));
            assert_eq!(best.map(|(encoding, ())| encoding.token()), expected, "{header}");
        }
    }
}
