//! Converts an analytics report to the types of the API.

use crate::activity::TimeRange;
use crate::activity::analytics::{Report, StatusClass};
use crate::api::{
    NodeCount, PathCount, ServerAnalytics, SiteAnalytics, SiteCount, StatusCount, SystemCount,
    TimeCount, TimeStatuses, Traffic, VisitorCount,
};
use crate::names::SiteName;

pub fn site_analytics(site: &SiteName, range: &TimeRange, report: &Report) -> SiteAnalytics {
    let path = |(path, count): (String, u64)| PathCount { path, count };
    SiteAnalytics {
        site: site.to_string(),
        traffic: traffic(range, report),
        unique_pages: report.pages.distinct,
        top_pages: map_cloned(&report.pages.top, path),
        missing_pages: map_cloned(&report.missing.top, path),
    }
}

pub fn server_analytics(range: &TimeRange, report: &Report) -> ServerAnalytics {
    let sites =
        map_cloned(&report.sites, |(site, count)| SiteCount { site: site.to_string(), count });
    ServerAnalytics { traffic: traffic(range, report), sites }
}

fn traffic(range: &TimeRange, report: &Report) -> Traffic {
    let statuses = StatusClass::ALL
        .map(|class| StatusCount { status: class.name(), count: report.requests(class) });
    Traffic {
        range: range.name().to_owned(),
        total: report.total(),
        unique_visitors: report.unique_visitors,
        time_series: map_cloned(&report.series, |(time, requests)| TimeCount {
            time: time.to_string(),
            count: requests.total(),
        }),
        status_time_series: map_cloned(&report.series, |(time, requests)| TimeStatuses {
            time: time.to_string(),
            ok: requests.of(StatusClass::Success) + requests.of(StatusClass::Redirection),
            client_err: requests.of(StatusClass::ClientError),
            server_err: requests.of(StatusClass::ServerError),
        }),
        status_codes: statuses.into_iter().filter(|status| status.count > 0).collect(),
        top_visitors: map_cloned(&report.visitors, |(visitor, count)| VisitorCount {
            user_login: visitor.login,
            user_name: visitor.name,
            profile_pic_url: visitor.avatar_url,
            count,
        }),
        os: map_cloned(&report.systems, |(os, count)| SystemCount { os, count }),
        nodes: map_cloned(&report.devices, |((node_name, os), count)| NodeCount {
            node_name,
            os,
            count,
        }),
    }
}

fn map_cloned<T: Clone, U>(items: &[T], convert: impl Fn(T) -> U) -> Vec<U> {
    items.iter().cloned().map(convert).collect()
}
