//! `tailscaled` as a child process: finding, spawning, waiting for and terminating it.

use std::env;
use std::ffi::OsStr;
use std::fs::Permissions;
use std::io::{PipeReader, PipeWriter};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use rustix::fs::{Access, access};
use rustix::io::{FdFlags, fcntl_setfd};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, ChildStderr, Command};
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::confinement::{Confinement, PROXY_VARIABLES};
use crate::config::TailscaleSettings;
use crate::names::SiteName;
use crate::store::private_fs;

const FALLBACK_FOLDERS: [&str; 5] =
    ["/usr/sbin", "/usr/bin", "/usr/local/sbin", "/usr/local/bin", "/opt/homebrew/bin"];
/// Go runtime settings that limit memory. WireGuard reserves 40 MB of buffers that it rarely uses,
/// and by default Go allows as much garbage again. Without `GOMEMLIMIT`, downloads use hundreds of
/// megabytes.
const GO_MEMORY_SETTINGS: [(&str, &str); 3] =
    [("GOGC", "25"), ("GOMEMLIMIT", "128MiB"), ("GODEBUG", "memprofilerate=0")];
/// On a tailnet with endpoint collection, each daemon would scan all processes for listening ports
/// every second, and report the host's ports as its own.
const NO_PORT_LIST: (&str, &str) = ("TS_PORTLIST", "false");
/// A daemon restores its previous settings at start, before we can configure it. With this config
/// file it stops advertising its Services, and stays offline until we log it in.
const OFFLINE_CONFIG: &str =
    r#"{"version": "alpha0", "locked": false, "enabled": false, "advertiseServices": []}"#;
const EXIT_TIMEOUT: Duration = Duration::from_secs(3);

pub struct DaemonLauncher {
    program: PathBuf,
    confinement: Option<Confinement>,
    sockets: TempDir,
    socket_count: AtomicU32,
    config_file: Option<PathBuf>,
    /// Daemons inherit the read end, and exit when the pipe closes. Only this process has the write
    /// end, so no daemon outlives it, even after SIGKILL.
    parent_death_pipe: (PipeReader, PipeWriter),
}

/// The location of one daemon's LocalAPI socket, in a folder that no other daemon uses.
pub struct DaemonSocket {
    folder: PathBuf,
}

impl DaemonSocket {
    pub fn path(&self) -> PathBuf {
        self.folder.join("socket")
    }
}

impl DaemonLauncher {
    pub fn new(settings: &TailscaleSettings) -> anyhow::Result<Self> {
        let program = find_program(settings.tailscaled.as_deref())?;
        let parent_death_pipe = std::io::pipe()?;
        fcntl_setfd(&parent_death_pipe.0, FdFlags::empty())?;
        Ok(Self {
            program,
            confinement: settings
                .confine
                .then(|| Confinement::new(settings.control_url.as_deref())),
            sockets: socket_folder()
                .context("cannot make a folder for sockets; set TMPDIR to a writable one")?,
            socket_count: AtomicU32::new(0),
            config_file: None,
            parent_death_pipe,
        })
    }

    /// Makes daemons start with no Service advertised.
    pub fn without_advertised_services(mut self) -> anyhow::Result<Self> {
        let path = self.sockets.path().join("config.json");
        std::fs::write(&path, OFFLINE_CONFIG)
            .with_context(|| format!("cannot write {}", path.display()))?;
        self.config_file = Some(path);
        Ok(self)
    }

    /// Socket folders are numbered, because a socket path is limited to about 100 bytes and a site
    /// name can take 63.
    pub fn new_socket(&self) -> DaemonSocket {
        let number = self.socket_count.fetch_add(1, Ordering::Relaxed);
        DaemonSocket { folder: self.sockets.path().join(number.to_string()) }
    }

    pub async fn start(
        &self,
        name: &SiteName,
        state: &Path,
        socket: &DaemonSocket,
        forward_port: u16,
    ) -> anyhow::Result<Daemon> {
        let folders = [state, &socket.folder];
        for folder in folders {
            private_fs::create_folder(folder)
                .with_context(|| format!("cannot create {}", folder.display()))?;
        }
        let mut command = self.command(state, socket);
        let child = match &self.confinement {
            Some(confinement) => confinement.spawn(command, &folders, forward_port).await,
            None => command.spawn().map_err(Into::into),
        };
        let mut child = child.with_context(|| format!("cannot run {}", self.program.display()))?;
        let log = tokio::spawn(relay_log(name.clone(), child.stderr.take().context("no stderr")?));
        Ok(Daemon { child, log })
    }

