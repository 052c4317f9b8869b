//! The real binary on the tailnet, and the daemons that it starts.

use std::env;
use std::fs::{self, File};
use std::net::{IpAddr, SocketAddr};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};

use ppp::v2::{self, Builder, Protocol, Version};
use rustix::process::{Pid, Signal, kill_process, kill_process_group};
use serde_json::Value;
use tempfile::TempDir;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use super::CONTROL;
use crate::support::{eventually, tspages};

/// Plain `tspages` in an empty folder, with what `testnet` puts in the environment.
pub struct Server {
    folder: TempDir,
    command: Command,
    process: Child,
}

impl Server {
    pub async fn start() -> Self {
        Self::start_with(&[]).await
    }

    pub async fn start_with(environment: &[(&str, &str)]) -> Self {
        let server = Self::spawn(environment);
        server.until_ready().await;
        server
    }

    /// In services mode, where several servers can share a tailnet. Does not wait for it to be ready.
    pub fn spawn_node(name: &str, environment: &[(&str, &str)]) -> Self {
        let services_mode = [("TSPAGES_MODE", "services"), ("TSPAGES_NODE_NAME", name)];
        Self::spawn(&[&services_mode, environment].concat())
    }

    /// Does not wait for the server to be ready.
    pub fn spawn(environment: &[(&str, &str)]) -> Self {
        Self::spawn_with(&[], environment)
    }

    pub fn spawn_with(arguments: &[&str], environment: &[(&str, &str)]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut command = tspages();
        command
            .envs(
                env::vars().filter(|(name, _)| name.starts_with("TS_") || name == "SSL_CERT_FILE"),
            )
            .args(arguments)
            .current_dir(&folder)
            .env("TMPDIR", folder.path())
            .envs(environment.iter().copied())
            .process_group(0);
        let process =
            command.stderr(File::create(folder.path().join("log")).unwrap()).spawn().unwrap();
        Self { folder, command, process }
    }

    /// Starts the server again on the same folders, once it has exited.
    pub async fn restart(&mut self, environment: &[(&str, &str)]) {
        self.respawn(environment).await;
        self.until_ready().await;
    }

    pub async fn respawn(&mut self, environment: &[(&str, &str)]) {
        self.exit_status().await;
        let log = File::create(self.path("log")).unwrap();
        self.process = self.command.envs(environment.iter().copied()).stderr(log).spawn().unwrap();
    }

    pub async fn until_ready(&self) {
        self.until_logged(&format!("tspages is ready at {CONTROL}/")).await;
    }

    /// Returns the first line that has `text`.
    pub async fn until_logged(&self, text: &str) -> String {
        eventually(&format!("the log says {text:?}"), async || self.log().contains(text)).await;
        self.log().lines().find(|line| line.contains(text)).unwrap().to_owned()
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap()
    }

    pub fn path(&self, relative: &str) -> PathBuf {
        self.folder.path().join(relative)
    }

    /// Signals the server's process group, as a terminal does.
    pub fn signal(&self, signal: Signal) {
        kill_process_group(Pid::from_child(&self.process), signal).unwrap();
    }

    pub async fn exit_status(&mut self) -> ExitStatus {
        eventually("the server exits", async || self.process.try_wait().unwrap().is_some()).await;
        self.process.wait().unwrap()
    }

    /// Every process that has its state or its socket in this server's folder, whoever its parent is by now.
    pub fn daemons(&self) -> Vec<Daemon> {
        let processes = fs::read_dir("/proc").unwrap().flatten();
        let daemons = processes.filter_map(|entry| Daemon::read(&entry.path()));
        let is_here = |path: &Path| path.starts_with(self.folder.path());
        daemons.filter(|daemon| is_here(&daemon.state) || is_here(&daemon.socket)).collect()
    }

    /// The Services that its daemon advertises, without `svc:`, in order.
    pub async fn advertised(&self) -> Vec<String> {
        let Some(daemon) = self.daemon("node") else { return Vec::new() };
        advertised_in(&daemon.ask("prefs").await)
    }

    /// The daemon of a site, of `control`, or in services mode of the `node`.
    pub fn daemon(&self, name: &str) -> Option<Daemon> {
        self.daemons().into_iter().find(|daemon| daemon.state.ends_with(name))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
        eprintln!("The server's log:\n{}", self.log());
    }
}

pub fn advertised_in(prefs: &Value) -> Vec<String> {
    let services = prefs["AdvertiseServices"].as_array().into_iter().flatten();
    services.map(|name| name.as_str().unwrap().replace("svc:", "")).collect()
}

/// A program in `folder` that runs a line of shell, then becomes `tailscaled`.
pub fn wrapped_tailscaled(folder: &Path, line: &str) -> String {
    let (program, path) = (folder.join("wrapper"), env::var("PATH").unwrap());
    fs::write(&program, format!("#!/bin/sh\nPATH='{path}'\n{line}\nexec tailscaled \"$@\"\n"))
        .unwrap();
    fs::set_permissions(&program, fs::Permissions::from_mode(0o755)).unwrap();
    program.to_str().unwrap().to_owned()
}

/// Connects to a forward port as a daemon does for a connection from `peer` to `node`.
pub async fn connect_as_daemon(forward: SocketAddr, peer: IpAddr, node: IpAddr) -> TcpStream {
    let ends = (SocketAddr::new(peer, 50_000), SocketAddr::new(node, 443));
    let header = Builder::with_addresses(Version::Two | v2::Command::Proxy, Protocol::Stream, ends);
    let mut stream = TcpStream::connect(forward).await.unwrap();
    stream.write_all(&header.build().unwrap()).await.unwrap();
    stream
}

pub struct Daemon {
    pub pid: Pid,
    pub state: PathBuf,
    pub socket: PathBuf,
}

impl Daemon {
    fn read(process: &Path) -> Option<Self> {
        let command = fs::read_to_string(process.join("cmdline")).ok()?;
        let value_of =
            |flag| command.split('\0').skip_while(|word| *word != flag).nth(1).map(PathBuf::from);
        let pid = Pid::from_raw(process.file_name()?.to_str()?.parse().ok()?)?;
        Some(Self { pid, state: value_of("--statedir")?, socket: value_of("--socket")? })
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(self.pid, signal).unwrap();
    }

    pub fn environment(&self) -> String {
        fs::read_to_string(format!("/proc/{}/environ", self.pid)).unwrap()
    }

    /// In devices mode, the server's loopback port to which this daemon forwards its port 443.
    pub async fn forward_address(&self) -> SocketAddr {
        let config = self.ask("serve-config").await;
        config["TCP"]["443"]["TCPForward"].as_str().unwrap().parse().unwrap()
    }

    pub async fn own_address(&self) -> IpAddr {
        self.ask("status").await["TailscaleIPs"][0].as_str().unwrap().parse().unwrap()
    }

    /// The tailnet address of a device of the policy.
    pub async fn peer_address(&self, device: &str) -> IpAddr {
        let status = self.ask("status").await;
        let mut peers = status["Peer"].as_object().unwrap().values();
        let peer = peers.find(|peer| peer["HostName"] == device).unwrap();
        peer["TailscaleIPs"][0].as_str().unwrap().parse().unwrap()
    }

    /// What the daemon itself says, through its LocalAPI.
    pub async fn ask(&self, path: &str) -> Value {
        let client = reqwest::Client::builder().unix_socket(self.socket.as_path()).build().unwrap();
        let reply = client.get(format!("http://local-tailscaled.sock/localapi/v0/{path}")).send();
        reply.await.unwrap().json().await.unwrap()
    }
}
