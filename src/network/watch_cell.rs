//! Shared state that tasks can update and wait on: a thin wrapper of `tokio::sync::watch`.

use tokio::sync::watch;

#[derive(Default)]
pub struct WatchCell<T>(watch::Sender<T>);

impl<T: Clone + PartialEq> WatchCell<T> {
    pub fn get(&self) -> watch::Ref<'_, T> {
        self.0.borrow()
    }

    /// Applies `change`, and wakes the waiting tasks if the value changed. Returns whether it
    /// changed.
    pub fn update(&self, change: impl FnOnce(&mut T)) -> bool {
        self.0.send_if_modified(|state| {
            let before = state.clone();
            change(state);
            *state != before
        })
    }

    pub fn subscribe(&self) -> watch::Receiver<T> {
        self.0.subscribe()
    }

    /// Waits until `find` returns `Some`.
    pub async fn wait_for<F>(&self, find: impl Fn(&T) -> Option<F>) -> F {
        let mut changes = self.subscribe();
        loop {
            if let Some(found) = find(&changes.borrow_and_update()) {
                return found;
            }
            // This cannot fail, because `self` holds the sender.
            _ = changes.changed().await;
        }
    }

    pub async fn wait_until(&self, holds: impl Fn(&T) -> bool) {
        self.wait_for(|state| holds(state).then_some(())).await;
    }
}
