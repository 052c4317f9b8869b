//! Renders an analytics report as a page.

use std::cmp::Reverse;

use askama::Template;

use crate::activity::TimeRange;
use crate::activity::analytics::{RankedPaths, Report, Requests, StatusClass};
use crate::control::dashboard::range;
use crate::control::page::{
    Chart, ChartSeries, FormatNumber, Layout, NavLink, Page, Ranking, RankingRow,
};
use crate::routing::url::encode_path;

const SERIES: [ChartSeries; 3] = [
    ChartSeries { name: "Served", tone: "main" },
    ChartSeries { name: "Not found or refused", tone: "warning" },
    ChartSeries { name: "Server errors", tone: "failure" },
];

#[derive(Template)]
#[template(path = "control/analytics.html")]
pub struct AnalyticsPage {
    layout: Layout,
    is_enabled: bool,
    ranges: Vec<NavLink>,
    total: u64,
    stats: [(&'static str, String); 4],
    chart: Chart,
    rankings: Vec<Ranking>,
}

impl AnalyticsPage {
    /// Shows the rankings of one site if `layout` has a site, or else those of the whole server.
    pub fn new(page: &Page, layout: Layout, range: &TimeRange, report: &Report) -> Self {
        let (distinct, mut rankings) = match &layout.site {
            Some(site) => {
                let url = site.state.address.url.as_deref();
                let pages = paths("Top pages", "No page was viewed.", &report.pages, url);
                let missing = paths("Not found", "Nothing was missing.", &report.missing, None);
                (("Different pages", report.pages.distinct), vec![pages, missing])
            }
            None => (("Sites visited", report.sites.len()), vec![sites(report, range)]),
        };
        rankings.extend([visitors(report), devices(report), systems(report), statuses(report)]);
        let buckets = report.series.iter().map(|(time, requests)| (*time, series_values(requests)));
        Self {
            is_enabled: true,
            ranges: range::choices(page, range),
            total: report.total(),
            stats: [
                ("Requests", report.total().grouped()),
                ("Visitors", report.unique_visitors.grouped()),
                (distinct.0, distinct.1.grouped()),
                ("Errors and refusals", error_rate(report)),
            ],
            chart: Chart::new("Requests", SERIES, range.bucket_width, buckets, u64::saturating_add),
            rankings,
            layout,
        }
    }

    pub fn disabled(self) -> Self {
        Self { is_enabled: false, ..self }
    }
}

fn series_values(requests: &Requests) -> [u64; 3] {
    let served = requests.of(StatusClass::Success) + requests.of(StatusClass::Redirection);
    [served, requests.of(StatusClass::ClientError), requests.of(StatusClass::ServerError)]
}

fn error_rate(report: &Report) -> String {
    let errors =
        report.requests(StatusClass::ClientError) + report.requests(StatusClass::ServerError);
    match (errors, errors * 1000 / report.total().max(1)) {
        (0, _) => "0%".to_owned(),
        (_, 0) => "< 0.1%".to_owned(),
        (_, thousandths) => format!("{}.{}%", thousandths / 10, thousandths % 10),
    }
}

fn ranking(
    title: &'static str,
    when_empty: &'static str,
    rows: impl IntoIterator<Item = RankingRow>,
) -> Ranking {
    Ranking { title, unit: "Requests", when_empty, rows: rows.into_iter().collect() }
}

fn ranking_row(name: &str, note: &str, count: u64) -> RankingRow {
    RankingRow { name: name.to_owned(), note: note.to_owned(), href: None, count }
}

/// If the site's `url` is given, each path links to its page.
fn paths(
    title: &'static str,
    when_empty: &'static str,
    paths: &RankedPaths,
    url: Option<&str>,
) -> Ranking {
    let row = |(path, count): &(String, u64)| RankingRow {
        href: url.map(|url| format!("{url}{}", encode_path(path.trim_start_matches('/')))),
        ..ranking_row(path, "", *count)
    };
    ranking(title, when_empty, paths.top.iter().map(row))
}

fn sites(report: &Report, range: &TimeRange) -> Ranking {
    let rows = report.sites.iter().map(|(site, count)| RankingRow {
        href: Some(format!("/sites/{site}/analytics?range={}", range.name())),
        ..ranking_row(site.as_str(), "", *count)
    });
    ranking("Top sites", "No site was visited.", rows)
}

fn visitors(report: &Report) -> Ranking {
    let rows = report.visitors.iter().map(|(visitor, count)| {
        ranking_row(
            &visitor.name,
            if visitor.login == visitor.name { "" } else { &visitor.login },
            *count,
        )
    });
    ranking("Top visitors", "Visitors were anonymous, or their names have been forgotten.", rows)
}

fn devices(report: &Report) -> Ranking {
    let rows = report
        .devices
        .iter()
        .map(|((name, os), count)| ranking_row(name.split('.').next().unwrap_or(name), os, *count));
    ranking("Devices", "No device is known by name.", rows)
}

fn systems(report: &Report) -> Ranking {
    let rows = report.systems.iter().map(|(name, count)| ranking_row(name, "", *count));
    ranking("Operating systems", "No device named its system.", rows)
}

fn statuses(report: &Report) -> Ranking {
    let meanings = ["Success", "Redirect or unchanged", "Not found or refused", "Server error"];
    let row = |(class, meaning): (StatusClass, _)| {
        ranking_row(class.name(), meaning, report.requests(class))
    };
    let mut rows: Vec<_> =
        StatusClass::ALL.into_iter().zip(meanings).map(row).filter(|row| row.count > 0).collect();
    rows.sort_by_key(|row| Reverse(row.count));
    ranking("Statuses", "There were no requests.", rows)
}
