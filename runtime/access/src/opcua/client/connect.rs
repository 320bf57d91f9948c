//! Opening a session: finding out what a device wants, knowing it again, and logging in.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use bumpless_model::Diagnostic;
use opcua::client::{Client, ClientBuilder, IdentityToken, Session};
use opcua::crypto::SecurityPolicy;
use opcua::types::{EndpointDescription, MessageSecurityMode, StatusCode};
use tokio::runtime::Runtime;
use tokio::time::timeout;

use super::TRANSACTION_TIME;
use crate::codes::{self, error};
use crate::opcua::{MAX_ARRAY, MAX_CHUNKS, MAX_MESSAGE, NAMESPACE};
use crate::security::{Certificate, Identity, make_folder, write_private};

const SCHEME: &str = "opc.tcp://";
const DEFAULT_PORT: u16 = 4840;
const CONNECT_TIME: Duration = Duration::from_secs(10);
/// A login may have to wait for others that have failed.
const LOGIN_TIME: Duration = Duration::from_secs(40);

/// What a client needs for a device that has accounts. Each call is made only if it is needed.
pub trait Credentials {
    /// Where the client keeps its certificate, and those of the devices that it knows.
    fn folder(&self) -> Result<PathBuf, Diagnostic>;
    /// A name and a password. Without them, the client's certificate stands for the user too.
    fn login(&self) -> Result<Option<(String, String)>, Diagnostic>;
    /// Whether to trust a certificate that is new for this address, or that `replaces` another.
    fn trusts(&self, certificate: &Certificate, replaces: bool) -> bool;
    /// Whether the user expects a secured device, so that one without security will not do.
    fn insists(&self) -> bool;
}

/// A device's `host:port`.
pub struct Address(String);

impl Display for Address {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{SCHEME}{}", self.0)
    }
}

fn builder(folder: &Path, uri: String) -> Result<Client, String> {
    let builder = ClientBuilder::new()
        .application_name("Bumpless")
        .application_uri(uri)
        .pki_dir(folder)
        // We have compared the certificate with the one that we know, which is stricter.
        .trust_server_certs(true)
        .verify_server_certs(false)
        .session_retry_limit(0)
        .request_timeout(TRANSACTION_TIME)
        .max_message_size(MAX_MESSAGE)
        .max_string_length(MAX_MESSAGE)
        .max_byte_string_length(MAX_MESSAGE)
        .max_chunk_count(MAX_CHUNKS)
        .max_array_length(MAX_ARRAY);
    builder.client().map_err(|errors| errors.join("; "))
}

async fn activate(
    client: &mut Client,
    endpoint: EndpointDescription,
    token: IdentityToken,
) -> Result<Arc<Session>, StatusCode> {
    let (session, events) =
        client.connect_to_endpoint_directly(endpoint, token).map_err(|own| own.status())?;
    session.disable_reconnects();
    tokio::select! {
        _ = session.wait_for_connection() => Ok(session.clone()),
        ended = events.spawn() => Err(ended.unwrap_or(StatusCode::BadInternalError)),
        () = tokio::time::sleep(LOGIN_TIME) => Err(StatusCode::BadTimeout),
    }
}

impl Address {
    /// The scheme may be left out, and so may the port 4840.
    pub fn parse(url: &str) -> Result<Self, Diagnostic> {
        let address = url.strip_prefix(SCHEME).unwrap_or(url).trim_end_matches('/');
        let (host, port) = match address.rsplit_once(':').filter(|_| !address.ends_with(']')) {
            Some((host, port)) => (host, port.parse().ok()),
            None => (address, Some(DEFAULT_PORT)),
        };
        let is_host = host.chars().all(|c| c.is_alphanumeric() || "-._:[]".contains(c));
        match port {
            Some(port) if is_host && !host.is_empty() => Ok(Self(format!("{host}:{port}"))),
            _ => Err(error(
                codes::BAD_URL,
                format!("`{}` is not an OPC UA address", url.escape_debug()),
            )
            .help("write it as opc.tcp://host:port")),
        }
    }

    pub fn unreachable(&self, cause: impl Display) -> Diagnostic {
        error(codes::NO_SESSION, format!("cannot reach a device at {self}: {cause}"))
            .help("check the address, and that the device runs with --opcua")
    }

    pub fn open(
        &self,
        runtime: &Runtime,
        credentials: Option<&dyn Credentials>,
    ) -> Result<Arc<Session>, Diagnostic> {
        // The library makes a folder for certificates, although discovery needs none.
        let scratch = tempfile::tempdir().map_err(|cause| self.unreachable(cause))?;
        let plain = builder(scratch.path(), format!("{NAMESPACE}:client"));
        let mut plain = plain.map_err(|cause| self.unreachable(cause))?;
        let endpoints =
            runtime.block_on(async { timeout(CONNECT_TIME, self.discover(&plain)).await });
        let endpoints = endpoints.unwrap_or_else(|_| Err(format!("no answer in {CONNECT_TIME:?}")));
        // The name that a device gives itself may mean nothing here.
        let endpoints = endpoints.map_err(|cause| self.unreachable(cause))?.into_iter();
        let best = endpoints.max_by_key(|own| own.security_level);
        let best = best.ok_or_else(|| self.unreachable("it offers no endpoint"))?;
        let endpoint = EndpointDescription { endpoint_url: self.to_string().into(), ..best };
        let is_secure = endpoint.security_mode == MessageSecurityMode::SignAndEncrypt
            && SecurityPolicy::from_uri(endpoint.security_policy_uri.as_ref())
                != SecurityPolicy::None;
        match credentials {
            Some(credentials) if is_secure => self.log_in(runtime, endpoint, credentials),
            Some(own)
                if own.insists()
                    || own.folder().is_ok_and(|folder| self.is_known_afar(&folder)) =>
            {
                let message = format!("{self} offers no encryption, so it cannot prove who it is");
                let help = "leave out --user and --thumbprint only if it runs with --no-auth, on this machine";
                Err(error(codes::UNKNOWN_DEVICE, message).help(help))
            }
            _ => runtime
                .block_on(activate(&mut plain, endpoint, IdentityToken::Anonymous))
                .map_err(|status| {
                    self.unreachable(format!("no anonymous session was granted ({status})"))
                }),
        }
    }

