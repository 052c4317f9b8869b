//! Each example grant does what it says and no more, from the device that it names.

use futures_util::future::join_all;
use reqwest::{Method, Response};
use serde_json::{Value, json};

use crate::tailnet::{
    CAPABILITY, CONTROL, Device, Server, edit_policy, grant_of, on_own_tailnet, revoke, site_url,
};

const SITES: [&str; 5] = ["docs", "demo", "staging", "security-reports", "payroll"];

/// The sites on which a device can do each thing.
#[derive(Debug, Default, PartialEq)]
struct Rights {
    view: Vec<&'static str>,
    deploy: Vec<&'static str>,
    admin: Vec<&'static str>,
    metrics: bool,
}

impl Rights {
    fn view(sites: &[&'static str]) -> Self {
        Self { view: sites.to_vec(), ..Self::default() }
    }

    fn deploy(sites: &[&'static str]) -> Self {
        Self { deploy: sites.to_vec(), ..Self::view(sites) }
    }

    fn admin(sites: &[&'static str]) -> Self {
        Self { admin: sites.to_vec(), metrics: true, ..Self::deploy(sites) }
    }

    /// Tries everything on every site.
    async fn of(name: &str) -> Self {
        let (device, admin) = (Device::named(name), Device::named("admin"));
        let metrics = is_allowed(&device.call(Method::GET, "/metrics").await);
        let mut rights = Self { metrics, ..Self::default() };
        let attempts = SITES.map(async |site| {
            let view = can_view(&device, site).await;
            (
                site,
                view,
                can_deploy(&device, &admin, site).await,
                can_administer(&device, &admin, site).await,
            )
        });
        for (site, view, deploy, admin) in join_all(attempts).await {
            rights.view.extend(view.then_some(site));
            rights.deploy.extend(deploy.then_some(site));
            rights.admin.extend(admin.then_some(site));
        }
        assert_eq!(dashboard_of(&device).await, rights.view, "the dashboard of {name}");
        rights
    }
}

#[test]
fn each_scoped_example_gives_its_device_exactly_its_rights() {
    on_own_tailnet(async {
        revoke("autogroup:member"); // Leaves every device with one grant.
        let _server = Server::start().await;
        Device::named("admin").publish(&SITES).await;

        assert_eq!(Rights::of("ci").await, Rights::deploy(&["docs", "demo"]));
        assert_eq!(Rights::of("prod").await, Rights::deploy(&SITES));
        assert_eq!(Rights::of("admin").await, Rights::admin(&SITES));
        assert_eq!(Rights::of("writer").await, Rights::admin(&["docs", "staging"]));
        assert_eq!(Rights::of("auditor").await, Rights::view(&["security-reports"]));
        assert_eq!(Rights::of("prometheus").await, Rights { metrics: true, ..Rights::default() });
        assert_eq!(Rights::of("member").await, Rights::default());
        assert_eq!(Rights::of("stranger").await, Rights::default());

        for name in ["ci", "prod", "writer"] {
            assert_eq!(
                Device::named(name).upload("new", &[("index.html", "new")]).await.status(),
                403
            );
        }
    });
}

#[test]
fn view_without_sites_lets_all_members_browse_all_sites() {
    on_own_tailnet(async {
        edit_policy(|policy| {
            grant_of(policy, "autogroup:member")["app"][CAPABILITY] = json!([{"access": "view"}]);
        });
        let _server = Server::start().await;
        Device::named("admin").publish(&SITES).await;

        assert_eq!(Rights::of("member").await, Rights::view(&SITES));
        assert_eq!(
            Rights::of("writer").await,
            Rights { view: SITES.to_vec(), ..Rights::admin(&["docs", "staging"]) }
        );
        // Tagged devices are not members.
        assert_eq!(Rights::of("stranger").await, Rights::default());
    });
}

#[test]
fn globs_match_and_grants_add_up() {
    on_own_tailnet(async {
        let _server = Server::start().await;
        Device::named("admin").publish(&["staging", "staging-2", "security-reports"]).await;

        let (member, auditor) = (Device::named("member"), Device::named("auditor"));
        assert!(can_view(&member, "staging-2").await && can_view(&auditor, "staging-2").await);
        assert!(!can_view(&member, "staging").await);
        assert!(
            !can_view(&member, "security-reports").await
                && can_view(&auditor, "security-reports").await
        );
    });
}

#[test]
fn only_the_configured_capability_counts() {
    on_own_tailnet(async {
        let ours = "example.com/cap/sites";
        edit_policy(|policy| {
            grant_of(policy, "tag:ci")["app"] = json!({ours: [{"access": "admin"}]});
        });
        let _server = Server::start_with(&[("TSPAGES_CAPABILITY", ours)]).await;

        assert!(is_allowed(&Device::named("ci").call(Method::GET, "/sites").await));
        assert!(!is_allowed(&Device::named("admin").call(Method::GET, "/sites").await));
    });
}

#[test]
fn a_device_without_a_grant_is_refused_everywhere_and_told_who_it_is() {
    on_own_tailnet(async {
        let _server = Server::start().await;
        let stranger = Device::named("stranger");
        for path in ["/", "/healthz", "/whoami", "/sites", "/no-such-route"] {
            let response = stranger.call(Method::GET, path).await;
            assert_eq!(response.status(), 403, "{path}");
            assert!(response.text().await.unwrap().contains("tag:printer"), "{path}");
        }
    });
}

fn is_allowed(response: &Response) -> bool {
    let status = response.status();
    assert!(status.is_success() || status == 403, "{status} from {}", response.url());
    status.is_success()
}

/// The actions of one access level must be all allowed or all refused.
fn all_or_none(responses: &[Response]) -> bool {
    let allowed = is_allowed(&responses[0]);
    for response in responses {
        assert_eq!(is_allowed(response), allowed, "{}", response.url());
    }
    allowed
}

/// The sites that the dashboard's list links to.
async fn dashboard_of(device: &Device) -> Vec<&'static str> {
    let page = device.get(&format!("{CONTROL}/sites")).await.text().await.unwrap();
    SITES.into_iter().filter(|site| page.contains(&site_url(site))).collect()
}

async fn can_view(device: &Device, site: &str) -> bool {
    let response = device.visit(site).await;
    let allowed = is_allowed(&response);
    assert_eq!(response.text().await.unwrap() == site, allowed);
    allowed
}

async fn can_deploy(device: &Device, admin: &Device, site: &str) -> bool {
    let id = |reply: Value| reply["deployment_id"].as_str().unwrap().to_owned();
    let kept = id(admin.deploy(site, &[("index.html", site)]).await);
    let spare = id(admin.deploy(site, &[("index.html", site)]).await);
    all_or_none(&[
        device.upload(site, &[("index.html", site)]).await,
        device.call(Method::GET, &format!("/deploy/{site}")).await,
        device.call(Method::POST, &format!("/deploy/{site}/{kept}/activate")).await,
        device.call(Method::DELETE, &format!("/deploy/{site}/{spare}")).await,
    ])
}

async fn can_administer(device: &Device, admin: &Device, site: &str) -> bool {
    let allowed = all_or_none(&[
        device.call(Method::DELETE, &format!("/deploy/{site}")).await,
        device.call(Method::POST, &format!("/sites?name={site}")).await,
    ]);
    admin.publish(&[site]).await;
    allowed
}
