//! The real binary in local mode, on a free port, in a folder of its own.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{Person, eventually, tspages};

pub const CAPABILITY: &str = "tspages.mazetti.me/cap/pages";
pub const APERTURE: &str = "tailscale.com/cap/aperture";

pub struct TestServer {
    pub port: u16,
    child: Child,
    setup: Setup,
}

/// How to start a server: `Setup::new().env("TSPAGES_MAX_FILES", "3").start().await`.
pub struct Setup {
    folder: TempDir,
    variables: Vec<(String, String)>,
    arguments: Vec<String>,
    grants_file: Value,
}

impl Setup {
    pub fn new() -> Self {
        let setup = Self {
            folder: TempDir::new().unwrap(),
            variables: Vec::new(),
            arguments: Vec::new(),
            grants_file: json!({"grants": []}),
        };
        setup.write_grants();
        setup.env("TSPAGES_LISTEN", "127.0.0.1:0").env("TSPAGES_GRANTS_FILE", "grants.hujson")
    }

    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.variables.push((name.to_owned(), value.to_owned()));
        self
    }

    pub fn arg(mut self, argument: &str) -> Self {
        self.arguments.push(argument.to_owned());
        self
    }

    /// Writes a file into the server's working directory: `tspages.toml`, say.
    pub fn file(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        fs::write(self.folder.path().join(name), content).unwrap();
        self
    }

    /// Gives `src` one capability object in the grants file.
    pub fn grant(self, src: &str, object: Value) -> Self {
        self.grant_under(CAPABILITY, src, object)
    }

    /// The same, for Aperture's capability.
    pub fn aperture_grant(self, src: &str, object: Value) -> Self {
        self.grant_under(APERTURE, src, object)
    }

    pub fn connector(mut self, id: &str, connector: Value) -> Self {
        self.grants_file["flags"] = json!({"connectors": {"value": true}});
        self.grants_file["connectors"]["servers"][id] = connector;
        self.write_grants();
        self
    }

    pub fn provider(mut self, id: &str, provider: Value) -> Self {
        self.grants_file["providers"][id] = provider;
        self.write_grants();
        self
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub async fn start(self) -> TestServer {
        let mut server = TestServer { port: 0, child: self.spawn(), setup: self };
        server.wait_until_ready().await;
        server
    }

    /// Expects the start to fail, and returns its stderr.
    pub async fn refusal(&self) -> String {
        let log = tempfile::NamedTempFile::new().unwrap();
        let mut command = tokio::process::Command::from(self.command());
        let status = command.stderr(log.reopen().unwrap()).kill_on_drop(true).status();
        let status = tokio::time::timeout(std::time::Duration::from_secs(30), status).await;
        assert_eq!(status.expect("the server started").unwrap().code(), Some(1));
        fs::read_to_string(log).unwrap()
    }

    fn command(&self) -> Command {
        let mut command = tspages();
        command
            .arg("--local")
            .args(&self.arguments)
            .envs(self.variables.clone())
            .current_dir(&self.folder);
        command
    }

    /// Does not wait for the server, which the caller must end.
    pub fn spawn(&self) -> Child {
        self.command()
            .stderr(File::create(self.folder.path().join("log")).unwrap())
            .spawn()
            .unwrap()
    }

    fn grant_under(mut self, capability: &str, src: &str, object: Value) -> Self {
        let grant = json!({"src": [src], "app": {capability: Value::Array(vec![object])}});
        self.grants_file["grants"].as_array_mut().unwrap().push(grant);
        self.write_grants();
        self
    }

    fn write_grants(&self) {
        fs::write(self.folder.path().join("grants.hujson"), self.grants_file.to_string()).unwrap();
    }
}

impl TestServer {
    pub async fn start() -> Self {
        Setup::new().start().await
    }

    /// The local caller, who may do everything.
    pub fn operator(&self) -> Person {
        Person { port: self.port, act_as: None }
    }

    /// Someone with just the grants that the file gives them: `ines@example.com`, `tag:ci`.
    pub fn person(&self, who: &str) -> Person {
        Person { port: self.port, act_as: Some(who.to_owned()) }
    }

    pub fn url(&self) -> String {
        format!("http://localhost:{}", self.port)
    }

    pub fn site_url(&self, site: &str) -> String {
        format!("http://{site}.localhost:{}/", self.port)
    }

    /// The working directory, which holds `data/` and `grants.hujson`.
    pub fn folder(&self) -> &Path {
        self.setup.folder.path()
    }

    pub fn data_dir(&self) -> PathBuf {
        self.folder().join("data")
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.folder().join("log")).unwrap()
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn terminate(&self) {
        kill_process(Pid::from_child(&self.child), Signal::TERM).unwrap();
    }

    pub async fn exit_status(&mut self) -> ExitStatus {
        eventually("the server exits", async || self.child.try_wait().unwrap().is_some()).await;
        self.child.wait().unwrap()
    }

    /// SIGKILL.
    pub fn kill(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }

    /// Kills the server and starts it on the same folder, with `variables` added. The port changes.
    pub async fn restart(&mut self, variables: &[(&str, &str)]) {
        self.kill();
        self.setup
            .variables
            .extend(variables.iter().map(|&(name, value)| (name.to_owned(), value.to_owned())));
        self.child = self.setup.spawn();
        self.wait_until_ready().await;
    }

    /// Starts another server on the same folder, expects it to fail, and returns its stderr.
    pub async fn refusal_of_another(&self) -> String {
        self.setup.refusal().await
    }

    async fn wait_until_ready(&mut self) {
        let port_in = |log: &str| {
            log.split_once("ready at http://localhost:")?.1.split_once('/')?.0.parse().ok()
        };
        eventually("the server is ready", async || {
            assert!(
                self.child.try_wait().unwrap().is_none(),
                "the server did not start: {}",
                self.log()
            );
            port_in(&self.log()).inspect(|&port| self.port = port).is_some()
        })
        .await;
    }
}

impl Drop for TestServer {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("The server's log:\n{}", self.log());
        }
    }
}
