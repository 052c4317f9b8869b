//! The server's settings, each with its key, its environment variable and its default.

use std::convert::Infallible;
use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use anyhow::Result;
use tracing::Level;

use super::address::{AddressRange, HttpUrl};
use super::sources::Sources;
use super::{BucketSettings, Domain, Listen, ServerRole, SiteSettings, Tag};
use crate::names::{SiteName, SitePattern};

const DEFAULT_CAPABILITY: &str = "tspages.mazetti.me/cap/pages";
const PATH: &str = "a path, in quotes";

#[derive(Clone, Debug)]
pub struct Settings {
    pub server: ServerSettings,
    pub tailscale: TailscaleSettings,
    pub defaults: SiteSettings,
}

#[derive(Clone, Debug)]
pub struct ServerSettings {
    pub mode: Mode,
    /// Each mode has its own default.
    pub listen: Option<Listen>,
    /// Host mode only, as are `tls_cert` and `tls_key`.
    pub domain: Option<Domain>,
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    /// Local mode only: who a caller is when a request does not say. Set by `--as`.
    pub act_as: Option<String>,
    pub health_addr: Option<String>,
    pub data_dir: PathBuf,
    pub bucket: Option<BucketSettings>,
    pub grants_file: Option<PathBuf>,
    pub public_sites: Vec<SitePattern>,
    pub max_upload_mb: u32,
    pub max_files: usize,
    pub max_sites: usize,
    /// Per site. 0 means no limit.
    pub max_deployments: u32,
    /// Per site. 0 means no limit.
    pub max_previews: u32,
    /// 0 keeps previews until they are deleted.
    pub preview_days: u32,
    pub cache_mb: u32,
    /// 0 keeps visitors' names for ever.
    pub visitor_days: u32,
    pub webhook_allow: Vec<AddressRange>,
    pub log_level: Level,
    pub hide_footer: bool,
}

#[derive(Clone, Debug)]
pub struct TailscaleSettings {
    pub hostname: SiteName,
    /// Services mode only: the device name of the daemon that tspages starts.
    pub node_name: SiteName,
    pub state_dir: PathBuf,
    /// An auth key, or an OAuth client's secret.
    pub auth_key: Option<Secret>,
    /// For the nodes and Services that an OAuth client creates. Never empty.
    pub tags: Vec<Tag>,
    pub capability: String,
    pub tailscaled: Option<PathBuf>,
    /// The socket of an existing daemon, to use instead of starting one.
    pub socket: Option<PathBuf>,
    pub control_url: Option<String>,
    pub confine: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Local,
    Devices,
    Host,
    Services,
}

/// A value that stays out of logs.
#[derive(Clone, PartialEq, Eq, Hash, serde::Deserialize)]
pub struct Secret(String);

