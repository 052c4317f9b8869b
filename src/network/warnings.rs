//! Tells the operator what is wrong, once: a rejected key is the same news for a hundred devices.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::names::SiteName;

const REPEAT_AFTER: Duration = Duration::from_hours(1);

#[derive(Default)]
pub struct Warnings(Mutex<HashMap<String, Instant>>);

impl Warnings {
    pub fn warn(&self, message: &str) {
        if self.is_news(message, Instant::now()) {
            tracing::warn!("{}", message.replace(char::is_control, " "));
        }
    }

    pub fn warn_of_device(&self, device: &SiteName, message: &str) {
        if self.is_news(message, Instant::now()) {
            tracing::warn!(%device, "{}", message.replace(char::is_control, " "));
        }
    }

    fn is_news(&self, message: &str, now: Instant) -> bool {
        let mut given = self.0.lock();
        given.retain(|_, time| now < *time + REPEAT_AFTER);
        !given.contains_key(message) && given.insert(message.to_owned(), now).is_none()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_warning_is_repeated_only_after_an_hour() {
        let (warnings, start) = (Warnings::default(), Instant::now());
        assert!(warnings.is_news("no key", start));
        assert!(!warnings.is_news("no key", start + Duration::from_mins(59)));
        assert!(warnings.is_news("no HTTPS", start + Duration::from_mins(59)));
        assert!(warnings.is_news("no key", start + Duration::from_mins(61)));
    }
}
