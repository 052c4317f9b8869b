//! Who is at the other end of a connection.

use std::fmt;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Identity {
    /// A visitor from the internet, through Funnel. No grant ever applies to one.
    Anonymous,
    /// Whoever runs local mode and does not act as someone else.
    LocalOperator,
    Peer {
        owner: Owner,
        device: Device,
    },
}

/// A device belongs to a person or to its tags, never to both.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Owner {
    User(User),
    Tags(Vec<String>),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct User {
    /// Stays the same when the login changes, and is never given to anyone else.
    pub id: String,
    pub login: String,
    /// May be empty.
    pub display_name: String,
    pub avatar_url: Option<String>,
    /// Tailscale reports these only to nodes with the attribute `tailscale.com/visible-groups`.
    pub groups: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Device {
    /// Stays the same when the device is renamed, and is never given to another.
    pub id: String,
    /// The full DNS name, without a final dot.
    pub name: String,
    /// May be empty.
    pub os: String,
}

#[derive(Debug, thiserror::Error)]
#[error(
    "cannot act as {0:?}: name one login and its groups (`alice@example.com, group:docs-team`), or tags (`tag:ci`)"
)]
pub struct InvalidActor(String);

impl Identity {
    /// Parses the value of local mode's `Tspages-As` header and `--as` flag.
    pub fn acting_as(text: &str) -> Result<Self, InvalidActor> {
        let names = text.split([',', ' ', '\t']).filter(|name| !name.is_empty()).map(str::to_owned);
        let (tags, names): (Vec<_>, Vec<_>) = names.partition(|name| name.starts_with("tag:"));
        let (groups, logins): (Vec<_>, Vec<_>) =
            names.into_iter().partition(|name| name.starts_with("group:"));
        let id = format!("local/{}", logins.first().cloned().unwrap_or_else(|| tags.join(",")));
        let owner = match logins.as_slice() {
            [login] if tags.is_empty() => Owner::User(User {
                id: id.clone(),
                login: login.clone(),
                groups,
                ..User::default()
            }),
            [] if !tags.is_empty() && groups.is_empty() => Owner::Tags(tags),
            _ => return Err(InvalidActor(text.to_owned())),
        };
        Ok(Self::Peer {
            owner,
            device: Device { id, name: "localhost".to_owned(), ..Device::default() },
        })
    }

    pub fn user(&self) -> Option<&User> {
        match self {
            Self::Peer { owner: Owner::User(user), .. } => Some(user),
            _ => None,
        }
    }

    pub fn tags(&self) -> &[String] {
        match self {
            Self::Peer { owner: Owner::Tags(tags), .. } => tags,
            _ => &[],
        }
    }

    pub fn device(&self) -> Option<&Device> {
        match self {
            Self::Peer { device, .. } => Some(device),
            _ => None,
        }
    }

    /// The name under which changes are shown: a person's display name where there is one.
    pub fn actor(&self) -> String {
        match self.user() {
            Some(user) if !user.display_name.is_empty() => user.display_name.clone(),
            _ => self.to_string(),
        }
    }

    /// What a credential belongs to: a person on all their devices, but each tagged device by itself.
    pub(super) fn stable_id(&self) -> Option<String> {
        let (kind, id) = match self {
            Self::Anonymous => return None,
            Self::LocalOperator => ("local", "operator"),
            Self::Peer { owner: Owner::User(user), .. } => ("user", user.id.as_str()),
            Self::Peer { owner: Owner::Tags(_), device } => ("node", device.id.as_str()),
        };
        (!id.is_empty()).then(|| format!("{kind}:{id}"))
    }

    /// Whether an entry of a grant's `src` selects this identity. Matching is exact.
    pub(super) fn matches_selector(&self, selector: &str) -> bool {
        let Self::Peer { owner, .. } = self else { return false };
        match owner {
            _ if selector == "*" => true,
            Owner::Tags(tags) => tags.iter().any(|tag| tag == selector),
            Owner::User(user) => {
                selector == "autogroup:member"
                    || selector == user.login
                    || user.groups.iter().any(|group| is_same_group(group, selector))
            }
        }
    }

    /// What to write in a grant's `src` to reach this identity.
    pub(super) fn selector(&self) -> Option<&str> {
        self.user().map(|user| &user.login).or(self.tags().first()).map(String::as_str)
    }
}

/// Groups synced by SCIM are named like e-mail addresses, and written with or without `group:`.
fn is_same_group(group: &str, selector: &str) -> bool {
    let [group, bare_selector] =
        [group, selector].map(|name| name.strip_prefix("group:").unwrap_or(name));
    group == bare_selector && (selector.starts_with("group:") || selector.contains('@'))
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Anonymous => f.write_str("an anonymous visitor"),
            Self::LocalOperator => f.write_str("local operator"),
            Self::Peer { owner: Owner::User(user), .. } => f.write_str(&user.login),
            Self::Peer { owner: Owner::Tags(tags), device } => {
                let short_name = device.name.split('.').next().unwrap_or_default();
                write!(f, "{short_name} ({})", tags.join(", "))
            }
        }
    }
}