impl Settings {
    /// Returns the settings and any warnings. A `mode` from the command line overrides the file and
    /// the environment. The caller checks the values in `[defaults]`, with `routing::validate_defaults`.
    pub fn parse(
        file_name: &str,
        file_text: &str,
        environment: &dyn Fn(&str) -> Option<String>,
        mode: Option<Mode>,
    ) -> Result<(Self, Vec<String>)> {
        let (mut sources, defaults) = Sources::new(file_name, file_text, environment)?;
        let mut server = ServerSettings::take(&mut sources, mode)?;
        let tailscale = TailscaleSettings::take(&mut sources)?;
        let mut warnings = sources.unknown_keys();
        if matches!(server.mode, Mode::Devices | Mode::Services) && server.domain.is_some() {
            warnings.push(r#"server.domain is ignored unless server.mode is "host""#.into());
        }
        if server.is_replica() && (server.grants_file.is_some() || !server.public_sites.is_empty())
        {
            (server.grants_file, server.public_sites) = (None, Vec::new());
            warnings.push("a replica ignores its own server.grants_file and server.public_sites, and follows the primary's".into());
        }
        Ok((Self { server, tailscale, defaults }, warnings))
    }
}

impl ServerSettings {
    fn take(from: &mut Sources, mode: Option<Mode>) -> Result<Self> {
        let configured_mode = from.text(
            "server.mode",
            "TSPAGES_MODE",
            r#""devices", "services", "host" or "local""#,
        )?;
        let mode = mode.or(configured_mode).unwrap_or(Mode::Devices);
        // In devices mode every site needs its own daemon.
        let default_max_sites = if mode == Mode::Devices { 100 } else { 100_000 };
        Ok(Self {
            mode,
            listen: from.text(
                "server.listen",
                "TSPAGES_LISTEN",
                r#"an address and port, such as "127.0.0.1:8080", or a port, such as ":8080""#,
            )?,
            domain: from.text(
                "server.domain",
                "TSPAGES_DOMAIN",
                r#"a domain such as "sites.example.com", with no scheme or port"#,
            )?,
            tls_cert: from.text("server.tls_cert", "TSPAGES_TLS_CERT", PATH)?,
            tls_key: from.text("server.tls_key", "TSPAGES_TLS_KEY", PATH)?,
            act_as: None,
            health_addr: from.text(
                "server.health_addr",
                "TSPAGES_HEALTH_ADDR",
                r#""host:port" or ":port""#,
            )?,
            data_dir: from
                .text("server.data_dir", "TSPAGES_DATA_DIR", PATH)?
                .unwrap_or("./data".into()),
            bucket: BucketSettings::take(from)?,
            grants_file: from.text("server.grants_file", "TSPAGES_GRANTS_FILE", PATH)?,
            public_sites: from.list(
                "server.public_sites",
                "TSPAGES_PUBLIC_SITES",
                r#"a list of site names or globs, such as ["blog", "demo-*"]"#,
            )?,
            max_upload_mb: from
                .number("server.max_upload_mb", "TSPAGES_MAX_UPLOAD_MB")?
                .unwrap_or(500),
            max_files: from.number("server.max_files", "TSPAGES_MAX_FILES")?.unwrap_or(200_000),
            max_sites: from
                .number("server.max_sites", "TSPAGES_MAX_SITES")?
                .unwrap_or(default_max_sites),
            max_deployments: from
                .number("server.max_deployments", "TSPAGES_MAX_DEPLOYMENTS")?
                .unwrap_or(10),
            max_previews: from.number("server.max_previews", "TSPAGES_MAX_PREVIEWS")?.unwrap_or(20),
            preview_days: from.number("server.preview_days", "TSPAGES_PREVIEW_DAYS")?.unwrap_or(14),
            cache_mb: from.number("server.cache_mb", "TSPAGES_CACHE_MB")?.unwrap_or(64),
            visitor_days: from.number("server.visitor_days", "TSPAGES_VISITOR_DAYS")?.unwrap_or(90),
            webhook_allow: from.list(
                "server.webhook_allow",
                "TSPAGES_WEBHOOK_ALLOW",
                r#"a list of address ranges, such as ["100.64.0.0/10"]"#,
            )?,
            log_level: from
                .text(
                    "server.log_level",
                    "TSPAGES_LOG_LEVEL",
                    r#""debug", "info", "warn" or "error""#,
                )?
                .unwrap_or(Level::WARN),
            hide_footer: from
                .boolean("server.hide_footer", "TSPAGES_HIDE_FOOTER")?
                .unwrap_or(false),
        })
    }

    /// Whether `public_sites` lets `site` be public.
    pub fn allows_public(&self, site: &SiteName) -> bool {
        self.public_sites.iter().any(|pattern| pattern.matches(site))
    }

    pub fn is_replica(&self) -> bool {
        self.bucket.as_ref().is_some_and(|bucket| bucket.role == ServerRole::Replica)
    }

    pub fn max_upload_bytes(&self) -> u64 {
        u64::from(self.max_upload_mb) << 20
    }

    pub fn cache_bytes(&self) -> u64 {
        u64::from(self.cache_mb) << 20
    }
}

impl TailscaleSettings {
    fn take(from: &mut Sources) -> Result<Self> {
        let tags =
            from.list("tailscale.tags", "TSPAGES_TAGS", r#"a list such as ["tag:pages"]"#)?;
        Ok(Self {
            hostname: from
                .text(
                    "tailscale.hostname",
                    "TSPAGES_HOSTNAME",
                    r#"one name of a-z, 0-9 and -, such as "pages""#,
                )?
                .unwrap_or("pages".parse()?),
            node_name: from
                .text(
                    "tailscale.node_name",
                    "TSPAGES_NODE_NAME",
                    r#"one name of a-z, 0-9 and -, such as "pages-node""#,
                )?
                .unwrap_or("pages-node".parse()?),
            tags: if tags.is_empty() { vec![Tag::default()] } else { tags },
            state_dir: from
                .text("tailscale.state_dir", "TSPAGES_STATE_DIR", PATH)?
                .unwrap_or("./state".into()),
            auth_key: from.text(
                "tailscale.auth_key",
                "TS_AUTHKEY",
                "a reusable auth key or an OAuth client's secret, in quotes",
            )?,
            capability: from
                .text(
                    "tailscale.capability",
                    "TSPAGES_CAPABILITY",
                    r#"a name such as "example.com/cap/pages""#,
                )?
                .unwrap_or(DEFAULT_CAPABILITY.to_owned()),
            tailscaled: from.text("tailscale.tailscaled", "TSPAGES_TAILSCALED", PATH)?,
            socket: from.text("tailscale.socket", "TSPAGES_SOCKET", PATH)?,
            control_url: from
                .text(
                    "tailscale.control_url",
                    "TS_CONTROL_URL",
                    r#"a URL such as "https://control.example.com""#,
                )?
                .map(|HttpUrl(url)| url),
            confine: from.boolean("tailscale.confine", "TSPAGES_CONFINE")?.unwrap_or(true),
        })
    }
}

impl FromStr for Mode {
    type Err = ();

