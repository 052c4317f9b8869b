//! Setup checks for a managed daemon. They do not start one.

use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tokio::process::Command;
use tokio::time::timeout;

use super::state::{AUTH_KEY_HINT, OAUTH_CLIENT_HINT};
use super::{LoginCredential, confinement, daemon};
use crate::config::{Finding, TailscaleSettings};
use crate::network::tailscale::TailscaleApi;

/// The first version with the PROXY protocol, which tells us the caller's address.
const MIN_VERSION: (u32, u32) = (1, 92);
const VERSION_TIMEOUT: Duration = Duration::from_secs(10);

pub async fn check(settings: &TailscaleSettings, has_joined: bool) -> Vec<Finding> {
    let mut findings = vec![
        Finding::of("tailscaled", check_program(settings).await),
        check_auth_key(settings, has_joined).await,
    ];
    if settings.confine {
        findings.push(match confinement::unsupported_reason() {
            Some(reason) => Finding::warning("confinement", reason),
            None => Finding::ok("confinement", "Landlock blocks tailscaled from this host's ports"),
        });
    }
    findings
}

async fn check_program(settings: &TailscaleSettings) -> Result<String> {
    let path = daemon::find_program(settings.tailscaled.as_deref())?;
    let mut command = Command::new(&path);
    command.arg("--version").stdin(Stdio::null()).kill_on_drop(true);
    let path = path.display();
    let output = timeout(VERSION_TIMEOUT, command.output()).await.ok().and_then(Result::ok);
    let text = output.map(|output| String::from_utf8_lossy(&output.stdout).into_owned());
    let (major, minor) = text.as_deref().and_then(parse_version).with_context(|| {
        format!(
            "{path} does not report its version; set tailscale.tailscaled (TSPAGES_TAILSCALED) to \
             the path of tailscaled"
        )
    })?;
    ensure!(
        (major, minor) >= MIN_VERSION,
        "{path} is version {major}.{minor}, too old to identify callers; install Tailscale {}.{} or later",
        MIN_VERSION.0,
        MIN_VERSION.1
    );
    Ok(format!("{path}, version {major}.{minor}"))
}

/// Parses a first line such as `1.102.5` or `1.102.5-dev20260101`.
fn parse_version(output: &str) -> Option<(u32, u32)> {
    let mut numbers = output.trim_start().split('.').map(str::parse);
    Some((numbers.next()?.ok()?, numbers.next()?.ok()?))
}

async fn check_auth_key(settings: &TailscaleSettings, has_joined: bool) -> Finding {
    const CHECK: &str = "auth key";
    match LoginCredential::new(settings) {
        Err(error) => Finding::error(CHECK, format!("{error:#}")),
        Ok(LoginCredential::AuthKey(key)) if key.reveal().starts_with("tskey-api-") => {
            Finding::error(CHECK, format!("this is an API access token; {AUTH_KEY_HINT}"))
        }
        Ok(LoginCredential::AuthKey(_)) => Finding::ok(
            CHECK,
            "it is set; whether the tailnet accepts it is known only after joining",
        ),
        Ok(LoginCredential::OAuthClient(api)) => check_oauth_client(&api).await,
        Ok(LoginCredential::None) if has_joined => Finding::warning(
            CHECK,
            format!(
                "there is none, so known devices go on, but each new one waits for a login; {AUTH_KEY_HINT}"
            ),
        ),
        Ok(LoginCredential::None) => Finding::warning(
            CHECK,
            format!("there is none, so each device waits for a login; {AUTH_KEY_HINT}"),
        ),
    }
}

pub async fn check_oauth_client(api: &TailscaleApi) -> Finding {
    const CHECK: &str = "OAuth client";
    match api.check_secret().await {
        Ok(()) => Finding::ok(CHECK, "Tailscale's API accepts its secret"),
        Err(error) => Finding::error(CHECK, format!("{error}; {OAUTH_CLIENT_HINT}")),
    }
}
