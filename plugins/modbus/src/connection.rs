//! One TCP connection to a Modbus server, made when it is needed.
//!
//! # Invariants
//! A connection is used again only after a whole and fitting reply. After a timeout, a mismatch or
//! a cancelled call it is closed, so a late reply can never pass for the answer to another request.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::net::TcpStream;
use tokio::sync::Mutex;
use tokio::time::timeout;
use tokio_modbus::client::{Client, Context, tcp};
use tokio_modbus::slave::SlaveContext;
use tokio_modbus::{ExceptionCode, Request, Response, Slave};

use crate::address::{Range, Table};

/// The pause after a connection could not be made.
const RETRY: Duration = Duration::from_millis(250);

#[derive(Clone, Debug, PartialEq)]
pub enum Failure {
    /// The server refused this request, and may well serve others.
    Exception(Range, ExceptionCode),
    Link(String),
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exception(range, code) => {
                write!(f, "{range} was refused with exception {}: {code}", u8::from(*code))
            }
            Self::Link(reason) => f.write_str(reason),
        }
    }
}

#[derive(Default)]
pub struct Connection {
    context: Option<Context>,
    /// When and why the latest attempt to connect failed.
    unreachable: Option<(Instant, String)>,
}

/// One unit of a server. Several may share a connection.
#[derive(Clone)]
pub struct Unit {
    /// `host:port`.
    pub server: String,
    pub id: u8,
    /// For one request, with connecting if that is needed.
    pub timeout: Duration,
    pub connection: Arc<Mutex<Connection>>,
}

impl Unit {
    /// A bit is a cell of 0 or 1.
    pub async fn read(&self, range: Range) -> Result<Vec<u16>, Failure> {
        let (start, count) = (range.start, range.count as u16);
        let request = match range.table {
            Table::Coils => Request::ReadCoils(start, count),
            Table::DiscreteInputs => Request::ReadDiscreteInputs(start, count),
            Table::InputRegisters => Request::ReadInputRegisters(start, count),
            Table::HoldingRegisters => Request::ReadHoldingRegisters(start, count),
        };
        let cells = |response| match response {
            Response::ReadCoils(bits) | Response::ReadDiscreteInputs(bits) => {
                let cells = bits.iter().take(range.count).map(|bit| u16::from(*bit));
                (bits.len() == range.count.next_multiple_of(8)).then(|| cells.collect())
            }
            Response::ReadInputRegisters(words) | Response::ReadHoldingRegisters(words) => {
                (words.len() == range.count).then_some(words)
            }
            _ => None,
        };
        self.call(range, request, cells).await
    }

    pub async fn write(&self, range: Range, cells: &[u16]) -> Result<(), Failure> {
        let (start, count) = (range.start, range.count as u16);
        let (request, echo) = match (range.table.holds_bits(), cells) {
            (true, &[cell]) => (
                Request::WriteSingleCoil(start, cell != 0),
                Response::WriteSingleCoil(start, cell != 0),
            ),
            (true, _) => (
                Request::WriteMultipleCoils(start, cells.iter().map(|cell| *cell != 0).collect()),
                Response::WriteMultipleCoils(start, count),
            ),
            (false, &[cell]) => (
                Request::WriteSingleRegister(start, cell),
                Response::WriteSingleRegister(start, cell),
            ),
            (false, _) => (
                Request::WriteMultipleRegisters(start, cells.into()),
                Response::WriteMultipleRegisters(start, count),
            ),
        };
        self.call(range, request, |response| (response == echo).then_some(())).await
    }

    /// Lets the next call connect, however recently that failed.
    pub async fn retry_now(&self) {
        self.connection.lock().await.unreachable = None;
    }

    /// The library checks neither a reply's length nor a write's echo, so `accept` does.
    async fn call<T>(
        &self,
        range: Range,
        request: Request<'_>,
        accept: impl FnOnce(Response) -> Option<T>,
    ) -> Result<T, Failure> {
        let mut connection = self.connection.lock().await;
        let began = Instant::now();
        let mut context = match connection.context.take() {
            Some(context) => context,
            None => self.connect(&mut connection).await.map_err(Failure::Link)?,
        };
        context.set_slave(Slave(self.id));
        let unfit = || Failure::Link(format!("the reply for {range} does not fit the request"));
        let left = self.timeout.saturating_sub(began.elapsed());
        let outcome = match timeout(left, context.call(request)).await {
            Ok(Ok(Ok(response))) => Ok(accept(response).ok_or_else(unfit)?),
            Ok(Ok(Err(code))) => Err(Failure::Exception(range, code)),
            Ok(Err(tokio_modbus::Error::Protocol(_))) => return Err(unfit()),
            Ok(Err(tokio_modbus::Error::Transport(error))) => {
                // For a closed connection the library reports whichever OS error came last.
                let is_garbled = error.kind() == std::io::ErrorKind::InvalidData;
                let lost = || Failure::Link("the connection was lost".into());
                return Err(if is_garbled { unfit() } else { lost() });
            }
            Err(_) => return Err(Failure::Link(format!("no reply within {:?}", self.timeout))),
        };
        connection.context = Some(context);
        outcome
    }

    async fn connect(&self, connection: &mut Connection) -> Result<Context, String> {
        if let Some((when, reason)) = &connection.unreachable
            && when.elapsed() < RETRY
        {
            return Err(reason.clone());
        }
        let stream = timeout(self.timeout, TcpStream::connect(&self.server)).await;
        let stream = stream.unwrap_or_else(|_| Err(std::io::ErrorKind::TimedOut.into()));
        let stream = stream.and_then(|stream| stream.set_nodelay(true).map(|()| stream));
        let context = stream.map(tcp::attach).map_err(|error| format!("cannot connect: {error}"));
        connection.unreachable = context.as_ref().err().map(|why| (Instant::now(), why.clone()));
        context
    }
}
