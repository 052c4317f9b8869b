//! curl as the client, since it can send plain HTTP through a device's proxy.

use std::{env, fs};

use serde_json::Value;
use tokio::process::Command;

use crate::support::{eventually, zip_of};

/// Each request has a connection of its own.
#[derive(Clone)]
pub struct Curl(Vec<String>);

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    pub version: String,
    pub body: String,
}

impl Curl {
    pub fn of(device: &str) -> Self {
        let proxy = env::var(format!("TESTNET_{}", device.to_uppercase())).unwrap();
        Self(Vec::new()).with(&["--noproxy", "", "--proxytunnel", "--proxy", &proxy])
    }

    /// A program on the server's machine, which connects from and to the given addresses.
    pub fn on_the_machine(from: &str, to: &str) -> Self {
        let to = if to.contains(':') { format!("::[{to}]:") } else { format!("::{to}:") };
        Self(Vec::new()).with(&["--noproxy", "*", "--interface", from, "--connect-to", &to])
    }

    pub fn with(&self, arguments: &[&str]) -> Self {
        Self(self.0.iter().cloned().chain(arguments.iter().map(ToString::to_string)).collect())
    }

    /// One attempt. The error is curl's exit status.
    pub async fn attempt(&self, url: &str) -> Result<Answer, i32> {
        let mut curl = Command::new("curl");
        curl.args([
            "--silent",
            "--max-time",
            "20",
            "--write-out",
            "\n%{http_code} %{http_version}",
        ]);
        let output = curl.args(&self.0).arg(url).output().await.unwrap();
        if !output.status.success() {
            return Err(output.status.code().unwrap());
        }
        let text = String::from_utf8(output.stdout).unwrap();
        let (body, trailer) = text.rsplit_once('\n').unwrap();
        let (status, version) = trailer.split_once(' ').unwrap();
        Ok(Answer { status: status.parse().unwrap(), version: version.into(), body: body.into() })
    }

    /// Tries again while there is no answer, since peers take a moment to learn of a node.
    pub async fn get(&self, url: &str) -> Answer {
        let mut answer = None;
        eventually(&format!("{url} answers"), async || {
            answer = self.attempt(url).await.ok();
            answer.is_some()
        })
        .await;
        answer.unwrap()
    }

    pub async fn read(&self, url: &str) -> String {
        let answer = self.get(url).await;
        assert_eq!(answer.status, 200, "{answer:?}");
        answer.body
    }

    /// `target` is what follows `/deploy/`.
    pub async fn upload(&self, control: &str, target: &str, files: &[(&str, &str)]) -> Answer {
        let archive = tempfile::NamedTempFile::new().unwrap();
        fs::write(&archive, zip_of(files)).unwrap();
        let curl = self.with(&["--upload-file", archive.path().to_str().unwrap()]);
        curl.get(&format!("{control}deploy/{target}")).await
    }

    /// Deploys a site whose home page is `target`, and returns the reply.
    pub async fn publish(&self, control: &str, target: &str) -> Value {
        let answer = self.upload(control, target, &[("index.html", target)]).await;
        assert_eq!(answer.status, 200, "{answer:?}");
        serde_json::from_str(&answer.body).unwrap()
    }
}
