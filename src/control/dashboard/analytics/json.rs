//! A report as JSON. Every ranking has its highest count first.

use serde::Serialize;
use utoipa::ToSchema;

use crate::activity::Range;
use crate::activity::analytics::{Class, Report};
use crate::control::json::is_default;
use crate::names::SiteName;

#[derive(Serialize, ToSchema)]
pub struct SiteAnalytics {
    site: String,
    #[serde(flatten)]
    traffic: Traffic,
    unique_pages: usize,
    /// Up to 20 pages. Assets, redirects and refusals are not among them.
    top_pages: Vec<PathCount>,
    /// Up to 20 paths that were answered with 404.
    missing_pages: Vec<PathCount>,
}

#[derive(Serialize, ToSchema)]
pub struct ServerAnalytics {
    #[serde(flatten)]
    traffic: Traffic,
    sites: Vec<SiteCount>,
}

#[derive(Serialize, ToSchema)]
struct Traffic {
    range: String,
    /// Requests of every kind.
    total: u64,
    unique_visitors: usize,
    time_series: Vec<TimeCount>,
    status_time_series: Vec<TimeStatuses>,
    status_codes: Vec<StatusCount>,
    /// Up to 20.
    top_visitors: Vec<VisitorCount>,
    os: Vec<SystemCount>,
    nodes: Vec<NodeCount>,
}

#[derive(Serialize, ToSchema)]
struct TimeCount {
    #[schema(format = DateTime)]
    time: String,
    count: u64,
}

#[derive(Serialize, ToSchema)]
struct TimeStatuses {
    #[schema(format = DateTime)]
    time: String,
    /// Below 400.
    ok: u64,
    client_err: u64,
    server_err: u64,
}

#[derive(Serialize, ToSchema)]
struct StatusCount {
    /// `2xx` to `5xx`.
    status: &'static str,
    count: u64,
}

#[derive(Serialize, ToSchema)]
struct VisitorCount {
    /// For a tagged device, its name and tags.
    user_login: String,
    user_name: String,
    #[serde(skip_serializing_if = "is_default")]
    profile_pic_url: Option<String>,
    count: u64,
}

#[derive(Serialize, ToSchema)]
struct SystemCount {
    os: String,
    count: u64,
}

#[derive(Serialize, ToSchema)]
struct NodeCount {
    node_name: String,
    os: String,
    count: u64,
}

#[derive(Serialize, ToSchema)]
struct PathCount {
    path: String,
    count: u64,
}

#[derive(Serialize, ToSchema)]
struct SiteCount {
    site: String,
    count: u64,
}

impl SiteAnalytics {
    pub fn of(site: &SiteName, range: &Range, report: &Report) -> Self {
        let path = |(path, count): (String, u64)| PathCount { path, count };
        Self {
            site: site.to_string(),
            traffic: Traffic::of(range, report),
            unique_pages: report.pages.distinct,
            top_pages: each(&report.pages.top, path),
            missing_pages: each(&report.missing.top, path),
        }
    }
}

impl ServerAnalytics {
    pub fn of(range: &Range, report: &Report) -> Self {
        let sites =
            each(&report.sites, |(site, count)| SiteCount { site: site.to_string(), count });
        Self { traffic: Traffic::of(range, report), sites }
    }
}

impl Traffic {
    fn of(range: &Range, report: &Report) -> Self {
        let statuses = Class::ALL
            .map(|class| StatusCount { status: class.name(), count: report.requests(class) });
        Self {
            range: range.name().to_owned(),
            total: report.total(),
            unique_visitors: report.unique_visitors,
            time_series: each(&report.series, |(time, requests)| TimeCount {
                time: time.to_string(),
                count: requests.total(),
            }),
            status_time_series: each(&report.series, |(time, requests)| TimeStatuses {
                time: time.to_string(),
                ok: requests.of(Class::Success) + requests.of(Class::Redirection),
                client_err: requests.of(Class::ClientError),
                server_err: requests.of(Class::ServerError),
            }),
            status_codes: statuses.into_iter().filter(|status| status.count > 0).collect(),
            top_visitors: each(&report.visitors, |(visitor, count)| VisitorCount {
                user_login: visitor.login,
                user_name: visitor.name,
                profile_pic_url: visitor.avatar_url,
                count,
            }),
            os: each(&report.systems, |(os, count)| SystemCount { os, count }),
            nodes: each(&report.devices, |((node_name, os), count)| NodeCount {
                node_name,
                os,
                count,
            }),
        }
    }
}

fn each<T: Clone, U>(items: &[T], convert: impl Fn(T) -> U) -> Vec<U> {
    items.iter().cloned().map(convert).collect()
}