    fn command(&self, state: &Path, socket: &DaemonSocket) -> Command {
        let mut command = Command::new(&self.program);
        command.args(["--tun=userspace-networking", "--port=0"]);
        command.arg("--statedir").arg(state).arg("--socket").arg(socket.path());
        if let Some(path) = &self.config_file {
            command.arg("--config").arg(path);
        }
        command.env_clear().envs(GO_MEMORY_SETTINGS).envs([NO_PORT_LIST]);
        command
            .envs(env::vars_os().filter(|(name, value)| is_inherited(name) && !value.is_empty()));
        // Otherwise all daemons would share one log identity.
        command.env("TS_LOGS_DIR", state);
        command.env("TS_PARENT_DEATH_FD", self.parent_death_pipe.0.as_raw_fd().to_string());
        command
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .kill_on_drop(true);
        // A separate process group, so that Ctrl-C does not kill daemons before requests finish.
        command.process_group(0);
        command
    }
}

pub struct Daemon {
    child: Child,
    /// Returns the last line of the daemon's log.
    log: JoinHandle<String>,
}

impl Daemon {
    /// Waits for the daemon to exit, and returns the cause as an error.
    pub async fn wait_for_exit(&mut self) -> anyhow::Error {
        match self.child.wait().await {
            Ok(status) if status.code().is_some() => {
                let last_line = timeout(Duration::from_millis(500), &mut self.log).await;
                anyhow!("{status}: {}", last_line.ok().and_then(Result::ok).unwrap_or_default())
            }
            Ok(signal) => anyhow!("{signal}"),
            Err(error) => error.into(),
        }
    }

    pub async fn terminate(mut self) {
        if let Some(pid) = self.child.id().and_then(|id| Pid::from_raw(id.cast_signed())) {
            _ = kill_process(pid, Signal::TERM);
        }
        if timeout(EXIT_TIMEOUT, self.child.wait()).await.is_err() {
            _ = self.child.kill().await;
        }
    }
}

async fn relay_log(device: SiteName, stderr: ChildStderr) -> String {
    let mut lines = BufReader::new(stderr).split(b'\n');
    let mut last = String::new();
    while let Ok(Some(line)) = lines.next_segment().await {
        let line = String::from_utf8_lossy(&line);
        // Strip Go's timestamp, so that a repeated failure gives an identical message.
        line.trim_start_matches(|c: char| c.is_ascii_digit() || "/:. ".contains(c))
            .clone_into(&mut last);
        tracing::debug!(%device, "tailscaled: {last}");
    }
    last
}

pub fn find_program(configured: Option<&Path>) -> anyhow::Result<PathBuf> {
    let is_runnable = |path: &Path| path.is_file() && access(path, Access::EXEC_OK).is_ok();
    if let Some(path) = configured {
        ensure!(
            is_runnable(path),
            "{} is not a program that can be run; set tailscale.tailscaled (TSPAGES_TAILSCALED) to the path of tailscaled",
            path.display()
        );
        return Ok(std::path::absolute(path)?);
    }
    let path = env::var_os("PATH").unwrap_or_default();
    let folders = env::split_paths(&path)
        .filter(|folder| folder.is_absolute())
        .chain(FALLBACK_FOLDERS.map(PathBuf::from));
    folders.map(|folder| folder.join("tailscaled")).find(|path| is_runnable(path)).context(
        "cannot find tailscaled; install Tailscale (https://tailscale.com/download), set TSPAGES_TAILSCALED to its path, \
         or try tspages without a tailnet: tspages --local",
    )
}

fn socket_folder() -> std::io::Result<TempDir> {
    let parent = Some(env::temp_dir()).filter(|folder| folder.as_os_str().len() <= 60);
    let mut builder = tempfile::Builder::new();
    builder.prefix("tspages-").permissions(Permissions::from_mode(0o700));
    builder.tempdir_in(parent.unwrap_or_else(|| "/tmp".into()))
}

/// Whether an environment variable is passed to daemons. They are exposed to the network, so they
/// get their own settings and none of our secrets.
fn is_inherited(name: &OsStr) -> bool {
    const SECRETS: [&str; 4] = ["TS_AUTHKEY", "TS_AUTH_KEY", "TS_CLIENT_SECRET", "TS_ID_TOKEN"];
    const OTHERS: [&str; 9] = [
        "NO_PROXY",
        "no_proxy",
        "SSL_CERT_FILE",
        "SSL_CERT_DIR",
        "GOMEMLIMIT",
        "GOGC",
        "GOMAXPROCS",
        "GODEBUG",
        "GOTRACEBACK",
    ];
    name.to_str().is_some_and(|name| {
        (name.starts_with("TS_") && !SECRETS.contains(&name))
            || OTHERS.contains(&name)
            || PROXY_VARIABLES.contains(&name)
    })
}
