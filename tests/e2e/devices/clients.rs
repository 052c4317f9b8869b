//! Real clients on the tailnet: curl, our command line and Prometheus.

use std::process::Stdio;
use std::{env, fs};

use reqwest::{ClientBuilder, Method};
use serde_json::{Value, json};
use tokio::process::Command;

use crate::support::{eventually, tspages};
use crate::tailnet::{CONTROL, Device, Server, on_own_tailnet, site_url};

/// The standard output of a command that must succeed.
async fn output_of(command: &mut Command) -> String {
    let output =
        command.output().await.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn curl(device: &str) -> Command {
    let mut curl = Command::new("curl");
    curl.args([
        "--silent",
        "--show-error",
        "--noproxy",
        "",
        "--proxy",
        &Device::named(device).proxy,
    ]);
    curl
}

#[test]
fn curl_gets_http2_unless_it_asks_for_http1() {
    on_own_tailnet(async {
        let server = Server::start().await;
        Device::named("admin").publish(&["docs"]).await;
        for device in ["member", "admin"] {
            assert_eq!(Device::named(device).read("docs").await, "docs");
        }

        let arguments = ["--write-out", " over %{http_version}", &site_url("docs")];
        assert_eq!(output_of(curl("member").args(arguments)).await, "docs over 2");
        assert_eq!(
            output_of(curl("member").arg("--http1.1").args(arguments)).await,
            "docs over 1.1"
        );
        assert_eq!(server.log(), format!("tspages is ready at {CONTROL}/\n"));

        // In HTTP/2 curl sends this as the request's authority.
        let other_host = ["--header", "Host: pages.test.ts.net"];
        assert_eq!(output_of(curl("admin").args(other_host).args(arguments)).await, "docs over 2");
    });
}

#[test]
fn an_early_refusal_reaches_a_client_that_is_still_uploading() {
    on_own_tailnet(async {
        let server = Server::start_with(&[("TSPAGES_MAX_UPLOAD_MB", "1")]).await;
        // More than the daemons and the kernel buffer on the way.
        let (upload, url) = (vec![b'<'; 20 << 20], format!("{CONTROL}/deploy/docs"));
        fs::write(server.path("upload"), &upload).unwrap();

        for (name, status) in [("admin", 413), ("stranger", 403)] {
            for device in [Device::named(name), Device::with(name, ClientBuilder::http1_only)] {
                let response =
                    device.send(device.request(Method::PUT, &url).body(upload.clone())).await;
                assert_eq!(response.status(), status);
                assert!(!response.text().await.unwrap().is_empty());
            }
            for version in ["--http1.1", "--http2"] {
                let mut curl = curl(name);
                curl.args([version, "--header", "Expect:", "--write-out", "%{http_code}", &url]);
                let output = output_of(curl.arg("--upload-file").arg(server.path("upload"))).await;
                assert!(output.len() > 3 && output.ends_with(&status.to_string()), "{output}");
            }
        }
    });
}

#[test]
fn the_command_line_finds_the_control_plane_and_deploys() {
    on_own_tailnet(async {
        let server = Server::start().await;
        Device::named("admin").publish(&["docs"]).await;
        let ci = Device::named("ci");
        ci.call(Method::GET, "/whoami").await;
        fs::create_dir(server.path("dist")).unwrap();
        fs::write(server.path("dist/index.html"), "from CI").unwrap();

        let mut deploy = Command::from(tspages());
        deploy.arg("deploy").arg(server.path("dist")).arg("docs");
        // Any daemon of the tailnet can stand in for the machine's own.
        deploy
            .env("TSPAGES_SOCKET", server.daemon("docs").unwrap().socket)
            .env("SSL_CERT_FILE", env::var("SSL_CERT_FILE").unwrap())
            .env("HTTPS_PROXY", ci.proxy);
        assert_eq!(output_of(&mut deploy).await, "https://docs.test.ts.net/\n");
        assert_eq!(Device::named("member").read("docs").await, "from CI");

        let member = Device::named("member");
        member.call(Method::GET, "/whoami").await;
        let refused = deploy.env("HTTPS_PROXY", member.proxy).output().await.unwrap();
        let message = String::from_utf8_lossy(&refused.stderr);
        assert!(!refused.status.success() && message.contains("member@example.com"), "{message}");
    });
}

#[test]
fn prometheus_scrapes_as_the_monitoring_device_and_stores_our_series() {
    on_own_tailnet(async {
        let server = Server::start().await;
        Device::named("admin").publish(&["docs"]).await;
        for device in ["member", "member", "stranger"] {
            Device::named(device).visit("docs").await;
        }

        let job = json!({
            "job_name": "tspages",
            "scheme": "https",
            "scrape_interval": "1s",
            "proxy_url": Device::named("prometheus").proxy,
            "static_configs": [{"targets": ["pages.test.ts.net"]}],
        });
        fs::write(server.path("prometheus.yml"), json!({"scrape_configs": [job]}).to_string())
            .unwrap();
        let _prometheus = Command::new("prometheus")
            .args([
                "--config.file=prometheus.yml",
                "--storage.tsdb.path=series",
                "--web.listen-address=127.0.0.1:9090",
            ])
            .current_dir(server.path(""))
            .stderr(Stdio::null())
            .kill_on_drop(true)
            .spawn()
            .expect("prometheus must be on PATH");

        eventually("Prometheus has scraped us", async || {
            query("max_over_time(up[1m])").await.as_deref() == Some("1")
        })
        .await;
        for (series, value) in [
            (r#"tspages_http_requests_total{site="docs",status="200"}"#, "2"),
            (r#"tspages_http_requests_total{site="docs",status="403"}"#, "1"),
            (r#"tspages_http_request_duration_seconds_count{site="docs"}"#, "3"),
            (r#"tspages_deployments_total{site="docs"}"#, "1"),
            ("tspages_deployment_size_bytes_sum", "4"),
            ("tspages_sites_active", "1"),
        ] {
            assert_eq!(
                query(&format!("last_over_time({series}[1m])")).await.as_deref(),
                Some(value),
                "{series}"
            );
        }
    });
}

async fn query(expression: &str) -> Option<String> {
    let client = reqwest::Client::builder().no_proxy().build().unwrap();
    let request = client.get("http://127.0.0.1:9090/api/v1/query").query(&[("query", expression)]);
    let reply: Value = request.send().await.ok()?.json().await.ok()?;
    Some(reply["data"]["result"][0]["value"][1].as_str()?.to_owned())
}
