//! Times every page of the dashboard on a server with 1,000 sites and one, then ten million visits.
//! `make bench` runs it, and `docs/performance.md` has the method.

mod sites;
#[path = "../../support/mod.rs"]
mod support;
mod visits;
#[path = "../../../src/activity/analytics/visits_db/mod.rs"]
#[allow(dead_code, unused_imports, reason = "only the part that writes is used here")]
mod visits_db;

use std::process::ExitCode;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use self::sites::{SITES, name};
use self::support::{Person, Setup, TestServer};

const LIMIT: Duration = Duration::from_millis(200);
const RUNS: usize = 3;

/// 63 days is the longest range that is counted in parts of a day, and so the one with most rows to read.
const RANGES: [&str; 6] = ["PT24H", "P7D", "P30D", "P63D", "P1Y", "all"];

/// Query parameters that narrow or order a list, each with a value.
const FILTERS: [(&str, &str); 5] = [
    ("q", "9"),
    ("sort", "deployed"),
    ("action", "site.created"),
    ("status", "succeeded"),
    ("change", "changed"),
];

/// Each is a tag, with a level on some sites.
const CALLERS: [(&str, &str, &str); 5] = [
    ("tag:admin-of-all", "admin", "*"),
    ("tag:admin-of-900", "admin", "site-[0-8]*"),
    ("tag:admin-of-one", "admin", "site-000"),
    ("tag:deployer", "deploy", "*"),
    ("tag:reader", "view", "*"),
];

#[tokio::main]
async fn main() -> ExitCode {
    let setup = CALLERS.iter().fold(Setup::new(), |setup, (tag, level, sites)| {
        setup.grant(tag, json!({"access": level, "sites": [sites]}))
    });
    let setup = setup.aperture_grant(CALLERS[0].0, json!({"role": "admin"}));
    // Keeping every name leaves the most to read.
    let mut server = sites::fill(setup.env("TSPAGES_VISITOR_DAYS", "0")).await;
    let mut slowest = Duration::ZERO;
    for visits in [1_000_000, 10_000_000] {
        restart_with(&mut server, visits).await;
        slowest = slowest.max(time_every_page(&server).await);
        let status = std::fs::read_to_string(format!("/proc/{}/status", server.pid())).unwrap();
        println!("{}", status.lines().find(|line| line.starts_with("VmHWM")).unwrap());
    }
    println!("\nThe slowest answer took {slowest:.0?}. The limit is {LIMIT:?}.");
    if slowest < LIMIT { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

async fn restart_with(server: &mut TestServer, visits: usize) {
    server.kill();
    let database = server.data_dir().join(visits_db::FILE_NAME);
    visits::fill(&database, visits);
    let started = Instant::now();
    server.restart(&[]).await;
    let (start, megabytes) = (started.elapsed(), database.metadata().unwrap().len() / 1_000_000);
    println!("\n{visits} visits take {megabytes} MB. The server starts in {start:.0?}.");

    let everything = server.operator().get("/analytics.json?range=all").await.assert_ok().json();
    assert_eq!(everything["total"], visits);
    assert_eq!(everything["sites"].as_array().unwrap().len(), SITES);
}

/// Prints each page's worst time, and returns the worst of them.
async fn time_every_page(server: &TestServer) -> Duration {
    println!("{:>8}  {:<66}caller and format", "slowest", "page");
    let mut slowest = Duration::ZERO;
    for page in pages(&server.operator()).await {
        let mut times = Vec::new();
        for (caller, ..) in CALLERS {
            for format in ["text/html", "application/json"] {
                let time = time(&server.person(caller), &page, format).await;
                times.extend(time.map(|time| (time, caller, format)));
            }
        }
        let (time, caller, format) = times.into_iter().max().expect("someone may open it");
        println!("{:>5} ms  {page:<66}{caller}, {format}", time.as_millis());
        slowest = slowest.max(time);
    }
    slowest
}

/// The slowest of a few runs, from connecting to the last byte. `None` if the caller is refused.
async fn time(caller: &Person, page: &str, format: &str) -> Option<Duration> {
    let mut slowest = Duration::ZERO;
    for _ in 0..RUNS {
        let started = Instant::now();
        let reply = caller.get(page).header("accept", format).await;
        slowest = slowest.max(started.elapsed());
        // Another admin's webhook delivery is a 404.
        if matches!(reply.status, 403 | 404) {
            return None;
        }
        reply.assert_ok();
    }
    Some(slowest)
}

/// Every page and feed that the API description has, so that none can be forgotten: for the busiest site,
/// for each range and filter, and with both ends of each list.
async fn pages(admin: &Person) -> Vec<String> {
    let site = name(0);
    let text = async |path: String, pointer| {
        let reply = admin.get(&path).await.assert_ok().json();
        reply.pointer(pointer).and_then(Value::as_str).unwrap().to_owned()
    };
    let deployment = text(format!("/sites/{site}/deployments.json"), "/deployments/0/id").await;
    let delivery = text("/webhooks.json".to_owned(), "/deliveries/0/webhook_id").await;

    let description = admin.get("/openapi.json").await.json();
    let mut pages = Vec::new();
    for (route, methods) in description["paths"].as_object().unwrap() {
        let content = &methods["get"]["responses"]["200"]["content"];
        let is_page =
            ["text/html", "application/atom+xml"].iter().any(|it| content.get(it).is_some());
        // The OAuth callback ends an authorization, and so cannot be requested twice.
        if !is_page || route.ends_with("/callback") {
            continue;
        }
        let id = if route.starts_with("/webhooks") { &delivery } else { &deployment };
        let path =
            route.replace("{site}", &site).replace("{id}", id).replace("{page}", "analytics");
        let parameters = methods["get"]["parameters"].as_array().map_or(&[][..], Vec::as_slice);
        let takes =
            |name: &str| parameters.iter().any(|it| it["name"] == name && it["in"] == "query");
        if takes("range") {
            pages.extend(RANGES.map(|range| format!("{path}?range={range}")));
        } else {
            pages.push(path.clone());
        }
        let filters = FILTERS.into_iter().filter(|(name, _)| takes(name));
        pages.extend(filters.map(|(name, value)| format!("{path}?{name}={value}")));
        pages.extend(takes("page").then(|| format!("{path}?page=100000")));
    }
    pages
}
