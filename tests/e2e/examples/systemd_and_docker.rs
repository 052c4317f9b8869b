//! The systemd and Docker examples. Neither runs in the tests, so these are static checks.

use std::process::Command;

use super::{must_fit_schema, must_pass, outcome_of, read, tool};
use crate::support::{Shell, binary};
use crate::tailnet::{Server, on_own_tailnet};

const DOCKERFILE: &str = "examples/docker/Dockerfile";

#[test]
fn systemd_accepts_the_unit_with_and_without_host_mode() {
    let folder = Shell::new();
    let unit = read("examples/systemd/tspages.service");
    folder.write(
        "tspages.service",
        unit.replace("/usr/local/bin/tspages", binary().to_str().unwrap()),
    );
    let analyze = |arguments: &str| {
        must_pass(tool(&format!("systemd-analyze {arguments}")).arg(folder.path("tspages.service")))
    };
    for drop_in in [String::new(), read("examples/systemd/host-mode.conf")] {
        folder.write("tspages.service.d/host-mode.conf", drop_in);
        assert_eq!(analyze("verify --recursive-errors=no"), "");
        // Exposure of at most 2.0, where a unit without hardening has over 9.
        analyze("security --offline=true --threshold=20");
    }
}

#[test]
fn the_dockerfile_and_the_compose_file_pass_their_linters() {
    must_pass(tool("hadolint").arg(DOCKERFILE));
    must_fit_schema("examples/docker/compose.yml", "compose-spec");
}

#[test]
fn the_images_health_check_follows_the_server() {
    on_own_tailnet(async {
        let dockerfile = read(DOCKERFILE);
        let argument_of = |instruction: &str| {
            dockerfile.lines().find_map(|line| line.trim().strip_prefix(instruction)).unwrap()
        };
        let words: Vec<String> = serde_json::from_str(argument_of("CMD ")).unwrap();
        let mut probe = Command::new(&words[0]);
        probe.args(&words[1..]).env("no_proxy", "127.0.0.1");

        assert!(!outcome_of(&mut probe).0);
        let _server = Server::start_with(&[argument_of("ENV ").split_once('=').unwrap()]).await;
        must_pass(&mut probe);
    });
}
