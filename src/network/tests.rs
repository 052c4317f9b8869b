//! What [`Network::run`] does when a task dies.

use std::convert::Infallible;
use std::future::pending;
use std::sync::atomic::{AtomicBool, Ordering};

use async_trait::async_trait;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::sleep;

use super::*;
use crate::access::Caller;
use crate::config::Mode;

const TIMEOUT: Duration = Duration::from_secs(30);

struct PanickyHandler;

impl Handler for PanickyHandler {
    fn handle(&self, _: Host, _: Arc<Caller>, request: Request) -> BoxFuture<'_, Response> {
        assert_ne!(request.uri().path(), "/panic");
        Box::pin(async { "served".into_response() })
    }
}

type Script = for<'a> fn(&'a TaskMonitor) -> BoxFuture<'a, ()>;

/// Runs `script`, beside a spawned task that is slow to shut down, as a daemon is.
struct ScriptedMode {
    script: Script,
    has_shut_down: Arc<AtomicBool>,
}

#[async_trait]
impl NetworkMode for ScriptedMode {
    async fn run(&self, _: Arc<dyn Handler>, tasks: &TaskMonitor) {
        let (stop, has_shut_down) = (tasks.stop_token().clone(), self.has_shut_down.clone());
        tasks.spawn("daemon".into(), async move {
            stop.cancelled().await;
            sleep(Duration::from_secs(3)).await;
            has_shut_down.store(true, Ordering::Relaxed);
        });
        (self.script)(tasks).await;
        tasks.stop_token().cancelled().await;
    }

    fn open(&self, _: &SiteName, _: bool) {}

    fn close(&self, _: &SiteName) {}

    fn address(&self, _: &SiteName) -> Address {
        Address::not_open(None)
    }

    fn control_url(&self) -> Option<String> {
        None
    }

    fn dns_suffix(&self) -> Option<String> {
        None
    }

    fn previews_share_a_name(&self) -> bool {
        false
    }
}

/// Runs a network that is told to stop after an hour, and returns its error, if any.
async fn error_from(script: Script) -> Option<String> {
    let has_shut_down = Arc::<AtomicBool>::default();
    let mode = Box::new(ScriptedMode { script, has_shut_down: has_shut_down.clone() });
    let health = HealthListener::bind("127.0.0.1:0").await.unwrap();
    let network = Network::with_mode(mode, Some(health), false);
    let stop = CancellationToken::new();
    let trigger = stop.clone();
    tokio::spawn(sleep(Duration::from_hours(1)).map(move |()| trigger.cancel()));

    let outcome = network.run(Arc::new(PanickyHandler), stop.clone()).await;
    assert!(has_shut_down.load(Ordering::Relaxed), "`run` did not wait for the other tasks");
    assert_eq!(stop.is_cancelled(), outcome.is_ok(), "only an error ends `run` early");
    outcome.err().map(|error| error.to_string())
}

#[tokio::test(start_paused = true)]
async fn a_spawned_task_that_panics_stops_the_network() {
    let error = error_from(|tasks| {
        Box::pin(async { tasks.spawn("device docs".into(), async { panic!("a bug") }) })
    });
    assert_eq!(error.await.unwrap(), "the network task `device docs` panicked: a bug");
}

#[tokio::test(start_paused = true)]
async fn a_task_that_ends_early_stops_the_network() {
    let error = error_from(|tasks| Box::pin(tasks.watch("listener", sleep(TIMEOUT))));
    assert_eq!(error.await.unwrap(), "the network task `listener` ended unexpectedly");
}

#[tokio::test(start_paused = true)]
async fn a_loop_that_panics_stops_the_network() {
    let error = error_from(|tasks| {
        let renewal = sleep(TIMEOUT).map(|()| -> Infallible { panic!("after {TIMEOUT:?}") });
        Box::pin(tasks.watch_loop("renewal", renewal))
    });
    assert_eq!(error.await.unwrap(), "the network task `renewal` panicked: after 30s");
}

#[tokio::test(start_paused = true)]
async fn a_panic_in_the_mode_itself_still_shuts_down_its_spawned_tasks() {
    let error = error_from(|_| panic!("a bug"));
    assert_eq!(error.await.unwrap(), "the network task `main loop` panicked: a bug");
}

#[tokio::test(start_paused = true)]
async fn the_first_error_is_the_one_returned() {
    let error = error_from(|tasks| {
        tasks.fail(anyhow::anyhow!("the cause"));
        panic!("a consequence")
    });
    assert_eq!(error.await.unwrap(), "the cause");
}

#[tokio::test(start_paused = true)]
async fn tasks_that_end_when_they_are_told_to_are_no_error() {
    let error = error_from(|tasks| {
        let close = tasks.stop_token().child_token();
        tasks.spawn_until("listener".into(), close.clone(), close.clone().cancelled_owned());
        close.cancel();
        Box::pin(tasks.watch_loop("renewal", pending()))
    });
    assert_eq!(error.await, None);
}

#[tokio::test]
async fn a_panic_in_one_connection_affects_no_other() {
    let file = "[server]\nlisten = \"127.0.0.1:0\"";
    let (settings, _) = Settings::parse("test.toml", file, &|_| None, Some(Mode::Local)).unwrap();
    let checker = Arc::new(Checker::new(&settings.tailscale.capability));
    let network = Network::new(&settings, checker).await.unwrap();
    let port = url::Url::parse(&network.control_url().unwrap()).unwrap().port().unwrap();
    let get = async |path: &str| {
        let mut stream = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
        let request =
            format!("GET {path} HTTP/1.1\r\nHost: docs.localhost\r\nConnection: close\r\n\r\n");
        stream.write_all(request.as_bytes()).await.unwrap();
        let mut reply = String::new();
        _ = stream.read_to_string(&mut reply).await; // A reset leaves the reply empty.
        reply
    };

    let stop = CancellationToken::new();
    let client = async {
        assert_eq!(get("/panic").await, "");
        assert!(get("/").await.ends_with("served"));
        stop.cancel();
    };
    let both = async { tokio::join!(network.run(Arc::new(PanickyHandler), stop.clone()), client) };
    let (outcome, ()) = timeout(TIMEOUT, both).await.unwrap();
    outcome.unwrap();
}
