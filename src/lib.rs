//! tspages: a static-site host for Tailscale networks. The manual's architecture page is the map.
//!
//! The library exists for the binary, the fuzz targets and the doctests. It is not a stable API.

pub mod access;
mod activity;
pub mod api;
pub mod cli;
mod client;
pub mod config;
mod control;
#[doc(hidden)]
pub mod fuzzing;
mod gateway;
mod grants;
mod import;
pub mod names;
mod network;
mod publish;
pub mod routing;
mod server;
mod site;
pub mod store;
pub mod upload;
mod upstream;
mod web;
