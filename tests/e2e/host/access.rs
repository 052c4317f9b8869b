//! Who gets in, and under which names.

use std::fs;
use std::process::Command;

use serde_json::json;

use super::curl::Curl;
use super::machine::Machine;
use super::{DOMAIN, http, open_every_port};
use crate::support::eventually;
use crate::tailnet::{CAPABILITY, on_own_tailnet, revoke};

/// curl's exit statuses.
const REFUSED: i32 = 7;
const CLOSED_UNANSWERED: [i32; 3] = [52, 55, 56];

#[test]
fn the_tailnet_policy_decides_who_views_and_deploys() {
    on_own_tailnet(async {
        open_every_port();
        let machine = Machine::on_the_tailnet().await;
        let server = machine.serve(&[]).await;
        let [admin, member, ci, stranger] = ["admin", "member", "ci", "stranger"].map(Curl::of);
        let pages = http("pages");
        assert_eq!(admin.publish(&pages, "docs").await["url"], http("docs"));
        admin.publish(&pages, "payroll").await;

        assert_eq!(member.read(&http("docs")).await, "docs");
        assert!(member.read(&format!("{pages}whoami.json")).await.contains("member@example.com"));
        assert_eq!(member.get(&http("payroll")).await.status, 403);
        assert_eq!(admin.get(&http("missing")).await.status, 404);
        for url in [http("docs"), http("missing"), pages.clone()] {
            assert_eq!(stranger.get(&url).await.status, 403, "{url}");
        }
        let posing = stranger.with(&["--header", "Tspages-As: admin@example.com"]);
        assert_eq!(posing.get(&http("docs")).await.status, 403);

        let new = [("index.html", "new")];
        assert_eq!(member.upload(&pages, "docs", &new).await.status, 403);
        assert_eq!(ci.upload(&pages, "payroll", &new).await.status, 403);
        assert_eq!(ci.upload(&pages, "docs", &new).await.status, 200);
        assert_eq!(member.read(&http("docs")).await, "new");
        assert_eq!(admin.read(&http("payroll")).await, "payroll");

        revoke("autogroup:member");
        eventually("the member is refused", async || member.get(&http("docs")).await.status == 403)
            .await;
        assert!(server.log().ends_with(&format!("tspages is ready at {pages}\n")));
        assert!(server.daemons().is_empty());
    });
}

#[test]
fn the_grants_file_is_enough_where_the_policy_has_no_capabilities() {
    on_own_tailnet(async {
        open_every_port();
        revoke("group:engineering");
        revoke("autogroup:member");
        let file = tempfile::NamedTempFile::new().unwrap();
        let grant =
            json!({"src": ["writer@example.com"], "app": {CAPABILITY: [{"access": "admin"}]}});
        fs::write(&file, json!({"grants": [grant]}).to_string()).unwrap();
        let machine = Machine::on_the_tailnet().await;
        let _server =
            machine.serve(&[("TSPAGES_GRANTS_FILE", file.path().to_str().unwrap())]).await;

        Curl::of("writer").publish(&http("pages"), "wiki").await;
        assert_eq!(Curl::of("writer").read(&http("wiki")).await, "wiki");
        assert_eq!(Curl::of("admin").get(&http("wiki")).await.status, 403);
    });
}

#[test]
fn a_preview_has_a_name_of_its_own_and_the_sites_viewers() {
    on_own_tailnet(async {
        open_every_port();
        let machine = Machine::on_the_tailnet().await;
        let _server = machine.serve(&[]).await;
        let [admin, member, stranger] = ["admin", "member", "stranger"].map(Curl::of);
        admin.publish(&http("pages"), "docs").await;
        let reply = admin.publish(&http("pages"), "docs?preview=menu").await;
        assert_eq!((&reply["url"], &reply["warnings"]), (&json!(http("menu--docs")), &json!([])));

        assert_eq!(member.read(&http("menu--docs")).await, "docs?preview=menu");
        assert_eq!(member.read(&http("docs")).await, "docs");
        assert_eq!(stranger.get(&http("menu--docs")).await.status, 403);
    });
}

#[test]
fn only_names_one_label_below_the_domain_are_answered() {
    on_own_tailnet(async {
        open_every_port();
        let machine = Machine::on_the_tailnet().await;
        let _server = machine.serve(&[("TSPAGES_HOSTNAME", "hub")]).await;
        let admin = Curl::of("admin");
        admin.publish(&http("hub"), "docs").await;
        let ask_for = async |host: &str| {
            admin.with(&["--header", &format!("Host:{host}")]).get(&http("docs")).await
        };

        assert_eq!(ask_for("Docs.BOX.test.ts.net.:80").await.body, "docs");
        let [address, _] = machine.addresses().await;
        let near_misses =
            ["a.docs.box.test.ts.net", "docsbox.test.ts.net", "docs.box.test.ts.net.a"];
        let others = ["", "example.com", "localhost", "docs.localhost", DOMAIN, &address];
        for host in near_misses.into_iter().chain(others) {
            let answer = ask_for(host).await;
            assert_eq!(answer.status, 421, "{host}");
            assert!(answer.body.contains("hub.box.test.ts.net and SITE.box.test.ts.net"));
        }
    });
}

#[test]
fn by_default_only_the_tailnet_addresses_listen() {
    on_own_tailnet(async {
        let machine = Machine::on_the_tailnet().await;
        let _server = machine.serve(&[]).await;
        let loopback = Curl::on_the_machine("127.0.0.1", "127.0.0.1");
        assert_eq!(loopback.attempt(&http("pages")).await.unwrap_err(), REFUSED);

        // Local programs have the machine's identity, which has no grant here.
        for address in machine.addresses().await {
            let answer = Curl::on_the_machine(&address, &address).get(&http("pages")).await;
            assert!(answer.status == 403 && answer.body.contains("tag:pages"), "{answer:?}");
        }
    });
}

#[test]
fn connections_that_are_not_from_the_tailnet_are_refused_even_at_a_public_site() {
    on_own_tailnet(async {
        open_every_port();
        // Neighbours on a LAN, one of which uses Tailscale's range without being a peer.
        let (neighbour, lookalike) = ("192.0.2.7", "100.127.0.9");
        for address in [neighbour, lookalike] {
            let added = Command::new("ip").args(["address", "add", address, "dev", "lo"]).status();
            assert!(added.unwrap().success());
        }
        let machine = Machine::on_the_tailnet().await;
        let server =
            machine.serve(&[("TSPAGES_LISTEN", "[::]:80"), ("TSPAGES_PUBLIC_SITES", "blog")]).await;
        let files = [("index.html", "blog"), ("tspages.toml", "public = true")];
        let reply = Curl::of("admin").upload(&http("pages"), "blog", &files).await;
        assert!(reply.body.contains("host mode has no Funnel"), "{reply:?}");
        assert_eq!(Curl::of("stranger").read(&http("blog")).await, "blog");

        let [own, _] = machine.addresses().await;
        for (from, to) in [
            ("127.0.0.1", "127.0.0.1"),
            ("::1", "::1"),
            (neighbour, neighbour),
            (neighbour, &own),
            (&own, neighbour),
        ] {
            let status = Curl::on_the_machine(from, to).attempt(&http("blog")).await.unwrap_err();
            assert!(CLOSED_UNANSWERED.contains(&status), "from {from} to {to}: {status}");
        }
        assert_eq!(server.log().matches("not from the tailnet").count(), 1);

        let answer = Curl::on_the_machine(lookalike, &own).get(&http("blog")).await;
        assert_eq!((answer.status, answer.body.as_str()), (403, "identity check failed\n"));
    });
}