    fn from_str(name: &str) -> Result<Self, ()> {
        match name.to_ascii_lowercase().as_str() {
            "local" => Ok(Self::Local),
            "devices" => Ok(Self::Devices),
            "host" => Ok(Self::Host),
            "services" => Ok(Self::Services),
            _ => Err(()),
        }
    }
}

impl Secret {
    pub fn reveal(&self) -> &str {
        &self.0
    }
}

impl From<String> for Secret {
    fn from(secret: String) -> Self {
        Self(secret)
    }
}

impl FromStr for Secret {
    type Err = Infallible;

    fn from_str(secret: &str) -> Result<Self, Infallible> {
        Ok(Self(secret.to_owned()))
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(file: &str, variables: &[(&str, &str)]) -> Result<(Settings, Vec<String>)> {
        let environment =
            |name: &str| Some(variables.iter().find(|pair| pair.0 == name)?.1.to_owned());
        Settings::parse("tspages.toml", file, &environment, None)
    }

    #[test]
    fn the_file_beats_the_environment_which_beats_the_default() {
        let file = "[server]\nmax_deployments = 0\ndata_dir = \"\"\n";
        let variables = [
            ("TSPAGES_MAX_DEPLOYMENTS", "5"),
            ("TSPAGES_DATA_DIR", "/srv"),
            ("TSPAGES_MAX_FILES", ""),
        ];
        let server = parse(file, &variables).unwrap().0.server;
        assert_eq!(server.max_deployments, 0);
        assert_eq!(server.data_dir, PathBuf::from("/srv"));
        assert_eq!(server.max_files, 200_000);
    }

    #[test]
    fn the_site_limit_follows_the_mode() {
        assert_eq!(parse("", &[]).unwrap().0.server.max_sites, 100);
        assert_eq!(parse("", &[("TSPAGES_MODE", "local")]).unwrap().0.server.max_sites, 100_000);
    }

    #[test]
    fn a_wrong_value_is_reported_with_key_line_and_remedy() {
        let in_file = parse("[server]\n\nmax_sites = -1\n", &[]).unwrap_err().to_string();
        assert!(in_file.starts_with(
            "tspages.toml, line 3: server.max_sites has a wrong value; write a whole"
        ));
        let in_environment = parse("", &[("TSPAGES_LOG_LEVEL", "loud")]).unwrap_err().to_string();
        assert!(
            in_environment.starts_with("TSPAGES_LOG_LEVEL (server.log_level) has a wrong value")
        );
    }

    #[test]
    fn unknown_keys_are_warnings() {
        let (_, warnings) = parse("colour = 1\n[server]\nmax_site = 3\n", &[]).unwrap();
        let expected = [
            r#"tspages.toml, line 3: unknown key "server.max_site" is ignored"#,
            r#"tspages.toml: unknown key "colour" is ignored"#,
        ];
        assert_eq!(warnings, expected);
    }

    #[test]
    fn a_domain_without_host_mode_gets_a_warning() {
        let file = "[server]\ndomain = \"sites.example.com\"\n";
        assert!(parse(file, &[]).unwrap().1[0].contains("server.mode"));
        assert!(parse(file, &[("TSPAGES_MODE", "host")]).unwrap().1.is_empty());
    }

    #[test]
    fn the_auth_key_stays_out_of_debug_output() {
        let (settings, _) = parse("", &[("TS_AUTHKEY", "tskey-auth-hush")]).unwrap();
        assert!(!format!("{settings:?}").contains("hush"));
        assert_eq!(settings.tailscale.auth_key.unwrap().reveal(), "tskey-auth-hush");
    }
}
