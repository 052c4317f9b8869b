//! Several servers behind the same names, in services mode on a test tailnet.

use reqwest::Method;
use rustix::process::Signal;
use serde_json::Value;

use super::fault_proxy::is_write;
use super::nodes::{NEW_PRIMARY, Node, PRIMARY, REPLICA, publish, until_advertising, until_shown};
use super::s3::Bucket;
use crate::host::machine::Machine;
use crate::support::eventually;
use crate::tailnet::{Device, Server, advertised_in, define_services, on_own_tailnet, site_url};

const REPLACED: &str = "no longer the primary";

/// Tries again while no connection can be made, as [`Device::send`] does.
async fn certificate_of(site: &str) -> Vec<u8> {
    let (member, mut certificate) = (Device::named("member"), None);
    eventually(&format!("{site} has a valid certificate"), async || {
        certificate = member.certificate(site).await;
        certificate.is_some()
    })
    .await;
    certificate.unwrap()
}

async fn history() -> Vec<Value> {
    let (admin, mut all) = (Device::named("admin"), Vec::new());
    for path in ["/audit.json", "/deploy/docs", "/deploy/demo"] {
        let reply = admin.call(Method::GET, path).await.error_for_status().unwrap();
        all.push(reply.json().await.unwrap());
    }
    all
}

async fn assert_has_stepped_down(old: &mut Server) {
    assert_eq!(old.exit_status().await.code(), Some(1));
    assert!(old.log().contains(REPLACED));
    assert_eq!(old.daemons().len(), 0);
}

#[test]
fn with_the_primary_killed_a_replica_serves_the_last_deploy_to_those_with_a_grant() {
    on_own_tailnet(async {
        define_services(&["pages", "docs", "demo", "staging-old"]);
        let bucket = Bucket::new().await;
        let primary = PRIMARY.start(&bucket).await;
        let replica = REPLICA.start(&bucket).await;
        publish("docs", "first").await;
        publish("staging-old", "old").await;
        until_advertising(&replica, &["docs", "staging-old"]).await;
        let certificate = certificate_of("docs").await;

        // With its Service undefined, the primary gets no certificate for this one.
        publish("staging-new", "new").await;
        let deleted = Device::named("admin").call(Method::DELETE, "/deploy/staging-old").await;
        assert_eq!(deleted.status(), 204);
        publish("docs", "last").await;
        publish("demo", "brand new").await;
        primary.signal(Signal::KILL);
        define_services(&["staging-new"]);

        until_shown("docs", "last").await;
        until_shown("demo", "brand new").await;
        assert_eq!(Device::named("stranger").visit("docs").await.status(), 403);
        assert_eq!(certificate_of("docs").await, certificate);
        until_advertising(&replica, &["demo", "docs"]).await;

        let at_replica = |path| site_url(REPLICA.name) + path;
        let metrics = Device::named("prometheus").get(&at_replica("metrics")).await;
        assert!(metrics.text().await.unwrap().contains(r#"{site="docs",status="403"} 1"#));
        assert_eq!(Device::named("admin").get(&at_replica("sites.json")).await.status(), 404);
    });
}

#[test]
fn a_new_primary_has_every_site_and_the_old_one_steps_down_for_good() {
    on_own_tailnet(async {
        define_services(&["pages", "docs", "demo", "preview--docs"]);
        let bucket = Bucket::new().await;
        let proxy = bucket.proxy().await;
        let mut old = Node { proxy: Some(&proxy), ..PRIMARY }.start(&bucket).await;
        publish("docs", "first").await;
        publish("docs", "second").await;
        publish("docs?preview=draft", "draft").await;
        publish("demo", "demo").await;
        let (old_history, certificate) = (history().await, certificate_of("docs").await);

        proxy.take_seen();
        let new_primary = NEW_PRIMARY.start(&bucket).await;
        assert_has_stepped_down(&mut old).await;
        old.respawn(&[]).await;
        assert_has_stepped_down(&mut old).await;
        assert!(!proxy.take_seen().iter().any(is_write));

        until_advertising(&new_primary, &["demo", "docs", "pages", "preview--docs"]).await;
        until_shown("docs", "second").await;
        assert_eq!(history().await, old_history);
        assert_eq!(certificate_of("docs").await, certificate);
        let undone = Device::named("admin").call(Method::POST, "/sites/docs/rollback").await;
        assert_eq!(undone.status(), 200);
        assert_eq!(Device::named("member").read("docs").await, "first");
    });
}

#[test]
fn an_old_primary_leaves_nothing_advertised_on_the_machines_own_daemon() {
    on_own_tailnet(async {
        define_services(&["pages", "docs"]);
        let (bucket, machine) = (Bucket::new().await, Machine::on_the_tailnet().await);
        let socket = machine.path("socket");
        let on_the_machine = Node { socket: socket.to_str().unwrap(), ..PRIMARY };
        let advertised = async || advertised_in(&machine.ask("prefs").await);
        let mut old = on_the_machine.start(&bucket).await;
        publish("docs", "home").await;
        old.signal(Signal::KILL);
        old.exit_status().await;

        let mut new_primary = NEW_PRIMARY.start(&bucket).await;
        assert_eq!(advertised().await, ["docs", "pages"]);
        old.respawn(&[]).await;
        assert_has_stepped_down(&mut old).await;
        assert!(advertised().await.is_empty());
        until_shown("docs", "home").await;

        // The same holds for a primary that is running when it is replaced.
        let mut running =
            Node { arguments: NEW_PRIMARY.arguments, ..on_the_machine }.start(&bucket).await;
        assert_has_stepped_down(&mut new_primary).await;
        assert!(!advertised().await.is_empty());
        let _last = Node { name: "four", ..NEW_PRIMARY }.start(&bucket).await;
        assert_has_stepped_down(&mut running).await;
        assert!(advertised().await.is_empty());
    });
}
