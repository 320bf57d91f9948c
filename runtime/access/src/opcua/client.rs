//! A blocking client for a Bumpless device.

mod connect;

use std::sync::Arc;
use std::time::Duration;

use bumpless_model::Diagnostic;
use bumpless_model::report::{AuditEntry, Basis, REPORT_FORMAT, Report, Status};
use bumpless_model::verification::Progress;
use opcua::client::Session;
use opcua::types::{ByteString, NodeId, ReadValueId, StatusCode, TimestampsToReturn, Variant};
use serde::de::DeserializeOwned;
use tokio::runtime::Runtime;
use tokio::time::timeout;

use self::connect::Address;
pub use self::connect::Credentials;
use super::method::json;
use super::uploads::MAX_UPLOAD;
use super::{MANAGER, MAX_ITEMS, NAMESPACE, STATUS, VARIABLES, VERIFICATION};
use crate::codes::{self, error};

const READ_TIME: Duration = Duration::from_secs(30);
const TRANSACTION_TIME: Duration = Duration::from_secs(3600);
const CLOSE_TIME: Duration = Duration::from_millis(500);
/// Of an upload. It takes a slow line a few seconds.
const PIECE: usize = 1 << 20;

/// One session. It does not reconnect: after an error about the connection, make a new client.
pub struct Client {
    url: Address,
    session: Arc<Session>,
    namespace: u16,
    runtime: Runtime,
}

/// A bundle that the device holds, until this is dropped.
pub struct Upload<'a> {
    client: &'a Client,
    number: Variant,
}

impl Client {
    /// For a device without accounts. `url` is `opc.tcp://host:port`.
    pub fn connect(url: &str) -> Result<Self, Diagnostic> {
        Self::open(url, None)
    }

    /// For any device. One without accounts needs nothing of the credentials.
    pub fn log_in(url: &str, credentials: &dyn Credentials) -> Result<Self, Diagnostic> {
        Self::open(url, Some(credentials))
    }

    fn open(url: &str, credentials: Option<&dyn Credentials>) -> Result<Self, Diagnostic> {
        let url = Address::parse(url)?;
        let runtime = crate::listen::runtime("opcua").map_err(|cause| url.unreachable(cause))?;
        let session = match url.open(&runtime, credentials) {
            Ok(session) => session,
            Err(error) => {
                // A name lookup may still be under way, and a plain drop would wait for it.
                runtime.shutdown_background();
                return Err(error);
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
            let outputs = self.call("Read", vec![paths.to_vec().into()], READ_TIME)?;
            literals.extend(self.strings(outputs.first().unwrap_or(&Variant::Empty))?);
        }
        Ok(literals)
    }

    /// Applies the lines of a boot file as one transaction. A refusal is a report, not an error.
    pub fn apply(&self, commands: &str) -> Result<Report, Diagnostic> {
        self.transact("Apply", vec![commands.into()])
    }

    pub fn verify(&self, commands: &str) -> Result<Report, Diagnostic> {
        self.transact("Verify", vec![commands.into()])
    }

    pub fn rollback(&self) -> Result<Report, Diagnostic> {
        self.transact("Rollback", Vec::new())
    }

    /// Holds a pin at a literal, or releases it.
    pub fn force(&self, pin: &str, value: Option<&str>) -> Result<Report, Diagnostic> {
        match value {
            Some(value) => self.transact("Force", vec![pin.into(), value.into()]),
            None => self.transact("ClearForce", vec![pin.into()]),
        }
    }

    /// Swaps to an encoded bundle that fits in one message, with no word of its progress.
    pub fn swap(&self, bundle: &str, basis: Option<&Basis>) -> Result<Report, Diagnostic> {
        self.transact("Swap", vec![bundle.into(), basis.map_or("".into(), json)])
    }

    /// Sends an encoded bundle.
    pub fn upload(&self, bundle: &str) -> Result<Upload<'_>, Diagnostic> {
        if bundle.len() > MAX_UPLOAD {
            let message = format!("the project is larger than {} MiB", MAX_UPLOAD >> 20);
            return Err(error(codes::OVER_LIMIT, message)
                .help("name only the folders that it needs under `types`"));
        }
        let number = self.call("BeginUpload", vec![(bundle.len() as u32).into()], READ_TIME)?.pop();
        let upload = Upload { client: self, number: number.unwrap_or_default() };
        for (index, piece) in bundle.as_bytes().chunks(PIECE).enumerate() {
            let (offset, piece) = ((index * PIECE) as u32, ByteString::from(piece.to_vec()));
            self.call(
                "Upload",
                vec![upload.number.clone(), offset.into(), piece.into()],
                TRANSACTION_TIME,
            )?;
        }
        Ok(upload)
    }

    /// `None` unless the device is verifying a change.
    pub fn progress(&self) -> Result<Option<Progress>, Diagnostic> {
        use Variant::{Boolean, String, UInt32, UInt64};
        let paths = ["Running", "Check", "ChecksDone", "Checks", "States"]
            .map(|own| format!("{VERIFICATION}.{own}"));
        match &self.values(&paths)?[..] {
            &[
                Boolean(true),
                String(ref check),
                UInt32(checks_done),
                UInt32(checks),
                UInt64(states),
            ] => {
                Ok(Some(Progress { check: check.as_ref().to_owned(), checks_done, checks, states }))
            }
            _ => Ok(None),
        }
    }

