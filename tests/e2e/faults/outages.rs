//! A daemon hangs or dies, or the coordination server goes away.

use std::time::Duration;
use std::{env, fs};

use http_body_util::BodyExt;
use hyper::Request;
use hyper::client::conn::http1::{self, SendRequest};
use hyper_util::rt::TokioIo;
use rustix::process::Signal;
use serde_json::json;
use tokio::net::TcpStream;
use tokio::time::sleep;

use crate::host::curl::Curl;
use crate::host::http;
use crate::host::machine::Machine;
use crate::support::{REVOCATION_BOUND, Relay, eventually, eventually_within};
use crate::tailnet::{
    CAPABILITY, Daemon, Device, LocalApiProxy, Server, connect_as_daemon, handshake, on_own_tailnet,
};

/// A hung daemon forwards nothing, so a visit through it fails whatever tspages does. This test therefore
/// takes the daemon's place at the forward port, where its connections stay up while the daemon hangs.
#[test]
fn a_hung_daemon_lets_nobody_in_holds_up_no_other_site_and_is_replaced() {
    on_own_tailnet(async {
        let server = Server::start().await;
        Device::named("admin").publish(&["docs", "demo"]).await;
        assert_eq!(Device::named("member").read("docs").await, "docs");

        let hung = server.daemon("docs").unwrap();
        let (forward, node) = (hung.forward_address().await, hung.own_address().await);
        let member = hung.peer_address("member").await;
        let connect = async || start_https(connect_as_daemon(forward, member, node).await).await;
        let mut admitted = connect().await;
        assert_eq!(get_home(&mut admitted).await, (200, "docs".into()));

        hung.signal(Signal::STOP);
        sleep(REVOCATION_BOUND).await;
        let (mut new, admin) = (connect().await, Device::named("admin"));
        let (on_admitted, on_new, other_site) =
            tokio::join!(get_home(&mut admitted), get_home(&mut new), admin.read("demo"));
        assert_eq!(on_admitted, (403, "identity check failed\n".into()));
        assert_eq!(on_new, (403, "identity check failed\n".into()));
        assert_eq!(other_site, "demo");
        assert_eq!(server.daemon("docs").unwrap().pid, hung.pid, "`demo` waited for a new daemon");

        // tspages asks for the status every 5 seconds, and waits 30 seconds for the answer.
        let is_replaced = async || server.daemon("docs").is_some_and(|new| new.pid != hung.pid);
        eventually_within(Duration::from_secs(50), "the daemon is replaced", is_replaced).await;
        assert_eq!(Device::named("member").read("docs").await, "docs");
        assert_eq!(Device::named("stranger").visit("docs").await.status(), 403);
    });
}

/// One connection to `docs`. Unlike a [`Device`], it never reconnects.
async fn start_https(stream: TcpStream) -> SendRequest<String> {
    let tls = TokioIo::new(handshake(stream, "docs").await.unwrap());
    let (sender, connection) = http1::handshake(tls).await.unwrap();
    tokio::spawn(connection);
    sender
}

/// The status and the body of the home page.
async fn get_home(sender: &mut SendRequest<String>) -> (u16, String) {
    sender.ready().await.unwrap();
    let request = Request::get("/").header("host", "docs.test.ts.net").body(String::new());
    let (head, body) = sender.send_request(request.unwrap()).await.unwrap().into_parts();
    let body = body.collect().await.unwrap().to_bytes();
    (head.status.as_u16(), String::from_utf8_lossy(&body).into_owned())
}

/// The machine's own programs reach its address without the daemon, so only our check keeps them out.
#[test]
fn in_host_mode_a_hung_or_dead_daemon_lets_nobody_in() {
    on_own_tailnet(async {
        let file = tempfile::NamedTempFile::new().unwrap();
        let grant = json!({"src": ["tag:pages"], "app": {CAPABILITY: [{"access": "admin"}]}});
        fs::write(&file, json!({"grants": [grant]}).to_string()).unwrap();
        let mut machine = Machine::on_the_tailnet().await;
        let _server =
            machine.serve(&[("TSPAGES_GRANTS_FILE", file.path().to_str().unwrap())]).await;
        let [address, _] = machine.addresses().await;
        let (program, docs) = (Curl::on_the_machine(&address, &address), http("docs"));
        program.publish(&http("pages"), "docs").await;
        assert_eq!(program.read(&docs).await, "docs");

        machine.signal_daemon(Signal::STOP);
        sleep(REVOCATION_BOUND).await;
        let answer = program.get(&docs).await;
        assert_eq!((answer.status, answer.body.as_str()), (403, "identity check failed\n"));
        machine.signal_daemon(Signal::CONT);
        assert_eq!(program.read(&docs).await, "docs");

        // The address goes with the daemon.
        machine.stop_daemon(Signal::KILL);
        program.attempt(&docs).await.unwrap_err();
        machine.start_daemon("tailscale0").await;
        eventually("the site is back", async || program.get(&docs).await.status == 200).await;
    });
}

#[test]
fn without_the_coordination_server_sites_stay_up_and_grants_hold() {
    on_own_tailnet(async {
        let control = env::var("TS_CONTROL_URL").unwrap();
        let relay = Relay::to(control.rsplit(':').next().unwrap().parse().unwrap(), None).await;
        let server = Server::start_with(&[("TS_CONTROL_URL", &relay.url)]).await;
        let admin = Device::named("admin");
        admin.publish(&["docs"]).await;
        assert_eq!(admin.read("docs").await, "docs");
        let daemon = server.daemon("docs").unwrap();
        let is_connected = async || daemon.ask("status").await["Self"]["Online"] == true;
        assert!(is_connected().await);

        relay.close();
        eventually("the daemon notices", async || !is_connected().await).await;
        until_status_is_read_again(&server, &daemon).await;

        assert_eq!(Device::named("member").read("docs").await, "docs");
        assert_eq!(Device::named("stranger").visit("docs").await.status(), 403);
        let reply = admin.deploy("docs", &[("index.html", "new")]).await;
        assert_eq!(reply["warnings"], json!([]));
        assert_eq!(admin.read("docs").await, "new");
        assert_eq!(server.daemon("docs").unwrap().pid, daemon.pid);
        assert!(!is_connected().await);
    });
}

/// Puts a proxy in place of the daemon's socket, and returns once tspages has acted on a fresh status.
async fn until_status_is_read_again(server: &Server, daemon: &Daemon) {
    let (original, replacement) = (server.path("original"), server.path("proxy"));
    fs::hard_link(&daemon.socket, &original).unwrap();
    let proxy = LocalApiProxy::start(&replacement, &original);
    fs::rename(replacement, &daemon.socket).unwrap();
    // tspages makes these calls one after another, so the second shows that it is done with the first.
    eventually("tspages asks for the status twice", async || proxy.count("/status") >= 2).await;
}
