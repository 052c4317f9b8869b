//! The checks on a device that calls the server: can it be reached, and what may the caller do?

use http::StatusCode;

use crate::api::{ErrorCode, GrantInfo, WhoAmI};
use crate::cli::remote::{Arguments, failed};
use crate::client::{Client, ClientError};
use crate::config::Finding;

pub async fn check(arguments: &Arguments) -> Vec<Finding> {
    let client = match arguments.client().await {
        Ok(client) => client,
        Err(error) => return vec![Finding::error("server", error)],
    };
    let mut findings = vec![Finding::ok("server", format!("{} answers", client.server()))];
    match client.whoami().await {
        Ok(reply) => {
            findings.push(Finding::ok("caller", &reply.body.name));
            findings.extend(check_grants(&reply.body));
            findings.extend(client.check_health().await.err().map(unhealthy));
            findings.extend(check_sites(&client).await);
        }
        Err(error) if error.code() == Some(ErrorCode::NotControlPlane) => {
            findings.push(check_node(&client).await);
        }
        Err(error) if error.status() == Some(StatusCode::FORBIDDEN) => {
            findings.push(Finding::error("grants", error));
        }
        Err(error) if error.status() == Some(StatusCode::NOT_FOUND) => {
            findings.extend(check_unknown_server(&client).await);
        }
        Err(error) => return vec![Finding::error("server", failed("asking who you are")(error))],
    }
    findings
}

/// A node's own name has no `/whoami`, but its health check says why its control plane is unavailable.
async fn check_node(client: &Client) -> Finding {
    let health = client.check_health().await.map_err(failed("its health check"));
    let healthy = "this is one server's own name, and that server is healthy; for your grants and sites, \
                   ask the control plane";
    Finding::of("server", health.map(|()| healthy))
}

/// The server has no `/whoami` and did not say why. An older node sends no error code, so it ends up
/// here too, and its health is still worth reporting.
async fn check_unknown_server(client: &Client) -> Vec<Finding> {
    let message = "it has no /whoami, so it is Go tspages, a node's own name or something else; \
                   check the address";
    let degraded = client.check_health().await.err();
    let degraded = degraded.filter(|error| error.status() == Some(StatusCode::SERVICE_UNAVAILABLE));
    [Finding::warning("server", message)].into_iter().chain(degraded.map(unhealthy)).collect()
}

fn unhealthy(error: ClientError) -> Finding {
    let error = failed("its health check")(error);
    Finding::error("server", format!("{error:#}; its operator can run `tspages doctor` beside it"))
}

async fn check_sites(client: &Client) -> Vec<Finding> {
    // A caller who may not view any site is refused, and has no sites to check.
    let sites = client.sites().await.map(|reply| reply.body.sites).unwrap_or_default();
    let problems = sites.into_iter().filter_map(|site| Some((site.name, site.problem?)));
    problems
        .map(|(name, problem)| Finding::warning("sites", format!("{name}: {problem}")))
        .collect()
}

fn check_grants(me: &WhoAmI) -> Vec<Finding> {
    let describe = |GrantInfo { access, sites, .. }: &GrantInfo| {
        let sites = if sites.is_empty() { "all sites".into() } else { sites.join(", ") };
        Finding::ok("grants", format!("{access} on {sites}"))
    };
    let mut findings: Vec<_> = me.grants.iter().map(describe).collect();
    findings.extend(me.rejected_grants.iter().map(|rejected| {
        let message = format!("{} does not count: {}", rejected.grant, rejected.reason);
        Finding::warning("grants", message)
    }));
    if !me.grants.iter().any(|grant| matches!(grant.access.as_str(), "deploy" | "admin")) {
        let message = format!(
            r#"you may not deploy; for that, ask for {{"access": "deploy"}} under {}"#,
            me.capability
        );
        findings.push(Finding::warning("grants", message));
    }
    findings
}
