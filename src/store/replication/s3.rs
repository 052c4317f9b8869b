//! Connects to S3, and turns its errors into messages with a remedy.

use std::error::Error;

use anyhow::{Context, ensure};
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey};
use object_store::prefix::PrefixStore;
use object_store::{ClientConfigKey, RetryConfig};

use crate::config::BucketUrl;
use crate::store::BucketError;

/// Takes the endpoint, the region and the credentials from the `AWS_*` variables.
pub fn connect(url: &BucketUrl) -> anyhow::Result<PrefixStore<AmazonS3>> {
    let from_env = AmazonS3Builder::from_env();
    check_variables(&from_env)?;
    let store = from_env
        .with_bucket_name(&url.name)
        // Plain HTTP is used only if the operator writes the endpoint with `http://`.
        .with_allow_http(true)
        // Longer than any deadline of ours.
        .with_config(AmazonS3ConfigKey::Client(ClientConfigKey::Timeout), "1h")
        .with_retry(RetryConfig { max_retries: 3, ..RetryConfig::default() })
        .build()
        .with_context(|| format!("cannot use {url}; check the AWS_* variables"))?;
    Ok(PrefixStore::new(store, url.prefix.as_str()))
}

/// `object_store` accepts any text, and panics later if it cannot build a request from it. Its errors also
/// quote the endpoint, which must therefore hold no password.
fn check_variables(builder: &AmazonS3Builder) -> anyhow::Result<()> {
    use AmazonS3ConfigKey::{AccessKeyId, Endpoint, Region, S3Endpoint, Token};
    for (key, name) in [(Endpoint, "AWS_ENDPOINT_URL"), (S3Endpoint, "AWS_ENDPOINT_URL_S3")] {
        ensure!(
            builder.get_config_value(&key).is_none_or(|text| is_endpoint(&text)),
            "{name} must be a URL such as https://s3.example.com, with no keys in it, or unset"
        );
    }
    let is_word = |text: String| !text.is_empty() && text.bytes().all(|it| it.is_ascii_graphic());
    for (key, name) in
        [(Region, "AWS_REGION"), (AccessKeyId, "AWS_ACCESS_KEY_ID"), (Token, "AWS_SESSION_TOKEN")]
    {
        ensure!(
            builder.get_config_value(&key).is_none_or(is_word),
            "{name} must be one word, with no space or line break, or unset"
        );
    }
    Ok(())
}

fn is_endpoint(text: &str) -> bool {
    let is_http = |url: url::Url| matches!(url.scheme(), "http" | "https");
    text.parse::<http::Uri>().is_ok() && text.parse().is_ok_and(is_http) && !text.contains('@')
}

impl From<object_store::Error> for BucketError {
    fn from(error: object_store::Error) -> Self {
        use object_store::Error::{NotFound, PermissionDenied, Unauthenticated};
        let text = describe(&error);
        let remedy = match error {
            NotFound { .. } if text.contains("NoSuchBucket") => {
                "create the bucket, or correct its name"
            }
            NotFound { path, .. } => return Self::Missing(path),
            PermissionDenied { .. } | Unauthenticated { .. } => {
                "check the AWS_* credentials. They must allow s3:GetObject and s3:ListBucket, and \
                 on the primary s3:PutObject and s3:DeleteObject"
            }
            _ => return Self::Unavailable(text),
        };
        Self::Unavailable(format!("{}; {remedy}", text.trim_end_matches('.')))
    }
}

fn describe(error: &object_store::Error) -> String {
    let text = error.to_string();
    // Only two fields of an XML reply are kept, because others quote the request with its session token.
    if let Some((request, _)) = text.split_once('<') {
        let field = |tag| Some(text.split_once(tag)?.1.split_once('<')?.0);
        let fields: Vec<_> = ["<Code>", "<Message>"].into_iter().filter_map(field).collect();
        return format!("{request}{}", fields.join(", "));
    }
    // The outer error names the request. Only the innermost gives the cause, such as "connection refused".
    let cause = std::iter::successors(error.source(), |&it| it.source()).last();
    match cause.map(ToString::to_string).filter(|cause| !text.contains(cause)) {
        Some(cause) => format!("{text}: {cause}"),
        None => text,
    }
}
