//! Logs each distinct warning at most once an hour. Without this, one rejected auth key would be
//! logged by every device.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::names::SiteName;

const REPEAT_AFTER: Duration = Duration::from_hours(1);

#[derive(Default)]
pub struct WarningLimiter(Mutex<HashMap<String, Instant>>);

impl WarningLimiter {
    pub fn warn(&self, message: &str) {
        if self.should_log(message, Instant::now()) {
            tracing::warn!("{}", message.replace(char::is_control, " "));
        }
    }

    pub fn warn_for_device(&self, device: &SiteName, message: &str) {
        if self.should_log(message, Instant::now()) {
            tracing::warn!(%device, "{}", message.replace(char::is_control, " "));
        }
    }

    fn should_log(&self, message: &str, now: Instant) -> bool {
        let mut logged = self.0.lock();
        logged.retain(|_, time| now < *time + REPEAT_AFTER);
        !logged.contains_key(message) && logged.insert(message.to_owned(), now).is_none()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_warning_is_repeated_only_after_an_hour() {
        let (warnings, start) = (WarningLimiter::default(), Instant::now());
        assert!(warnings.should_log("no key", start));
        assert!(!warnings.should_log("no key", start + Duration::from_mins(59)));
        assert!(warnings.should_log("no HTTPS", start + Duration::from_mins(59)));
        assert!(warnings.should_log("no key", start + Duration::from_mins(61)));
    }
}
