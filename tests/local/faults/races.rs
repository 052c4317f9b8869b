//! Changes race with one another, with garbage collection and with visitors.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::Rng;
use crate::support::{Person, Release, Setup, Shell};

/// Few releases, so that content often loses its last reference just as it gains a new one.
const RELEASES: u64 = 6;

/// These two sites always have a live deployment. The third is deleted repeatedly.
const PERMANENT_SITES: [&str; 2] = ["one", "two"];
const DELETED_SITE: &str = "three";

async fn change_at_random(admin: Person, mut rng: Rng) {
    for _ in 0..60 {
        let site = *rng.pick(&[PERMANENT_SITES[0], PERMANENT_SITES[1], DELETED_SITE]).unwrap();
        let (release, path) = (Release(rng.below(RELEASES)), format!("/deploy/{site}"));
        let listed = admin.get(&path).await;
        let listed = if listed.status == 200 { listed.json() } else { serde_json::Value::Null };
        let id = listed.as_array().and_then(|all| rng.pick(all)?["id"].as_str());

        // Someone else may have deleted the deployment or the site meanwhile, or made it live.
        let upload: &[u16] = if site == DELETED_SITE { &[200, 404] } else { &[200] };
        let (reply, allowed): (_, &[u16]) = match (rng.below(10), id) {
            (0..2, Some(id)) => (admin.activate(site, id).await, &[200, 404]),
            (2, Some(id)) => {
                (admin.call("DELETE", &format!("{path}/{id}")).await, &[204, 404, 409])
            }
            (3, Some(_)) => (admin.call("DELETE", &format!("{path}/deployments")).await, upload),
            (4, _) => (admin.call("DELETE", &format!("/deploy/{DELETED_SITE}")).await, &[204]),
            (5..7, _) => (admin.deploy_changes(site, release).await.unwrap(), upload),
            (roll, _) => (admin.deploy_release(site, release, roll != 7).await, upload),
        };
        assert!(allowed.contains(&reply.status), "{reply:?}");
    }
}

/// Returns how many files were checked.
async fn keep_visiting(visitor: Person, site: &str, done: Arc<AtomicBool>) -> usize {
    let releases: Vec<_> = (0..RELEASES).map(|number| Release(number).files()).collect();
    let mut checked = 0;
    while !done.load(Ordering::Relaxed) {
        for (index, (path, _)) in releases[0].iter().enumerate().skip(1) {
            // The response cache would answer a repeated URL without reading the file.
            let body = visitor.visit(site, &format!("/{path}?{checked}")).await.assert_ok().body;
            assert!(releases.iter().any(|files| body == files[index].1), "{path} is torn");
            checked += 1;
        }
    }
    checked
}

#[tokio::test(flavor = "multi_thread")]
async fn no_live_file_is_ever_collected() {
    let setup = Setup::new().env("TSPAGES_MAX_DEPLOYMENTS", "2").env("TSPAGES_CACHE_MB", "0");
    let (pages, mut rng) = (setup.start().await, Rng::seeded());
    let me = pages.operator();
    for site in PERMANENT_SITES {
        me.deploy_release(site, Release(0), true).await.assert_ok();
    }

    let done = Arc::new(AtomicBool::new(false));
    let visitors =
        PERMANENT_SITES.map(|site| tokio::spawn(keep_visiting(me.clone(), site, done.clone())));
    for admin in [(); 5].map(|()| tokio::spawn(change_at_random(me.clone(), rng.fork()))) {
        admin.await.unwrap();
    }
    done.store(true, Ordering::Relaxed);
    for visitor in visitors {
        assert!(visitor.await.unwrap() > 0);
    }

    let mut kept = Vec::new();
    me.deploy_release(DELETED_SITE, Release(0), false).await.assert_ok();
    for site in PERMANENT_SITES.into_iter().chain([DELETED_SITE]) {
        for deployment in me.deployments(site).await {
            me.activate(site, deployment["id"].as_str().unwrap()).await.assert_ok();
            me.assert_is_served(site, Release::listed_as(&deployment)).await;
            kept.push(Release::listed_as(&deployment));
        }
    }
    pages.until_it_holds_only(kept).await;
    Shell::beside(&pages).run("verify").await.assert_ok();
    assert!(!pages.log().contains("ERROR"));
}
