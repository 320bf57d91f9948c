//! A blocking client for a Bumpless device.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use bumpless_model::report::{AuditEntry, Basis, REPORT_FORMAT, Report, Status};
use bumpless_model::{Diagnostic, Span};
use opcua::client::{ClientBuilder, IdentityToken, Session};
use opcua::crypto::SecurityPolicy;
use opcua::types::{
    MessageSecurityMode, NodeId, ReadValueId, StatusCode, TimestampsToReturn, Variant,
};
use serde::de::DeserializeOwned;
use tokio::runtime::Runtime;
use tokio::time::timeout;

use super::methods::Method;
use super::{
    MANAGER, MAX_ARRAY, MAX_CHUNKS, MAX_ITEMS, MAX_MESSAGE, NAMESPACE, STATUS, VARIABLES, runtime,
};

const SCHEME: &str = "opc.tcp://";
const DEFAULT_PORT: u16 = 4840;
const CONNECT_TIME: Duration = Duration::from_secs(5);
const READ_TIME: Duration = Duration::from_secs(10);
const TRANSACTION_TIME: Duration = Duration::from_secs(300);
const CLOSE_TIME: Duration = Duration::from_millis(500);

/// One session. It does not reconnect: after an error about the connection, make a new client.
pub struct Client {
    url: String,
    session: Arc<Session>,
    namespace: u16,
    runtime: Runtime,
}

impl Client {
    /// `url` is `opc.tcp://host:port`. The scheme may be left out, and so may the port 4840.
    pub fn connect(url: &str) -> Result<Self, Diagnostic> {
        let (url, address) = complete(url)?;
        let unreachable = |cause: &dyn Display| {
            error("E0561", format!("cannot reach a device at {url}: {cause}"))
                .help("check the address, and that the device runs with --opcua")
        };
        let runtime = runtime().map_err(|cause| unreachable(&cause))?;
        let opened = runtime.block_on(async { timeout(CONNECT_TIME, open(&url, &address)).await });
        let opened = opened.unwrap_or_else(|_| Err(format!("no answer in {CONNECT_TIME:?}")));
        let session = match opened {
            Ok(session) => session,
            Err(cause) => {
                // A name lookup may still be under way, and a plain drop would wait for it.
                runtime.shutdown_background();
                return Err(unreachable(&cause));
            }
        };
        let mut client = Self { url, session, namespace: 0, runtime };
        let namespaces = client.wait(READ_TIME, client.session.read_namespace_array())?;
        let namespace = namespaces.get_index(NAMESPACE);
        client.namespace = namespace.ok_or_else(|| client.foreign("it lacks our namespace"))?;
        Ok(client)
    }

    pub fn status(&self) -> Result<Status, Diagnostic> {
        self.decode(&self.value(STATUS)?)
    }

    /// The path of every variable of the running version.
    pub fn variables(&self) -> Result<Vec<String>, Diagnostic> {
        Ok(self.strings(&self.value(VARIABLES)?)?.into_iter().flatten().collect())
    }

    /// Variables as IEC 61131-3 literals, and events as their counts. `None` stands for a path that
    /// names nothing, or a value too large to send.
    pub fn read(&self, paths: &[&str]) -> Result<Vec<Option<String>>, Diagnostic> {
        let mut literals = Vec::with_capacity(paths.len());
        for paths in paths.chunks(MAX_ITEMS) {
            let outputs = self.call(Method::Read, vec![paths.to_vec().into()], READ_TIME)?;
            literals.extend(self.strings(outputs.first().unwrap_or(&Variant::Empty))?);
        }
        Ok(literals)
    }

    /// Applies the lines of a boot file as one transaction. A refusal is a report, not an error.
    pub fn apply(&self, commands: &str) -> Result<Report, Diagnostic> {
        self.transact(Method::Apply, vec![commands.into()])
    }

    pub fn verify(&self, commands: &str) -> Result<Report, Diagnostic> {
        self.transact(Method::Verify, vec![commands.into()])
    }

