//! The way to a Modbus server: a TCP connection or a serial line, opened when it is needed.
//!
//! # Invariants
//! A TCP connection is used again only after a whole and fitting reply. After a timeout, a mismatch
//! or a cancelled call it is closed, so a late reply can never pass for the answer to another
//! request. [`crate::serial`] does the same for a line.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use tokio::net::TcpStream;
use tokio::sync::Mutex;
use tokio::time::timeout;
use tokio_modbus::client::{Client, Context, tcp};
use tokio_modbus::slave::SlaveContext;
use tokio_modbus::{ExceptionCode, Request, Response, Slave};

use crate::address::{Range, Table};
use crate::serial::{Bus, Line};

/// All that name one port or server share the way to it. So does a driver with its successor, and
/// the connection thus outlasts a swap.
static CONNECTIONS: parking_lot::Mutex<BTreeMap<String, Weak<Mutex<Connection>>>> =
    parking_lot::Mutex::new(BTreeMap::new());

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

#[derive(Clone, Debug, PartialEq)]
pub enum Server {
    /// `host:port`.
    Tcp(String),
    Serial(Line),
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Tcp(name) | Self::Serial(Line { path: name, .. })) = self;
        f.write_str(name)
    }
}

#[derive(Default)]
struct Connection {
    context: Option<Context>,
    /// When and why the latest attempt to connect failed.
    unreachable: Option<(Instant, String)>,
    bus: Bus,
}

/// One unit of a server.
#[derive(Clone)]
pub struct Unit {
    pub server: Server,
    pub id: u8,
    /// For one request, with connecting if that is needed, and without its time on a serial line.
    pub timeout: Duration,
    connection: Arc<Mutex<Connection>>,
}

/// One request, and how to tell that a reply fits it. The library checks neither a reply's length
/// nor a write's echo.
struct Call<'a, A> {
    range: Range,
    request: Request<'a>,
    accept: A,
}

impl Unit {
    /// With `is_apart`, it shares a TCP connection with no other unit, which then cannot delay it.
    pub fn new(server: Server, id: u8, timeout: Duration, is_apart: bool) -> Self {
        let key = match &server {
            Server::Tcp(address) if is_apart => format!("{address} {id}"),
            Server::Tcp(address) => address.clone(),
            Server::Serial(line) => line.identity(),
        };
        let mut connections = CONNECTIONS.lock();
        connections.retain(|_, connection| connection.strong_count() > 0);
        let connection = connections.get(&key).and_then(Weak::upgrade).unwrap_or_default();
        connections.insert(key, Arc::downgrade(&connection));
        Self { server, id, timeout, connection }
    }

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
        self.call(Call { range, request, accept: cells }).await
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
        let accept = |response| (response == echo).then(Vec::new);
        self.call(Call { range, request, accept }).await.map(drop)
    }

    /// Writes and then reads holding registers in one request.
    pub async fn exchange(
        &self,
        written: Range,
        cells: &[u16],
        range: Range,
    ) -> Result<Vec<u16>, Failure> {
        let request = Request::ReadWriteMultipleRegisters(
            range.start,
            range.count as u16,
            written.start,
            cells.into(),
        );
        let accept = |response| match response {
            Response::ReadWriteMultipleRegisters(words) if words.len() == range.count => {
                Some(words)
            }
            _ => None,
        };
        self.call(Call { range, request, accept }).await
    }

    /// Lets the next call try, however recently one failed.
    pub async fn retry_now(&self) {
        let mut connection = self.connection.lock().await;
        connection.unreachable = None;
        connection.bus.end_backoff(self.id);
    }

    async fn call(
        &self,
        call: Call<'_, impl Fn(Response) -> Option<Vec<u16>>>,
    ) -> Result<Vec<u16>, Failure> {
        let mut connection = self.connection.lock().await;
        let address = match &self.server {
            Server::Tcp(address) => address,
            Server::Serial(line) => {
                return self.call_serial(&mut connection.bus, line, &call).await;
            }
        };
        let began = Instant::now();
        let mut context = match connection.context.take() {
            Some(context) => context,
            None => self.connect(address, &mut connection).await.map_err(Failure::Link)?,
        };
        context.set_slave(Slave(self.id));
        let outcome =
            self.ask(&mut context, &call, self.timeout.saturating_sub(began.elapsed())).await;
        connection.context = (!matches!(outcome, Err(Failure::Link(_)))).then_some(context);
        outcome
    }

    async fn call_serial(
        &self,
        bus: &mut Bus,
        line: &Line,
        call: &Call<'_, impl Fn(Response) -> Option<Vec<u16>>>,
    ) -> Result<Vec<u16>, Failure> {
        bus.backoff(self.id).map_or(Ok(()), |reason| Err(Failure::Link(reason.into())))?;
        // Function 23 has data in both directions.
        let is_both = matches!(call.request, Request::ReadWriteMultipleRegisters(..));
        let data = if call.range.table.holds_bits() {
            call.range.count.div_ceil(8)
        } else {
            2 * call.range.count
        };
        let limit = self.timeout + line.time_of(20 + data + if is_both { 250 } else { 0 });
        loop {
            let mut context = bus.begin(line, self.id, limit).await.map_err(Failure::Link)?;
            let was_trusted = bus.suspect(self.id);
            let outcome = self.ask(&mut context, call, limit).await;
            if let Err(Failure::Link(reason)) = &outcome {
                bus.conclude(self.id, Some(reason), self.timeout);
                return outcome;
            }
            if !was_trusted {
                bus.settle(limit).await.map_err(Failure::Link)?;
            }
            bus.conclude(self.id, None, self.timeout);
            bus.trust(self.id);
            // A write's echo names its address, and to repeat it might repeat a command.
            if was_trusted || outcome.as_ref().is_ok_and(Vec::is_empty) {
                return outcome;
            }
        }
    }

    async fn ask(
        &self,
        context: &mut Context,
        Call { range, request, accept }: &Call<'_, impl Fn(Response) -> Option<Vec<u16>>>,
        limit: Duration,
    ) -> Result<Vec<u16>, Failure> {
        let unfit = || Failure::Link(format!("the reply for {range} does not fit the request"));
        match timeout(limit, context.call(request.clone())).await {
            Ok(Ok(Ok(response))) => accept(response).ok_or_else(unfit),
            Ok(Ok(Err(code))) => Err(Failure::Exception(*range, code)),
            Ok(Err(tokio_modbus::Error::Protocol(_))) => Err(unfit()),
            Ok(Err(tokio_modbus::Error::Transport(error))) => {
                // For a closed connection the library reports whichever OS error came last.
                let is_garbled = error.kind() == std::io::ErrorKind::InvalidData;
                Err(if is_garbled {
                    unfit()
                } else {
                    Failure::Link("the connection was lost".into())
                })
            }
            Err(_) => Err(Failure::Link(format!("no reply within {:?}", self.timeout))),
        }
    }

    async fn connect(&self, address: &str, connection: &mut Connection) -> Result<Context, String> {
        if let Some((when, reason)) = &connection.unreachable
            && when.elapsed() < RETRY
        {
            return Err(reason.clone());
        }
        let stream = timeout(self.timeout, TcpStream::connect(address)).await;
        let stream = stream.unwrap_or_else(|_| Err(std::io::ErrorKind::TimedOut.into()));
        let stream = stream.and_then(|stream| stream.set_nodelay(true).map(|()| stream));
        let context = stream.map(tcp::attach).map_err(|error| format!("cannot connect: {error}"));
        connection.unreachable = context.as_ref().err().map(|why| (Instant::now(), why.clone()));
        context
    }
}
