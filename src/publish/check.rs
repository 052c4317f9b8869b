//! Checks the settings of an unpacked upload, and turns it into a deployment with its warnings.

use jiff::{SignedDuration, Timestamp};

use super::{Addresses, PublishError, Upload};
use crate::config::{ServerSettings, Settings};
use crate::names::{PreviewName, SiteName};
use crate::routing::{SiteConfig, Surroundings};
use crate::store::{NewDeployment, Preview};
use crate::upload::Unpacked;
use crate::upstream::guard::refused_literal;

pub fn check_upload(
    settings: &Settings,
    addresses: &Addresses,
    site: &SiteName,
    upload: &Upload,
    unpacked: Unpacked,
) -> Result<NewDeployment, PublishError> {
    let (config, config_warnings) = SiteConfig::build(&unpacked.config, &settings.defaults)?;
    let asks_public = config.own_public().or(settings.defaults.public()).unwrap_or(false);
    let public = asks_public && settings.server.allows_public(site);

    let mut warnings = [unpacked.warnings, config_warnings].concat();
    warnings.extend(config.review(&Surroundings {
        has_file: &|path| unpacked.files.get(path).is_some(),
        host: addresses.site_host(site).as_deref(),
        public,
    }));
    if config.own_public() == Some(true) && !public {
        warnings.push(format!(
            "tspages.toml: public = true has no effect, and the site stays private, until the server's \
             operator adds {site} to server.public_sites"
        ));
    }
    warnings.extend(check_webhook(&settings.server, &config));
    Ok(NewDeployment {
        files: unpacked.files,
        config: unpacked.config,
        asks_public: config.own_public(),
        asks_analytics: config.own_analytics(),
        size_bytes: unpacked.size_bytes,
        warnings,
        notes: upload.notes.clone(),
        activate: upload.activate && upload.preview.is_none(),
        preview: upload.preview.clone().map(|name| new_preview(&settings.server, name)),
        url: match &upload.preview {
            Some(name) => addresses.preview_url(site, name.as_str())?,
            None => addresses.site_url(site),
        },
    })
}

/// Checks only the upload's own webhook. `tspages doctor` checks the one in `[defaults]`, for the operator.
fn check_webhook(settings: &ServerSettings, config: &SiteConfig) -> Option<String> {
    let address = refused_literal(&config.own_webhook()?.url, &settings.webhook_allow)?;
    Some(format!(
        "tspages.toml: webhook_url leads to {address}, which is not a public address, so nothing is \
         sent until the server's operator adds it to server.webhook_allow"
    ))
}

fn new_preview(settings: &ServerSettings, name: PreviewName) -> Preview {
    let days = settings.preview_days;
    let lifetime = SignedDuration::from_hours(24 * i64::from(days));
    Preview { name, expires_at: Timestamp::now().checked_add(lifetime).ok().filter(|_| days > 0) }
}
