//! OPC UA's user tokens, as logins.

use std::sync::Arc;

use async_trait::async_trait;
use opcua::crypto::{SecurityPolicy, Thumbprint};
use opcua::server::ServerEndpoint;
use opcua::server::authenticator::{
    AuthManager, Password, UserToken, user_pass_security_policy_id,
};
use opcua::types::{Error, StatusCode, UAString, UserTokenPolicy, UserTokenType};

use crate::listen::blocking;
use crate::security::{Guard, Proof};

/// Weakest first. The older ones rest on SHA-1, and the standard has withdrawn them.
pub const POLICIES: [SecurityPolicy; 3] = [
    SecurityPolicy::Basic256Sha256,
    SecurityPolicy::Aes128Sha256RsaOaep,
    SecurityPolicy::Aes256Sha256RsaPss,
];
/// The library does not say which connection a login comes from.
const VIA: &str = "opcua";

pub struct Logins(pub Arc<Guard>);

impl Logins {
    async fn log_in(&self, proof: Proof) -> Result<UserToken, Error> {
        let denied = || Error::new(StatusCode::BadUserAccessDenied, "the login has failed");
        let (login, guard) =
            (self.0.log_in(proof, VIA.into()).await.ok_or_else(denied)?, self.0.clone());
        let caller = guard.caller(Some(&login), VIA.into()).ok_or_else(denied)?;
        blocking(move || guard.record(&caller.actor, "login", vec![format!("as {}", caller.role)]))
            .await;
        Ok(UserToken(login.0))
    }
}

#[async_trait]
impl AuthManager for Logins {
    async fn authenticate_anonymous_token(&self, _: &ServerEndpoint) -> Result<(), Error> {
        if self.0.security.is_none() {
            return Ok(());
        }
        self.0.refuse_stranger(VIA.into(), "a session without a login".into()).await;
        Err(Error::new(StatusCode::BadIdentityTokenRejected, "a session needs an account"))
    }

    async fn authenticate_username_identity_token(
        &self,
        _: &ServerEndpoint,
        name: &str,
        password: &Password,
    ) -> Result<UserToken, Error> {
        self.log_in(Proof::Password { name: name.into(), password: password.get().into() }).await
    }

    async fn authenticate_x509_identity_token(
        &self,
        _: &ServerEndpoint,
        thumbprint: &Thumbprint,
    ) -> Result<UserToken, Error> {
        self.log_in(Proof::Certificate(thumbprint.as_hex_string())).await
    }

    /// The library accepts only these names for the policies.
    fn user_token_policies(&self, endpoint: &ServerEndpoint) -> Vec<UserTokenPolicy> {
        let policy = |policy_id: UAString, token_type| UserTokenPolicy {
            policy_id,
            token_type,
            security_policy_uri: endpoint.security_policy().to_uri().into(),
            ..UserTokenPolicy::default()
        };
        match self.0.security {
            None => vec![policy("anonymous".into(), UserTokenType::Anonymous)],
            Some(_) => vec![
                policy(user_pass_security_policy_id(endpoint), UserTokenType::UserName),
                policy("x509".into(), UserTokenType::Certificate),
            ],
        }
    }
}
