//! Encryption at rest, with ChaCha20-Poly1305. The key is a file in the state folder, so that a copy of the
//! data folder holds no usable token. It is created when the first value is encrypted.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::PathBuf;

use parking_lot::Mutex;
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};

use crate::store::private_fs;

pub struct Cipher {
    key_file: PathBuf,
    key: Mutex<Option<LessSafeKey>>,
}

impl Cipher {
    pub fn new(key_file: PathBuf) -> Self {
        Self { key_file, key: Mutex::default() }
    }

    /// Returns the ciphertext, its tag and a random nonce. Decrypting takes the same `context`.
    pub fn encrypt(&self, mut value: Vec<u8>, context: &str) -> io::Result<Vec<u8>> {
        let mut key = self.key.lock();
        let key = match self.load(&mut key)? {
            Some(loaded) => loaded,
            None => key.insert(self.make_key().map_err(|error| self.unusable(&error))?).clone(),
        };
        let nonce = random::<NONCE_LEN>()?;
        key.seal_in_place_append_tag(
            Nonce::assume_unique_for_key(nonce),
            Aad::from(context),
            &mut value,
        )
        .map_err(|_| io::Error::other("cannot encrypt a credential"))?;
        value.extend(nonce);
        Ok(value)
    }

    /// `None` if it was encrypted with another key or context, or has been altered.
    pub fn decrypt(&self, mut encrypted: Vec<u8>, context: &str) -> io::Result<Option<Vec<u8>>> {
        let key = self.load(&mut self.key.lock())?;
        let Some((key, (value, nonce))) = key.zip(encrypted.split_last_chunk_mut()) else {
            return Ok(None);
        };
        let decrypted =
            key.open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::from(context), value);
        Ok(decrypted.ok().map(|value| value.to_vec()))
    }

    fn load(&self, key: &mut Option<LessSafeKey>) -> io::Result<Option<LessSafeKey>> {
        if key.is_none() {
            match fs::read(&self.key_file).and_then(|bytes| key_from(&bytes)) {
                Ok(read) => *key = Some(read),
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                Err(error) => return Err(self.unusable(&error)),
            }
        }
        Ok(key.clone())
    }

    fn make_key(&self) -> io::Result<LessSafeKey> {
        let bytes = random::<32>()?;
        private_fs::write_new(&self.key_file, &bytes)?;
        key_from(&bytes)
    }

    fn unusable(&self, cause: &io::Error) -> io::Error {
        io::Error::new(
            cause.kind(),
            format!("cannot use the key {}: {cause}", self.key_file.display()),
        )
    }
}

fn key_from(bytes: &[u8]) -> io::Result<LessSafeKey> {
    let damaged = |_| {
        io::Error::other("it is damaged; restore it, or delete it and have users connect again")
    };
    UnboundKey::new(&CHACHA20_POLY1305, bytes).map(LessSafeKey::new).map_err(damaged)
}

fn random<const N: usize>() -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(io::Error::other)?;
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_decrypts_only_unaltered_with_its_own_key_and_context() {
        let folder = tempfile::tempdir().unwrap();
        let with = |name| Cipher::new(folder.path().join(name));
        let encrypted = with("key").encrypt(b"token".into(), "ines").unwrap();
        assert_ne!(encrypted, with("key").encrypt(b"token".into(), "ines").unwrap());

        assert_eq!(with("key").decrypt(encrypted.clone(), "ines").unwrap().unwrap(), b"token");
        assert_eq!(with("key").decrypt(encrypted.clone(), "omar").unwrap(), None);
        assert_eq!(with("key").decrypt(encrypted[1..].to_vec(), "ines").unwrap(), None);
        assert_eq!(with("lost").decrypt(encrypted, "ines").unwrap(), None);
    }
}