    /// Returns whether a verification was under way.
    pub fn cancel(&self) -> Result<bool, Diagnostic> {
        Ok(self.call("Cancel", Vec::new(), READ_TIME)? == [true.into()])
    }

    /// This client's next or latest swap is rolled back after so many seconds. 0 lets it stay.
    pub fn lease(&self, seconds: u32) -> Result<(), Diagnostic> {
        self.call("Lease", vec![seconds.into()], READ_TIME).map(drop)
    }

    pub fn edit(&self, block: &str, edits: &str) -> Result<Report, Diagnostic> {
        self.transact("Edit", vec![block.into(), edits.into()])
    }

    pub fn select_mode(&self, mode: Option<&str>) -> Result<Report, Diagnostic> {
        self.transact("SelectMode", vec![mode.unwrap_or_default().into()])
    }

    pub fn history(&self, count: u32) -> Result<Vec<AuditEntry>, Diagnostic> {
        let outputs = self.call("History", vec![count.into()], TRANSACTION_TIME)?;
        self.decode(outputs.first().unwrap_or(&Variant::Empty))
    }

    fn transact(&self, method: &str, inputs: Vec<Variant>) -> Result<Report, Diagnostic> {
        let outputs = self.call(method, inputs, TRANSACTION_TIME)?;
        self.decode(outputs.get(1).unwrap_or(&Variant::Empty))
    }

    fn node(&self, path: &str) -> NodeId {
        NodeId::new(self.namespace, path.to_owned())
    }

    fn values(&self, paths: &[String]) -> Result<Vec<Variant>, Diagnostic> {
        let nodes: Vec<_> = paths.iter().map(|path| ReadValueId::from(self.node(path))).collect();
        let read =
            self.wait(READ_TIME, self.session.read(&nodes, TimestampsToReturn::Neither, 0.0))?;
        let values = paths.iter().zip(read);
        values
            .map(|(path, own)| {
                self.check(path, own.status()).map(|()| own.value.unwrap_or_default())
            })
            .collect()
    }

    fn value(&self, path: &str) -> Result<Variant, Diagnostic> {
        Ok(self.values(&[path.to_owned()])?.pop().unwrap_or_default())
    }

    fn call(
        &self,
        method: &str,
        inputs: Vec<Variant>,
        limit: Duration,
    ) -> Result<Vec<Variant>, Diagnostic> {
        let path = format!("{MANAGER}.{method}");
        let request = (self.node(MANAGER), self.node(&path), Some(inputs));
        let result = self.wait(limit, self.session.call_one(request))?;
        self.check(&path, result.status_code)?;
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
        Err(error(codes::LOST, message).help("see whether it still runs, and in which version"))
    }

    fn check(&self, path: &str, status: StatusCode) -> Result<(), Diagnostic> {
        match status {
            StatusCode::BadUserAccessDenied => Err(error(
                codes::DENIED,
                format!("your role does not allow {path}"),
            )
            .help(
                "log in with another account; `bumpless user list` on the device shows their roles",
            )),
            StatusCode::BadResourceUnavailable => {
                Err(error(codes::OVER_LIMIT, "the device holds too many uploads").help(
                    "try again in five minutes, when those of clients that have left are dropped",
                ))
            }
            _ if status.is_bad() => Err(self.foreign(&format!("{path} gives {status}"))),
            _ => Ok(()),
        }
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
        error(codes::FOREIGN, format!("{} does not answer as a Bumpless device: {sign}", self.url))
            .help("check the address, and use the same version of Bumpless on both sides")
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        // An open session would keep its place on the server until it times out.
        let _ = self.wait(CLOSE_TIME, self.session.disconnect());
    }
}

impl Upload<'_> {
    /// Begins to work out what swapping to it would do.
    pub fn plan(&self) -> Result<(), Diagnostic> {
        self.client.call("PlanUpload", vec![self.number.clone()], READ_TIME).map(drop)
    }

    /// Begins the swap. With the basis of a plan, it is refused if the device has changed since.
    pub fn swap(&self, basis: Option<&Basis>) -> Result<(), Diagnostic> {
        let inputs = vec![self.number.clone(), basis.map_or("".into(), json)];
        self.client.call("SwapUpload", inputs, READ_TIME).map(drop)
    }

    /// The report of the plan or the swap, or `None` if it does not come within a moment.
    pub fn outcome(&self) -> Result<Option<Report>, Diagnostic> {
        match &self.client.call("Outcome", vec![self.number.clone()], READ_TIME)?[..] {
            [Variant::Boolean(false), ..] => Ok(None),
            outputs => self.client.decode(outputs.get(2).unwrap_or(&Variant::Empty)).map(Some),
        }
    }
}

impl Drop for Upload<'_> {
    fn drop(&mut self) {
        _ = self.client.call("EndUpload", vec![self.number.clone()], CLOSE_TIME);
    }
}
