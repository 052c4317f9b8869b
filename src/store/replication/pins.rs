//! Protects objects from garbage collection while an upload needs them but the database may not refer to them.

use parking_lot::Mutex;

/// An object's name is here once for each upload that has pinned it.
#[derive(Default)]
pub struct PinnedObjects(Mutex<Vec<String>>);

/// One upload's pins. Dropping it releases them.
pub struct Pins<'a> {
    all: &'a PinnedObjects,
    names: Vec<String>,
}

impl PinnedObjects {
    pub fn guard(&self) -> Pins<'_> {
        Pins { all: self, names: Vec::new() }
    }

    pub fn contains(&self, name: &str) -> bool {
        self.0.lock().iter().any(|pinned| pinned == name)
    }
}

impl Pins<'_> {
    pub fn add(&mut self, name: &str) {
        self.all.0.lock().push(name.to_owned());
        self.names.push(name.to_owned());
    }
}

impl Drop for Pins<'_> {
    fn drop(&mut self) {
        let mut all = self.all.0.lock();
        for name in &self.names {
            if let Some(index) = all.iter().position(|pinned| pinned == name) {
                all.swap_remove(index);
            }
        }
    }
}