    pub fn rollback(&self) -> Result<Report, Diagnostic> {
        self.transact(Method::Rollback, Vec::new())
    }

    /// What swapping to an encoded bundle would do.
    pub fn plan(&self, bundle: &str) -> Result<Report, Diagnostic> {
        self.transact(Method::Plan, vec![bundle.into()])
    }

    /// With the basis of a plan, it is refused if the device has changed since.
    pub fn swap(&self, bundle: &str, basis: Option<&Basis>) -> Result<Report, Diagnostic> {
        self.transact(
            Method::Swap,
            vec![bundle.into(), basis.map_or("".into(), super::methods::json)],
        )
    }

    pub fn edit(&self, block: &str, edits: &str) -> Result<Report, Diagnostic> {
        self.transact(Method::Edit, vec![block.into(), edits.into()])
    }

    pub fn select_mode(&self, mode: Option<&str>) -> Result<Report, Diagnostic> {
        self.transact(Method::SelectMode, vec![mode.unwrap_or_default().into()])
    }

    pub fn history(&self, count: u32) -> Result<Vec<AuditEntry>, Diagnostic> {
        let outputs = self.call(Method::History, vec![count.into()], TRANSACTION_TIME)?;
        self.decode(outputs.first().unwrap_or(&Variant::Empty))
    }

    fn transact(&self, method: Method, inputs: Vec<Variant>) -> Result<Report, Diagnostic> {
        let outputs = self.call(method, inputs, TRANSACTION_TIME)?;
        self.decode(outputs.get(1).unwrap_or(&Variant::Empty))
    }

    fn node(&self, path: &'static str) -> NodeId {
        NodeId::new(self.namespace, path)
    }

    fn value(&self, path: &'static str) -> Result<Variant, Diagnostic> {
        let nodes = [ReadValueId::from(self.node(path))];
        let read = self.session.read(&nodes, TimestampsToReturn::Neither, 0.0);
        let read = self.wait(READ_TIME, read)?.pop().unwrap_or_default();
        self.check(path, read.status())?;
        Ok(read.value.unwrap_or_default())
    }

    fn call(
        &self,
        method: Method,
        inputs: Vec<Variant>,
        limit: Duration,
    ) -> Result<Vec<Variant>, Diagnostic> {
        let request = (self.node(MANAGER), self.node(method.path()), Some(inputs));
        let result = self.wait(limit, self.session.call_one(request))?;
        self.check(method.path(), result.status_code)?;
        Ok(result.output_arguments.unwrap_or_default())
    }

    fn wait<T>(
        &self,
        limit: Duration,
        request: impl Future<Output = Result<T, opcua::types::Error>>,
    ) -> Result<T, Diagnostic> {
        let cause = match self.runtime.block_on(async { timeout(limit, request).await }) {
            Ok(Ok(answer)) => return Ok(answer),
            Ok(Err(error)) => error.status().to_string(),
            Err(_) => format!("no answer in {limit:?}"),
        };
        let message = format!("lost the device at {}: {cause}", self.url);
        Err(error("E0562", message).help("see whether it still runs, and in which version"))
    }

    fn check(&self, path: &str, status: StatusCode) -> Result<(), Diagnostic> {
        if status.is_bad() { Err(self.foreign(&format!("{path} gives {status}"))) } else { Ok(()) }
    }

    fn strings(&self, list: &Variant) -> Result<Vec<Option<String>>, Diagnostic> {
        let text = |item: &Variant| match item {
            Variant::String(text) => Some(text.value().clone()),
            _ => None,
        };
        let Variant::Array(list) = list else { return Err(self.foreign("a list is missing")) };
        let texts: Option<_> = list.values.iter().map(text).collect();
        texts.ok_or_else(|| self.foreign("a list holds no strings"))
    }

