//! Devices mode, with real `tailscaled` children on a test tailnet.

mod analytics;
mod clients;
mod funnel;
mod grants;
mod isolation;
mod lifecycle;
mod migration;
mod revocation;
mod set_up;
