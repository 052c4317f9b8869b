//! The gateway's router, served without the control plane.

use std::sync::Arc;

use axum::Router;
use axum::body::{Body, to_bytes};
use http::{Request, Response};
use tempfile::TempDir;

use super::Gateway;
use crate::access::{Caller, Checker, Key};
use crate::activity::Activity;
use crate::config::{Mode, Settings};
use crate::network::Network;
use crate::publish::{Deployer, Publisher};
use crate::store::testing::system;
use crate::store::{Store, StoreOptions};
use crate::upstream::Credentials;
use crate::web::dispatch;

const CALLBACK: &str = "/aperture/auth/{connector}/callback";

const CROSS_ORIGIN: [(&str, &str); 4] = [
    ("sec-fetch-site", "cross-site"),
    ("sec-fetch-site", "same-site"),
    ("origin", "http://docs.localhost"),
    ("origin", "null"),
];
const SAME_ORIGIN: (&str, &str) = ("sec-fetch-site", "same-origin");

#[tokio::test]
async fn every_route_but_the_oauth_callback_refuses_cross_origin_requests() {
    let gateway = Fixture::new().await;
    for (method, route) in described_routes() {
        let allowed = gateway.call(operator(), &method, &route, SAME_ORIGIN).await;
        assert_ne!(allowed.status(), 403, "{method} {route}");
        for header in CROSS_ORIGIN {
            let response = gateway.call(operator(), &method, &route, header).await;
            if route == CALLBACK {
                assert_eq!(response.body(), allowed.body(), "{header:?}");
            } else {
                assert_eq!(response.status(), 403, "{method} {route} {header:?}");
                assert!(response.body().contains("own pages"), "{method} {route} {header:?}");
            }
        }
    }
}

#[tokio::test]
async fn every_route_refuses_a_caller_without_a_grant_and_sends_security_headers() {
    let gateway = Fixture::new().await;
    for (method, route) in described_routes() {
        let nobody = Caller::anonymous(Key::<Caller>::default());
        let refused = gateway.call(nobody, &method, &route, SAME_ORIGIN).await;
        assert_eq!(refused.status(), 403, "{method} {route}");
        assert!(refused.body().contains("this needs"), "{method} {route}");

        let allowed = gateway.call(operator(), &method, &route, SAME_ORIGIN).await;
        for headers in [refused.headers(), allowed.headers()] {
            assert_eq!(headers["referrer-policy"], "same-origin", "{method} {route}");
            assert_eq!(headers["cross-origin-resource-policy"], "same-origin", "{method} {route}");
            assert_eq!(headers["cache-control"], "no-store", "{method} {route}");
        }
    }
}

#[tokio::test]
async fn unknown_paths_and_wrong_methods_get_json_errors_after_the_origin_check() {
    let gateway = Fixture::new().await;
    for (path, status) in [("/v1/", 404), ("/v1/a/b", 404), ("/api/a", 404), ("/v1/mcp", 405)] {
        let response = gateway.call(operator(), "GET", path, SAME_ORIGIN).await;
        assert_eq!(response.status(), status, "{path}");
        assert_eq!(response.headers()["content-type"], "application/json", "{path}");
        assert_eq!(response.headers().contains_key("allow"), status == 405, "{path}");

        let response = gateway.call(operator(), "GET", path, CROSS_ORIGIN[0]).await;
        assert_eq!(response.status(), 403, "{path}");
        assert!(!response.headers().contains_key("allow"), "{path}");
    }
}

/// The method and the route of every operation in the gateway's OpenAPI description.
fn described_routes() -> Vec<(String, String)> {
    let description = serde_json::to_value(super::openapi()).unwrap();
    let mut routes = Vec::new();
    for (route, operations) in description["paths"].as_object().unwrap() {
        let methods = operations.as_object().unwrap().keys();
        routes.extend(methods.map(|method| (method.to_uppercase(), route.clone())));
    }
    assert!(routes.contains(&("POST".into(), "/v1/mcp".into())), "{routes:?}");
    routes
}

fn operator() -> Caller {
    Caller::local_operator(Key::<Caller>::default())
}

struct Fixture {
    router: Router,
    _folder: TempDir,
}

impl Fixture {
    async fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let environment = |name: &str| match name {
            "TSPAGES_LISTEN" => Some("127.0.0.1:0".to_owned()),
            "TSPAGES_DATA_DIR" | "TSPAGES_STATE_DIR" => {
                Some(folder.path().join(name).display().to_string())
            }
            _ => None,
        };
        let settings =
            Arc::new(Settings::parse("", "", &environment, Some(Mode::Local)).unwrap().0);
        let checker = Arc::new(Checker::new(&settings.tailscale.capability));
        let store = Arc::new(Store::open(StoreOptions::new(&settings, checker.clone())).unwrap());
        let network = Network::new(&settings, checker.clone()).await.unwrap();
        let activity = Activity::open(&settings.server, store.clone()).unwrap();
        let state_dir = &settings.tailscale.state_dir;
        let credentials = Arc::new(Credentials::new(store.clone(), checker.clone(), state_dir));
        let publisher =
            Arc::new(Publisher::new(system(), &settings, store.clone(), network.clone(), activity));
        let deployer = Arc::new(Deployer::new(settings, publisher.clone()));
        let gateway = Gateway::new(checker, store, credentials, publisher, deployer, network);
        Self { router: super::router(gateway, None), _folder: folder }
    }

    async fn call(
        &self,
        caller: Caller,
        method: &str,
        route: &str,
        (name, value): (&str, &str),
    ) -> Response<String> {
        let request = Request::builder()
            .method(method)
            .uri(route.replace(['{', '*', '}'], ""))
            .header("host", "localhost")
            .header(name, value);
        let request = request.body(Body::empty()).unwrap();
        let (parts, body) = dispatch(&self.router, Arc::new(caller), request).await.into_parts();
        let body = to_bytes(body, usize::MAX).await.unwrap();
        Response::from_parts(parts, String::from_utf8(body.into()).unwrap())
    }
}