    fn decode<T: DeserializeOwned>(&self, json: &Variant) -> Result<T, Diagnostic> {
        let Variant::String(json) = json else { return Err(self.foreign("a report is missing")) };
        let unreadable = |error: serde_json::Error| self.foreign(&error.to_string());
        let report: serde_json::Value = serde_json::from_str(json.as_ref()).map_err(unreadable)?;
        let parts = report.as_array().map_or(std::slice::from_ref(&report), Vec::as_slice);
        if let Some(found) =
            parts.iter().map(|own| &own["format"]).find(|own| **own != REPORT_FORMAT)
        {
            return Err(self.foreign(&format!("it reports in format {found}, not {REPORT_FORMAT}")));
        }
        serde_json::from_value(report).map_err(unreadable)
    }

    fn foreign(&self, sign: &str) -> Diagnostic {
        error("E0563", format!("{} does not answer as a Bumpless device: {sign}", self.url))
            .help("check the address, and use the same version of Bumpless on both sides")
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        // An open session would keep its place on the server until it times out.
        let _ = self.wait(CLOSE_TIME, self.session.disconnect());
    }
}

fn error(code: &str, message: String) -> Diagnostic {
    Diagnostic::error(code, &Span::default(), message)
}

/// The whole URL, and its `host:port`.
fn complete(url: &str) -> Result<(String, String), Diagnostic> {
    let address = url.strip_prefix(SCHEME).unwrap_or(url).trim_end_matches('/');
    let (host, port) = match address.rsplit_once(':').filter(|_| !address.ends_with(']')) {
        Some((host, port)) => (host, port.parse().ok()),
        None => (address, Some(DEFAULT_PORT)),
    };
    let is_host = host.chars().all(|c| c.is_alphanumeric() || "-._:[]".contains(c));
    match port {
        Some(port) if is_host && !host.is_empty() => {
            Ok((format!("{SCHEME}{host}:{port}"), format!("{host}:{port}")))
        }
        _ => Err(error("E0560", format!("`{}` is not an OPC UA address", url.escape_debug()))
            .help("write it as opc.tcp://host:port")),
    }
}

async fn open(url: &str, address: &str) -> Result<Arc<Session>, String> {
    // The library would report every failure to connect as BadCommunicationError.
    tokio::net::TcpStream::connect(address).await.map_err(|error| error.to_string())?;
    // It also makes a folder for certificates, although a session without security needs none.
    let certificates = tempfile::tempdir().map_err(|error| error.to_string())?;
    let mut client = ClientBuilder::new()
        .application_name("Bumpless")
        .application_uri(format!("{NAMESPACE}:client"))
        .pki_dir(certificates.path())
        .session_retry_limit(0)
        .request_timeout(TRANSACTION_TIME)
        .max_message_size(MAX_MESSAGE)
        .max_string_length(MAX_MESSAGE)
        .max_chunk_count(MAX_CHUNKS)
        .max_array_length(MAX_ARRAY)
        .client()
        .map_err(|errors| errors.join("; "))?;
    let refused = |status| format!("no anonymous OPC UA session was granted ({status})");
    let endpoint = (url, SecurityPolicy::None.to_str(), MessageSecurityMode::None);
    let connecting = client.connect_to_matching_endpoint(endpoint, IdentityToken::Anonymous).await;
    let (session, events) = connecting.map_err(|error| refused(error.status()))?;
    session.disable_reconnects();
    tokio::select! {
        _ = session.wait_for_connection() => Ok(session.clone()),
        ended = events.spawn() => Err(refused(ended.unwrap_or(StatusCode::BadInternalError))),
    }
}

#[cfg(test)]
mod tests {
    use super::complete;

    #[test]
    fn addresses_are_completed_or_refused() {
        for (given, whole) in [
            ("opc.tcp://localhost:1/", "opc.tcp://localhost:1"),
            ("127.0.0.1", "opc.tcp://127.0.0.1:4840"),
            ("[::1]", "opc.tcp://[::1]:4840"),
            ("[::1]:7", "opc.tcp://[::1]:7"),
        ] {
            assert_eq!(complete(given).unwrap().0, whole);
        }
        for given in ["", ":1", "localhost:99999", "http://localhost:80", "a b"] {
            assert_eq!(&*complete(given).unwrap_err().code, "E0560");
        }
    }
}
