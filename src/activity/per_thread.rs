//! State that serving threads write at every request, without ever waiting for each other or for a reader.

use parking_lot::Mutex;
use thread_local::ThreadLocal;

/// Each thread has two values of its own. The collector locks one at a time, so the other is always free.
#[derive(Default)]
pub struct PerThread<T: Send> {
    pairs: ThreadLocal<Pair<T>>,
    collecting: Mutex<()>,
}

/// Aligned so that two threads' values never share a cache line.
#[derive(Default)]
#[repr(align(128))]
struct Pair<T>([Mutex<T>; 2]);

impl<T: Default + Send> PerThread<T> {
    pub fn update(&self, change: impl FnOnce(&mut T)) {
        let Pair(pair) = self.pairs.get_or_default();
        if let Some(mut value) = pair.iter().cycle().find_map(Mutex::try_lock) {
            change(&mut value);
        }
    }

    /// Calls `collect` with each value of each thread.
    pub fn for_each(&self, mut collect: impl FnMut(&mut T)) {
        let _alone = self.collecting.lock();
        for value in self.pairs.iter().flat_map(|pair| &pair.0) {
            collect(&mut value.lock());
        }
    }
}

#[cfg(test)]
mod tests {
    use std::{mem, thread};

    use super::*;

    #[test]
    fn a_thread_goes_on_while_its_value_is_being_collected() {
        let counts = PerThread::<u64>::default();
        counts.update(|count| *count += 1);
        let mut total = 0;
        counts.for_each(|held| {
            counts.update(|count| *count += 1);
            total += mem::take(held);
        });
        counts.for_each(|count| total += *count);
        assert_eq!(total, 3);
    }

    #[test]
    fn nothing_is_lost_between_writers_and_a_collector() {
        let counts = PerThread::<u64>::default();
        let mut total = 0;
        thread::scope(|scope| {
            let write = || (0..20_000).for_each(|_| counts.update(|count| *count += 1));
            let writers = [(); 4].map(|()| scope.spawn(write));
            while !writers.iter().all(thread::ScopedJoinHandle::is_finished) {
                counts.for_each(|count| total += mem::take(count));
            }
        });
        counts.for_each(|count| total += *count);
        assert_eq!(total, 80_000);
    }
}
