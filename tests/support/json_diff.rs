//! The differences between two JSON values, each with its path.

use std::fmt;

use serde_json::Value;

pub enum Difference {
    Added { path: String, new: Value },
    Removed { path: String, old: Value },
    Changed { path: String, old: Value, new: Value },
}

/// Only object fields count as added or removed. A list of another length has changed as a whole.
pub fn json_diff(old: &Value, new: &Value) -> Vec<Difference> {
    diff_at(String::new(), old, new)
}

fn diff_at(path: String, old: &Value, new: &Value) -> Vec<Difference> {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) => {
            let in_old = old.iter().flat_map(|(key, old)| {
                let path = format!("{path}.{key}");
                match new.get(key) {
                    Some(new) => diff_at(path, old, new),
                    None => vec![Difference::Removed { path, old: old.clone() }],
                }
            });
            let added = new.iter().filter(|(key, _)| !old.contains_key(*key)).map(|(key, new)| {
                Difference::Added { path: format!("{path}.{key}"), new: new.clone() }
            });
            in_old.chain(added).collect()
        }
        (Value::Array(old), Value::Array(new)) if old.len() == new.len() => {
            let pairs = old.iter().zip(new).enumerate();
            pairs.flat_map(|(at, (old, new))| diff_at(format!("{path}[{at}]"), old, new)).collect()
        }
        _ if old == new => Vec::new(),
        _ => vec![Difference::Changed { path, old: old.clone(), new: new.clone() }],
    }
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Added { path, new } => write!(f, "added {path}\n  + {new}"),
            Self::Removed { path, old } => write!(f, "removed {path}\n  - {old}"),
            Self::Changed { path, old, new } => write!(f, "changed {path}\n  - {old}\n  + {new}"),
        }
    }
}
