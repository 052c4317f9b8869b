//! Gives a test a tailnet of its own, with the devices of `tests/testnet/policy.hujson`.

mod device;
mod local_api_proxy;
mod server;

use std::process::Command;
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use parking_lot::Mutex;
use serde_json::{Value, json};

pub use self::device::{Device, handshake};
pub use self::local_api_proxy::LocalApiProxy;
pub use self::server::{Daemon, Server, advertised_in, connect_as_daemon, wrapped_tailscaled};

pub const CONTROL: &str = "https://pages.test.ts.net";
pub const CAPABILITY: &str = "tspages.mazetti.me/cap/pages";

/// Runs the calling test again inside `testnet`, where it runs `test`.
pub fn on_own_tailnet(test: impl Future<Output = ()>) {
    if env::var_os("TESTNET_POLICY").is_some() {
        #[expect(deprecated, reason = "ring is the crate's one TLS provider")]
        rustls::crypto::ring::default_provider().install_default().unwrap();
        return tokio::runtime::Runtime::new().unwrap().block_on(test);
    }
    let output = Command::new("testnet")
        .args(["-policy", concat!(env!("CARGO_MANIFEST_DIR"), "/tests/testnet/policy.hujson")])
        .arg(env::current_exe().unwrap())
        .args(["--exact", thread::current().name().unwrap()])
        .output()
        .expect("testnet must be on PATH; `make e2e` builds it");
    let report = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success() && report.contains(" 1 passed"), "{report}");
}

pub fn site_url(site: &str) -> String {
    format!("https://{site}.test.ts.net/")
}

/// Returns once the coordination server has applied the change. It takes a moment more to reach the nodes.
pub fn edit_policy(edit: impl FnOnce(&mut Value)) {
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock();
    let path = env::var("TESTNET_POLICY").unwrap();
    let text = fs::read_to_string(&path).unwrap();
    let mut policy: Value =
        jsonc_parser::parse_to_serde_value(&text, &jsonc_parser::ParseOptions::default()).unwrap();
    edit(&mut policy);
    let text = policy.to_string();
    fs::write(&path, &text).unwrap();

    let deadline = Instant::now() + Duration::from_secs(30);
    while !fs::read_to_string(format!("{path}.applied")).is_ok_and(|applied| applied == text) {
        assert!(Instant::now() < deadline, "testnet does not take this policy: {text}");
        thread::sleep(Duration::from_millis(10));
    }
}

/// Defines `svc:NAME` for each name, as an admin would, and approves every server for it.
pub fn define_services(names: &[&str]) {
    edit_policy(|policy| {
        let services = policy["services"].as_array_mut().unwrap();
        services.extend(names.iter().map(|name| json!(format!("svc:{name}"))));
    });
}

/// Removes the capability of `source`, but keeps its network access.
pub fn revoke(source: &str) {
    edit_policy(|policy| grant_of(policy, source)["app"] = json!({}));
}

pub fn grant_of<'a>(policy: &'a mut Value, source: &str) -> &'a mut Value {
    policy["grants"]
        .as_array_mut()
        .unwrap()
        .iter_mut()
        .find(|grant| grant["src"][0] == source)
        .unwrap()
}
