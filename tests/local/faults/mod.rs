//! Kills, races and damage. Faults that take other programs to arrange are in `tests/e2e/faults`.

mod damage;
mod kills;
mod model;
mod races;

use crate::support::noise;

/// Random numbers seeded by the variable `SEED`. Thread scheduling still varies between runs.
struct Rng(u64);

impl Rng {
    fn seeded() -> Self {
        Self(env_number("SEED", 1))
    }

    /// A number in `0..limit`.
    fn below(&mut self, limit: u64) -> u64 {
        self.0 = u64::from_be_bytes(noise(self.0, 8).try_into().unwrap());
        self.0 % limit
    }

    fn pick<'a, T>(&mut self, choices: &'a [T]) -> Option<&'a T> {
        choices.get(usize::try_from(self.below(choices.len().max(1) as u64)).unwrap())
    }

    /// An independent generator, for a concurrent task.
    fn fork(&mut self) -> Self {
        Self(!self.below(u64::MAX))
    }
}

fn env_number(variable: &str, default: u64) -> u64 {
    std::env::var(variable).map_or(default, |number| number.parse().expect(variable))
}
