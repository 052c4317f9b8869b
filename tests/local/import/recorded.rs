//! A data folder that Go tspages 0.4 wrote, beside the replies that it gave for it.

use serde_json::{Value, json};

use super::{columns, ids, on_recorded_data};
use crate::support::{Person, Shell};

const DEPLOYMENT: [&str; 8] =
    ["site", "id", "active", "failed", "failed_reason", "created_by", "size_bytes", "created_at"];

/// Go's reply, and ours to the same request. A range is widened, because the recording is more than an hour old.
async fn replies(me: &Person, path: &str) -> [Value; 2] {
    let answers: Value = include_str!("../../fixtures/tspages-0.4-answers.json").parse().unwrap();
    let ours = me.get(&path.replace("PT1H", "all")).await.assert_ok().json();
    [answers[format!("GET {path}")].clone(), ours]
}

/// We keep times to the microsecond.
fn deployments(list: &Value) -> Value {
    let mut rows = columns(list, &DEPLOYMENT);
    for row in rows.as_array_mut().unwrap() {
        let time: jiff::Timestamp = row[7].as_str().unwrap().parse().unwrap();
        row[7] = time.as_microsecond().into();
    }
    rows
}

#[tokio::test]
async fn sites_deployments_and_visits_are_those_that_go_reported() {
    let (setup, _) = on_recorded_data();
    // Otherwise the visitors' names would be forgotten once the recording is old enough.
    let mut pages = setup.env("TSPAGES_VISITOR_DAYS", "0").start().await;
    assert!(pages.log().contains("imported 2 sites with 4 deployments\n"));
    assert!(!pages.log().contains("WARN"));

    for _ in ["after the import", "after a restart"] {
        let me = pages.operator();
        let fields =
            ["name", "active_deployment_id", "requests", "last_deployed_by", "last_deployed_at"];
        let [gos, ours] =
            replies(&me, "/sites.json").await.map(|it| columns(&it["sites"], &fields));
        assert_eq!(ours, gos);
        for path in ["/deployments.json", "/sites/docs/deployments.json", "/sites/docs.json"] {
            let [mut gos, ours] = replies(&me, path).await.map(|it| it["deployments"].clone());
            if path == "/sites/docs/deployments.json" {
                // On this route we add the field `site`, which Go's reply lacks.
                gos.as_array_mut().unwrap().iter_mut().for_each(|it| it["site"] = "docs".into());
            }
            assert_eq!(deployments(&ours), deployments(&gos), "{path}");
        }
        for path in ["/analytics.json?range=PT1H", "/sites/docs/analytics.json?range=PT1H"] {
            let [gos, ours] = replies(&me, path).await;
            for field in ["total", "unique_visitors", "status_codes", "os", "sites"] {
                assert_eq!(ours[field], gos[field], "{field} of {path}");
            }
        }
        pages.restart(&[]).await;
        assert!(!pages.log().contains("import"));
    }

    let visits = super::visits(&pages.operator(), "docs").await;
    assert_eq!(
        columns(&visits["top_pages"], &["path", "count"]),
        json!([["/", 5], ["/guide/", 3]])
    );
    assert_eq!(columns(&visits["missing_pages"], &["path", "count"]), json!([["/missing/", 3]]));
    let visitors = columns(&visits["top_visitors"], &["user_name", "count"]);
    assert_eq!(
        visitors,
        json!([["ci (tag:ci)", 3], ["Member", 3], ["Docs Writer", 3], ["Admin", 2]])
    );
}

#[tokio::test]
async fn the_sites_are_served_with_their_settings_and_the_old_files_stay_as_they_were() {
    let (setup, go) = on_recorded_data();
    let before = go.imprint();
    let page = |id| std::fs::read(go.path(id, "content/index.html")).unwrap();
    let mut pages = setup.start().await;
    let (me, shell) = (pages.operator(), Shell::of(&pages));

    let home = me.visit("docs", "/").await.assert_ok();
    assert_eq!(home.body, page("docs/ab7e1e57"));
    assert_eq!(home.header("x-frame-options"), Some("DENY"));
    let moved = me.visit("docs", "/manual/a/").await.assert_status(301);
    assert_eq!(moved.header("location"), Some("/guide/a/"));
    assert_eq!(me.visit("demo", "/any/route").await.assert_ok().body, page("demo/efc577e6"));

    me.activate("docs", "4e7ad638").await.assert_says("cannot activate a failed deployment");
    let verdict = Shell::beside(&pages).run("verify").await.assert_ok().stdout;
    assert!(verdict.starts_with("sites: 2, deployments: 4, files: 5,"), "{verdict}");

    shell.run("rollback docs").await.assert_ok();
    assert_eq!(me.visit("docs", "/").await.body, page("docs/bb4459ad"));
    let new = me.deploy("docs", &[("index.html", "new")]).await.deployment_id();
    assert_eq!(ids(&me, "docs").await, json!([new, "4e7ad638", "ab7e1e57", "bb4459ad"]));
    me.call("DELETE", "/deploy/demo").await.assert_status(204);

    pages.restart(&[]).await;
    pages.operator().visit("demo", "/").await.assert_status(404);
    assert!(before.len() > 30);
    assert_eq!(go.imprint(), before);
}
