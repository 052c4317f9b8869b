//! Authorization flows that have started and not yet finished. They are kept in memory only, so after a
//! restart the user has to start again.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use jiff::{SignedDuration, Timestamp};
use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use super::AuthorizationError;
use crate::access::{ConnectorPermit, GatewayPermit};
use crate::config::upstreams::Connector;

const LIFETIME: SignedDuration = SignedDuration::from_mins(15);

/// A user who starts more flows than this loses the oldest.
const MAX_PER_USER: usize = 20;

/// Oldest first.
#[derive(Default)]
pub struct PendingFlows(Mutex<Vec<Flow>>);

pub struct Flow {
    pub(super) verifier: String,
    pub(super) redirect_uri: String,
    /// Hashed, so that the time a comparison takes reveals nothing about the state.
    state_hash: String,
    holder: String,
    connector: String,
    audience: Option<String>,
    expires: Timestamp,
}

#[derive(Debug, thiserror::Error)]
pub enum StartFlowError {
    #[error("{0} needs no authorization by its users, and is ready for use")]
    NotPerUser(String),
    #[error("{0}")]
    Random(getrandom::Error),
}

impl PendingFlows {
    /// Returns the URL of the provider's consent page.
    pub fn start(
        &self,
        permit: &ConnectorPermit,
        redirect_uri: String,
        now: Timestamp,
    ) -> Result<String, StartFlowError> {
        let connector = permit.connector();
        let (client, consent) =
            connector.per_user().ok_or_else(|| StartFlowError::NotPerUser(connector.id.clone()))?;
        let (state, verifier) = (random_token()?, random_token()?);
        let mut url = consent.auth_url.clone();
        url.query_pairs_mut()
            .append_pair("client_id", &client.id)
            .append_pair("code_challenge", &s256(&verifier))
            .append_pair("code_challenge_method", "S256")
            .append_pair("redirect_uri", &redirect_uri)
            .append_pair("response_type", "code")
            .append_pair("state", &state)
            .extend_pairs(client.scope.iter().map(|scope| ("scope", scope)))
            .extend_pairs(&consent.auth_params);

        let flow = Flow {
            verifier,
            redirect_uri,
            state_hash: s256(&state),
            holder: permit.gateway().holder().to_owned(),
            connector: connector.id.clone(),
            audience: connector.audience(),
            expires: now + LIFETIME,
        };
        self.insert(flow, now);
        Ok(url.into())
    }

    /// Removes and returns the flow with this `state`. If another user presents it, it stays for its owner.
    pub fn take(
        &self,
        permit: &GatewayPermit,
        connector: &Connector,
        state: &str,
        now: Timestamp,
    ) -> Result<Flow, AuthorizationError> {
        let (mut flows, state_hash) = (self.0.lock(), s256(state));
        let is_match = |flow: &Flow| {
            flow.state_hash == state_hash && flow.connector == connector.id && now < flow.expires
        };
        let index = flows.iter().position(is_match).ok_or(AuthorizationError::UnknownState)?;
        if flows[index].holder != permit.holder() {
            return Err(AuthorizationError::AnotherUser);
        }
        Some(flows.remove(index))
            .filter(|flow| flow.audience == connector.audience())
            .ok_or(AuthorizationError::ConnectorChanged)
    }

    pub fn cancel(&self, permit: &GatewayPermit, connector: &str) {
        self.0.lock().retain(|flow| flow.holder != permit.holder() || flow.connector != connector);
    }

    fn insert(&self, flow: Flow, now: Timestamp) {
        let mut flows = self.0.lock();
        flows.retain(|flow| now < flow.expires);
        let own: Vec<usize> =
            (0..flows.len()).filter(|&index| flows[index].holder == flow.holder).collect();
        if own.len() >= MAX_PER_USER {
            flows.remove(own[0]);
        }
        flows.push(flow);
    }
}

/// 256 bits, in the 43 characters that RFC 7636 recommends for a verifier.
fn random_token() -> Result<String, StartFlowError> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).map_err(StartFlowError::Random)?;
    Ok(BASE64_URL_SAFE_NO_PAD.encode(bytes))
}

fn s256(text: &str) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(Sha256::digest(text))
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use url::Url;

    use super::*;
    use crate::access::{Caller, GrantsFile, Key};

    fn permit() -> ConnectorPermit {
        let auth = json!({"type": "oauth2_authorization_code", "client_id": "pages",
                          "auth_url": "https://id.example/auth", "token_url": "https://id.example/token"});
        let wiki = json!({"protocol": "mcp", "url": "https://wiki.example", "auth": auth});
        let file = json!({"flags": {"connectors": {"value": true}}, "connectors": {"servers": {"wiki": wiki}}});
        let (file, _) = GrantsFile::parse(&file.to_string(), "").unwrap();
        Caller::local_operator(Key::<Caller>::default())
            .may_use_connector(&file.upstreams.connectors[0])
            .unwrap()
    }

    fn start(flows: &PendingFlows, now: Timestamp) -> String {
        let url: Url = flows.start(&permit(), String::new(), now).unwrap().parse().unwrap();
        url.query_pairs().find(|(name, _)| name == "state").unwrap().1.into_owned()
    }

    fn can_finish(flows: &PendingFlows, state: &str, now: Timestamp) -> bool {
        flows.take(permit().gateway(), permit().connector(), state, now).is_ok()
    }

    #[test]
    fn a_flow_expires_after_fifteen_minutes_and_a_new_one_works() {
        let (flows, at) =
            (PendingFlows::default(), |seconds| Timestamp::from_second(seconds).unwrap());
        let (timely, late) = (start(&flows, at(0)), start(&flows, at(0)));
        assert!(can_finish(&flows, &timely, at(899)));
        assert!(!can_finish(&flows, &late, at(900)));
        assert!(can_finish(&flows, &start(&flows, at(900)), at(901)));
    }

    #[test]
    fn too_many_flows_evict_the_users_oldest() {
        let (flows, now) = (PendingFlows::default(), Timestamp::UNIX_EPOCH);
        let states: Vec<_> = (0..=MAX_PER_USER).map(|_| start(&flows, now)).collect();
        assert!(!can_finish(&flows, &states[0], now));
        assert!(states[1..].iter().all(|state| can_finish(&flows, state, now)));
    }
}
