//! A folder in which to run the command line.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;
use tempfile::TempDir;

use super::{TestServer, tspages};

pub struct Shell {
    folder: PathBuf,
    _own_folder: Option<TempDir>,
    variables: Vec<(String, String)>,
}

#[derive(Debug)]
pub struct Output {
    code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Shell {
    pub fn new() -> Self {
        let own = TempDir::new().unwrap();
        Self { folder: own.path().into(), _own_folder: Some(own), variables: Vec::new() }
    }

    /// A shell in a server's working directory, with any free port.
    pub fn in_folder(folder: &Path) -> Self {
        let shell = Self { folder: folder.into(), _own_folder: None, variables: Vec::new() };
        shell.env("TSPAGES_LISTEN", "127.0.0.1:0")
    }

    /// A shell whose client commands go to `server`.
    pub fn of(server: &TestServer) -> Self {
        Self::new().env("TSPAGES_SERVER", &server.url())
    }

    /// A shell whose commands for operators work on the folders of `server`.
    pub fn beside(server: &TestServer) -> Self {
        let path = |name| server.folder().join(name).display().to_string();
        Self::new()
            .env("TSPAGES_DATA_DIR", &path("data"))
            .env("TSPAGES_STATE_DIR", &path("state"))
            .env("TSPAGES_GRANTS_FILE", &path("grants.hujson"))
    }

    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.variables.push((name.to_owned(), value.to_owned()));
        self
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub async fn doctor(&self, arguments: &str) -> Output {
        self.run(&format!("doctor --json {arguments}")).await
    }

    /// `arguments` are split at spaces.
    pub async fn run(&self, arguments: &str) -> Output {
        let mut command = tokio::process::Command::from(tspages());
        command.args(arguments.split_whitespace()).envs(self.variables.clone());
        command.stdin(std::process::Stdio::null());
        let output = command.current_dir(&self.folder).output().await.unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Output {
            code: output.status.code(),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }
}

impl Output {
    #[track_caller]
    pub fn assert_code(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{self:?}");
        self
    }

    #[track_caller]
    pub fn assert_ok(self) -> Self {
        self.assert_code(0)
    }

    /// Expects this finding in the output of [`Shell::doctor`].
    #[track_caller]
    pub fn assert_finds(self, level: &str, check: &str, words: &str) -> Self {
        let report: Value = self.stdout.parse().unwrap();
        let is_it = |finding: &Value| {
            finding["level"] == level
                && finding["check"] == check
                && finding["message"].as_str().unwrap().contains(words)
        };
        assert!(
            report["findings"].as_array().unwrap().iter().any(is_it),
            "no {words:?} in: {report:#}"
        );
        self
    }

    /// Expects `words` on stderr.
    #[track_caller]
    pub fn assert_says(self, words: &str) -> Self {
        assert!(self.stderr.contains(words), "no {words:?} in: {self:?}");
        self
    }
}
