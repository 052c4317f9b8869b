//! SIGKILL at random moments. `KILLS` says how often, and `make kills` is the long run.

use std::collections::BTreeMap;
use std::fs;
use std::time::Duration;

use super::model::{Change, History, Ids, KEPT};
use super::{Rng, env_number};
use crate::support::{GoData, Person, Release, Setup, Shell, eventually};

/// These sites deploy the same numbered releases, so they share much of their content.
const SITES: [&str; 3] = ["one", "two", "three"];

/// Returns what was acknowledged, and the change that got no reply.
async fn change_until_killed(
    admin: Person,
    site: &str,
    (mut history, mut ids): (History, Ids),
    mut rng: Rng,
) -> (History, Change) {
    loop {
        let change = history.any_change(&mut rng);
        if change.send(&admin, site, &mut ids).await.is_err() {
            return (history, change);
        }
        history = history.after(change);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_kill_loses_nothing_acknowledged_tears_nothing_and_leaks_nothing() {
    let mut pages = Setup::new().env("TSPAGES_MAX_DEPLOYMENTS", &KEPT.to_string()).start().await;
    let (mut rng, mut tally) = (Rng::seeded(), BTreeMap::<_, u32>::new());
    for kill in 1..=env_number("KILLS", 8) {
        let mut clients = Vec::new();
        for site in SITES {
            let start = History::of(&pages.operator(), site).await;
            let client = change_until_killed(pages.operator(), site, start, rng.fork());
            clients.push(tokio::spawn(client));
        }
        // This only picks the moment of the kill. The test must pass for any moment.
        tokio::time::sleep(Duration::from_micros(rng.below(300_000))).await;
        pages.kill();
        let outcomes = futures_util::future::try_join_all(clients).await.unwrap();
        Shell::beside(&pages).run("verify").await.assert_ok();
        pages.restart(&[]).await;

        let (me, mut kept) = (pages.operator(), Vec::new());
        for (site, (acknowledged, unanswered)) in SITES.into_iter().zip(outcomes) {
            let (found, _) = History::of(&me, site).await;
            let took_effect = found != acknowledged;
            assert!(
                !took_effect || found == acknowledged.after(unanswered),
                "kill {kill}: {site} was {acknowledged:?}, got {unanswered:?}, and is {found:?}"
            );
            if let Some(release) = found.live {
                me.assert_is_served(site, release).await;
            }
            kept.extend(found.kept);
            let kind = format!("{unanswered:?}").split('(').next().unwrap().to_owned();
            *tally.entry((kind, took_effect)).or_default() += 1;
        }
        pages.until_it_holds_only(kept).await;
    }
    println!("Changes that got no reply, and whether they took effect: {tally:?}");
}

/// Go tspages' recorded sites, and beside them [`SITES`] with five releases each.
fn folder_to_import() -> Setup {
    let setup = Setup::new();
    let go = GoData::recorded(setup.folder());
    for (site, number) in SITES.into_iter().flat_map(|site| (0..5).map(move |it| (site, it))) {
        let deployment = format!("{site}/{number:08}");
        go.deploy(&deployment, &format!("2025-03-01T10:00:0{number}Z"));
        for (path, content) in Release(number).files() {
            go.write(&deployment, &format!("content/{path}"), content);
        }
    }
    setup
}

/// Kills the server `delay` after its import has begun. Returns false if the import was over by then.
async fn kill_while_importing(setup: &Setup, delay: Duration) -> bool {
    let log = || fs::read_to_string(setup.folder().join("log")).unwrap();
    let mut server = setup.spawn();
    let has_begun = || log().contains("is importing") || log().contains("is ready");
    eventually("the import begins", async || has_begun()).await;
    tokio::time::sleep(delay).await;
    server.kill().unwrap();
    server.wait().unwrap();
    log().contains("is importing") && !log().contains("has imported")
}

#[tokio::test]
async fn an_import_comes_out_the_same_however_often_it_is_killed() {
    let (mut rng, mut kills, mut imports) = (Rng::seeded(), 0, 0);
    // An import has far fewer steps that a kill can interrupt.
    while kills < env_number("KILLS", 8).div_ceil(4) {
        imports += 1;
        assert!(imports < 50 * (kills + 1), "the imports end before the kills come");
        let setup = folder_to_import();
        for _ in 0..4 {
            if !kill_while_importing(&setup, Duration::from_micros(rng.below(150_000))).await {
                break;
            }
            kills += 1;
        }

        let pages = setup.start().await;
        let me = pages.operator();
        Shell::beside(&pages).run("verify").await.assert_ok();
        assert_eq!(me.get("/sites/docs/analytics.json?range=all").await.json()["total"], 11);
        for site in SITES {
            assert_eq!(me.deployments(site).await.len(), 5);
            me.assert_is_served(site, Release(4)).await;
        }
        for recorded in ["docs", "demo"] {
            me.call("DELETE", &format!("/deploy/{recorded}")).await.assert_status(204);
        }
        pages.until_it_holds_only((0..5).map(Release)).await;
    }
}