    async fn discover(&self, client: &Client) -> Result<Vec<EndpointDescription>, String> {
        // The library would report every failure to connect as BadCommunicationError.
        tokio::net::TcpStream::connect(&self.0).await.map_err(|error| error.to_string())?;
        let endpoints = client.get_server_endpoints_from_url(self.to_string().as_str()).await;
        endpoints
            .map_err(|error| format!("it does not answer as an OPC UA server ({})", error.status()))
    }

    fn known_file(&self, folder: &Path) -> PathBuf {
        folder.join("devices").join(format!("{}.der", self.0))
    }

    /// On loopback, devices with and without accounts take turns at one port.
    fn is_known_afar(&self, folder: &Path) -> bool {
        let is_local =
            ["127.", "localhost:", "[::1]:"].iter().any(|start| self.0.starts_with(start));
        !is_local && self.known_file(folder).exists()
    }

    /// A password goes only to the holder of the certificate that this address is known by.
    fn recognise(
        &self,
        der: &[u8],
        folder: &Path,
        credentials: &dyn Credentials,
    ) -> Result<(), Diagnostic> {
        let file = self.known_file(folder);
        let known = std::fs::read(&file).ok();
        if known.as_deref() == Some(der) {
            return Ok(());
        }
        let certificate = Certificate::from_der(der)
            .ok_or_else(|| self.unreachable("its certificate is unreadable"))?;
        if credentials.trusts(&certificate, known.is_some()) {
            return make_folder(&folder.join("devices")).and_then(|()| write_private(&file, der));
        }
        let state = if known.is_some() { "has CHANGED to" } else { "is not yet trusted:" };
        let message = format!("the certificate of {self} {state} {}", certificate.thumbprint());
        let help = "give --thumbprint with the one that `bumpless trust list` shows on the device";
        Err(error(codes::UNKNOWN_DEVICE, message).help(help))
    }

    fn log_in(
        &self,
        runtime: &Runtime,
        endpoint: EndpointDescription,
        credentials: &dyn Credentials,
    ) -> Result<Arc<Session>, Diagnostic> {
        let folder = credentials.folder()?;
        self.recognise(endpoint.server_certificate.as_ref(), &folder, credentials)?;
        let Identity { certificate, key, uri } = Identity::open(&folder, "client", &[])?;
        let (thumbprint, login) = (certificate.thumbprint(), credentials.login()?);
        let (refusal, help) = match &login {
            Some((name, _)) => {
                (format!("the login as {name}"), "check the name and the password".to_owned())
            }
            None => (
                "a login by certificate".to_owned(),
                format!(
                    "give --user NAME, or on the device: bumpless user add NAME --role ROLE --certificate {thumbprint}"
                ),
            ),
        };
        let token = match login {
            Some((name, password)) => IdentityToken::new_user_name(name, password),
            None => IdentityToken::new_x509(certificate.x509, key),
        };
        let mut client = builder(&folder, uri).map_err(|cause| self.unreachable(cause))?;
        let denied = |what: &str| error(codes::DENIED, format!("{self} has refused {what}"));
        runtime.block_on(activate(&mut client, endpoint, token)).map_err(|status| match status {
            StatusCode::BadUserAccessDenied => denied(&refusal).help(help),
            StatusCode::BadCertificateUntrusted => {
                denied("this client, whose certificate it does not trust")
                    .help(format!("on the device: bumpless trust add {thumbprint}"))
            }
            StatusCode::BadCertificateTimeInvalid => {
                denied("this client's certificate as out of date")
                    .help("see that the clocks of both machines are right")
            }
            _ => self.unreachable(format!("no session was granted ({status})")),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::Address;

    #[test]
    fn addresses_are_completed_or_refused() {
        for (given, whole) in [
            ("opc.tcp://localhost:1/", "opc.tcp://localhost:1"),
            ("127.0.0.1", "opc.tcp://127.0.0.1:4840"),
            ("[::1]", "opc.tcp://[::1]:4840"),
            ("[::1]:7", "opc.tcp://[::1]:7"),
        ] {
            assert_eq!(Address::parse(given).unwrap().to_string(), whole);
        }
        for given in ["", ":1", "localhost:99999", "http://localhost:80", "a b"] {
            assert_eq!(&*Address::parse(given).err().unwrap().code, "E0560");
        }
    }
}
