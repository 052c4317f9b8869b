//! The machine's own `tailscaled`, which the test runs as an operator would.

use std::env;
use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command};

use reqwest::Method;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::DOMAIN;
use crate::support::{Output, Shell, eventually};
use crate::tailnet::Server;

/// The test has its own network but shares the host's files, and a daemon resets DNS settings at start.
const SHIELD_THE_HOST: &str =
    r#"mount -t tmpfs none /run && mount --bind -o ro /etc /etc && exec tailscaled "$@""#;

pub struct Machine {
    folder: TempDir,
    daemon: Option<Child>,
}

impl Machine {
    pub fn without_daemon() -> Self {
        Self { folder: TempDir::new().unwrap(), daemon: None }
    }

    pub async fn on_the_tailnet() -> Self {
        let mut machine = Self::without_daemon();
        machine.start_daemon("tailscale0").await;
        machine.log_in().await;
        machine
    }

    /// tspages in host mode. Does not wait for it to be ready.
    pub fn spawn(&self, environment: &[(&str, &str)]) -> Server {
        let socket = self.path("socket");
        let host_mode = [
            ("TSPAGES_MODE", "host"),
            ("TSPAGES_DOMAIN", DOMAIN),
            ("TSPAGES_SOCKET", socket.to_str().unwrap()),
        ];
        Server::spawn(&[&host_mode, environment].concat())
    }

    pub async fn serve(&self, environment: &[(&str, &str)]) -> Server {
        let server = self.spawn(environment);
        server.until_logged("tspages is ready at").await;
        server
    }

    pub async fn doctor(&self, environment: &[(&str, &str)]) -> Output {
        let shell = Shell::new()
            .env("TSPAGES_MODE", "host")
            .env("TSPAGES_DOMAIN", DOMAIN)
            .env("TSPAGES_SOCKET", self.path("socket").to_str().unwrap());
        environment
            .iter()
            .fold(shell, |shell, (name, value)| shell.env(name, value))
            .doctor("")
            .await
    }

    /// What tspages says when it does not start.
    pub async fn refusal(&self, environment: &[(&str, &str)]) -> String {
        let mut server = self.spawn(environment);
        assert_eq!(server.exit_status().await.code(), Some(1));
        server.log()
    }

    pub async fn start_daemon(&mut self, tun: &str) {
        let mut command = Command::new("unshare");
        command.args(["--mount", "sh", "-c", SHIELD_THE_HOST, "sh", "--port=0", "--tun", tun]);
        command.arg("--statedir").arg(self.path("state")).arg("--socket").arg(self.path("socket"));
        command.env("TS_LOGS_DIR", self.path("")).stderr(File::create(self.path("log")).unwrap());
        self.daemon = Some(command.spawn().unwrap());
        eventually("tailscaled answers", async || self.ask("prefs").await.is_object()).await;
    }

    pub fn signal_daemon(&self, signal: Signal) {
        kill_process(Pid::from_child(self.daemon.as_ref().unwrap()), signal).unwrap();
    }

    pub fn stop_daemon(&mut self, signal: Signal) {
        if let Some(mut daemon) = self.daemon.take() {
            kill_process(Pid::from_child(&daemon), signal).unwrap();
            daemon.wait().unwrap();
        }
    }

    pub async fn log_in(&self) {
        self.ask_to_join().await;
        eventually("the machine has joined", async || {
            self.ask("status").await["BackendState"] == "Running"
        })
        .await;
    }

    /// As `tailscale up --hostname=box --accept-dns=false --netfilter-mode=off`.
    pub async fn ask_to_join(&self) {
        let mut prefs = self.ask("prefs").await;
        for (name, value) in [
            ("ControlURL", json!(env::var("TS_CONTROL_URL").unwrap())),
            ("Hostname", json!("box")),
            ("WantRunning", json!(true)),
            ("LoggedOut", json!(false)),
            ("CorpDNS", json!(false)),
            ("NetfilterMode", json!(0)),
        ] {
            prefs[name] = value;
        }
        let start = json!({"AuthKey": env::var("TS_AUTHKEY").unwrap(), "UpdatePrefs": prefs});
        self.call(Method::POST, "start", &start).await.unwrap();
        self.call(Method::POST, "login-interactive", &Value::Null).await.unwrap();
    }

    /// As `tailscale up` or `tailscale down`.
    pub async fn turn(&self, on: bool) {
        let change = json!({"WantRunningSet": true, "WantRunning": on});
        self.call(Method::PATCH, "prefs", &change).await.unwrap();
    }

    /// As `tailscale logout`. The next login makes a new node, with other addresses.
    pub async fn log_out(&self) {
        // Just after `up`, the daemon may cut its own connection, as its interface has changed.
        let is_done = async || self.call(Method::POST, "logout", &Value::Null).await.is_ok();
        eventually("the machine has logged out", is_done).await;
    }

    /// IPv4, then IPv6.
    pub async fn addresses(&self) -> [String; 2] {
        serde_json::from_value(self.ask("status").await["TailscaleIPs"].take()).unwrap()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub async fn ask(&self, path: &str) -> Value {
        let reply = self.call(Method::GET, path, &Value::Null).await;
        serde_json::from_str(&reply.unwrap_or_default()).unwrap_or_default()
    }

    pub async fn call(&self, method: Method, path: &str, body: &Value) -> reqwest::Result<String> {
        let client = reqwest::Client::builder().unix_socket(self.path("socket")).build()?;
        let url = format!("http://local-tailscaled.sock/localapi/v0/{path}");
        client.request(method, url).json(body).send().await?.error_for_status()?.text().await
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        self.stop_daemon(Signal::KILL);
        let log = fs::read_to_string(self.path("log")).unwrap_or_default();
        let last_lines: Vec<_> = log.lines().rev().take(15).collect();
        eprintln!("The end of tailscaled's log, last line first:\n{}", last_lines.join("\n"));
    }
}
