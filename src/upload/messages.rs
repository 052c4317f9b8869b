//! A bounded list of messages about an archive's entries.

const MAX_MESSAGES: usize = 20;

/// Warnings or problems of one kind. Keeps the first few and counts the rest.
#[derive(Default)]
pub struct Messages {
    kept: Vec<String>,
    more: usize,
}

impl Messages {
    pub fn add(&mut self, message: String) {
        if self.kept.contains(&message) {
            return;
        }
        if self.kept.len() < MAX_MESSAGES {
            self.kept.push(message);
        } else {
            self.more += 1;
        }
    }

    pub fn is_empty(&self) -> bool {
        self.kept.is_empty()
    }

    pub fn into_lines(mut self) -> Vec<String> {
        if self.more > 0 {
            self.kept.push(format!("and {} more like these", self.more));
        }
        self.kept
    }
}
