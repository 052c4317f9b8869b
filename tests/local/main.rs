//! The real binary in local mode, called as many identities. Needs nothing but Rust.

#[path = "../support/mod.rs"]
mod support;

mod access;
mod analytics;
mod architecture;
mod audit;
mod backup;
mod caching;
mod cli;
mod cli_compatibility;
mod cli_help;
mod connections;
mod dashboard;
mod deploy_api;
mod doctor;
mod durability;
mod error_codes;
mod faults;
mod feeds;
mod gateway;
mod grants;
mod headers;
mod help;
mod hosted;
mod import;
mod incremental;
mod manage;
mod markup;
mod monitoring;
mod openapi;
mod previews;
mod public;
mod redirects;
mod release;
mod response_cache;
mod serving;
mod site_settings;
mod start_up;
mod uploads;
mod verify;
mod webhooks;
