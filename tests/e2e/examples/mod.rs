//! What `examples/` and the GitHub Action hold, checked by each one's own tool or run for real.

mod action;
mod monitoring;
mod pipelines;
mod policy;
mod systemd_and_docker;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn read(path: &str) -> String {
    fs::read_to_string(in_repository(path)).unwrap()
}

fn yaml(path: &str) -> Value {
    yaml_serde::from_str(&read(path)).unwrap()
}

/// `line` is split at spaces, and runs at the top of the repository.
fn tool(line: &str) -> Command {
    let mut words = line.split(' ');
    let mut command = Command::new(words.next().unwrap());
    command.args(words).current_dir(in_repository(""));
    command
}

/// Whether the command succeeded, and all that it wrote.
fn outcome_of(command: &mut Command) -> (bool, String) {
    let output = command.output().unwrap_or_else(|error| {
        panic!("cannot run {command:?}: {error}; `make e2e` installs the tools")
    });
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[track_caller]
fn must_pass(command: &mut Command) -> String {
    let (passed, said) = outcome_of(command);
    assert!(passed, "{command:?}: {said}");
    said
}

#[track_caller]
fn must_fit_schema(path: &str, schema: &str) {
    must_pass(&mut tool(&format!("check-jsonschema --builtin-schema vendor.{schema} {path}")));
}

/// A step of a CI job, with the binary under test on its `PATH`.
fn step(script: &str, folder: &Path) -> Command {
    let binary = crate::support::binary();
    let path = format!("{}:{}", binary.parent().unwrap().display(), std::env::var("PATH").unwrap());
    let mut bash = Command::new("bash");
    bash.args(["-eo", "pipefail", "-c", script]).current_dir(folder).env_clear().env("PATH", path);
    bash
}
