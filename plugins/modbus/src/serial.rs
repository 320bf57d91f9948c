//! A serial line, and the client's discipline on it.
//!
//! # Invariants
//! An RTU reply does not say which request it answers. So after a request that went wrong, the line
//! is left quiet and drained, the unit is left alone for a while, and the answer to its next read is
//! thrown away, together with all that follows it within a timeout.

use std::collections::HashMap;
use std::io;
use std::ops::RangeInclusive;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};
use tokio::time::timeout;
use tokio_modbus::client::{self, rtu};
use tokio_serial::{Parity, SerialPortBuilder, SerialStream, StopBits};

/// The least silence after a request that went wrong, so that its reply collides with no other.
const GUARD: Duration = Duration::from_millis(100);
const LONGEST_BACKOFF: Duration = Duration::from_secs(8);

#[derive(Clone, Debug, PartialEq)]
pub struct Line {
    pub path: String,
    baud: u32,
    parity: Parity,
    stop_bits: u8,
}

#[derive(Default)]
pub struct Bus {
    port: Option<(Line, Port)>,
    /// The latest request has not ended well, or not yet.
    is_disturbed: bool,
    /// Units that may still owe a reply.
    suspects: HashMap<u8, Suspect>,
}

struct Suspect {
    until: Instant,
    backoff: Duration,
    reason: String,
}

/// The library wants to own its transport, and the bus needs it between two requests.
#[derive(Clone, Debug)]
struct Port(Arc<Mutex<SerialStream>>);

impl Line {
    pub const BAUDS: RangeInclusive<u32> = 50..=12_000_000;

    pub fn new(path: &str, baud: u32, parity: Parity, stop_bits: u8) -> Self {
        Self { path: path.into(), baud, parity, stop_bits }
    }

    pub fn parity(text: &str) -> Option<Parity> {
        match text.to_ascii_lowercase().as_str() {
            "n" | "none" => Some(Parity::None),
            "e" | "even" => Some(Parity::Even),
            "o" | "odd" => Some(Parity::Odd),
            _ => None,
        }
    }

    /// Equal for all paths that lead to one port now.
    pub fn identity(&self) -> String {
        std::fs::canonicalize(&self.path).map_or(self.path.clone(), |own| own.display().to_string())
    }

    pub fn builder(&self) -> SerialPortBuilder {
        let stop_bits = if self.stop_bits == 2 { StopBits::Two } else { StopBits::One };
        tokio_serial::new(&self.path, self.baud).parity(self.parity).stop_bits(stop_bits)
    }

    /// How long so many bytes are on the wire, at the most.
    pub fn time_of(&self, bytes: usize) -> Duration {
        Duration::from_secs(12) * bytes as u32 / self.baud
    }

    /// Between two frames (serial line guide V1.02, 2.5.1.1).
    pub fn silence(&self) -> Duration {
        (self.time_of(7) / 2).max(Duration::from_micros(1750))
    }
}

impl Bus {
    /// Why a unit is being left alone, if it is.
    pub fn backoff(&self, unit: u8) -> Option<&str> {
        self.suspects.get(&unit).filter(|own| Instant::now() < own.until).map(|own| &*own.reason)
    }

    pub fn end_backoff(&mut self, unit: u8) {
        self.suspects.entry(unit).and_modify(|own| own.until = Instant::now());
    }

    pub fn is_suspect(&self, unit: u8) -> bool {
        self.suspects.contains_key(&unit)
    }

    /// Waits for a quiet line, and gives a client for one request. Until [`Bus::conclude`] that
    /// request counts as gone wrong.
    pub async fn begin(
        &mut self,
        line: &Line,
        unit: u8,
        limit: Duration,
    ) -> Result<client::Context, String> {
        let is_open = |(own, _): &(Line, Port)| {
            (own.baud, own.parity, own.stop_bits) == (line.baud, line.parity, line.stop_bits)
        };
        if !self.port.as_ref().is_some_and(is_open) {
            self.port = None;
            let stream = SerialStream::open(&line.builder())
                .map_err(|error| format!("cannot open the port: {error}"))?;
            self.port = Some((line.clone(), Port(Arc::new(Mutex::new(stream)))));
        }
        let quiet = if self.is_disturbed { GUARD.max(line.silence()) } else { line.silence() };
        let port = self.drain(quiet, limit).await?;
        self.is_disturbed = true;
        Ok(rtu::attach_slave(port, unit.into()))
    }

    /// Marks a unit before a request, in case that is cancelled. Returns whether it was trusted.
    pub fn suspect(&mut self, unit: u8) -> bool {
        let was_trusted = !self.is_suspect(unit);
        let fresh =
            || Suspect { until: Instant::now(), backoff: Duration::ZERO, reason: String::new() };
        self.suspects.entry(unit).or_insert_with(fresh);
        was_trusted
    }

    pub fn trust(&mut self, unit: u8) {
        self.suspects.remove(&unit);
    }

    /// With the reason, if no fitting reply came.
    pub fn conclude(&mut self, unit: u8, failure: Option<&str>, limit: Duration) {
        self.is_disturbed = failure.is_some();
        if let Some((own, reason)) = self.suspects.get_mut(&unit).zip(failure) {
            own.backoff = (2 * own.backoff).min(LONGEST_BACKOFF).max(limit);
            (own.until, own.reason) = (Instant::now() + own.backoff, reason.into());
        }
    }

    /// Throws away all that comes until the line has been quiet for a whole timeout.
    pub async fn settle(&mut self, limit: Duration) -> Result<(), String> {
        self.drain(limit, limit).await.map(drop)
    }

    async fn drain(&mut self, quiet: Duration, limit: Duration) -> Result<Port, String> {
        let mut port = self.port.as_ref().ok_or("the port is closed")?.1.clone();
        let (end, mut scrap) = (Instant::now() + quiet + 2 * limit, [0; 256]);
        loop {
            match timeout(quiet, port.read(&mut scrap)).await {
                // The reactor may not have heard of bytes that came just now.
                Err(_) if !port.0.lock().try_read(&mut scrap).is_ok_and(|count| count > 0) => {
                    return Ok(port);
                }
                Ok(Ok(0) | Err(_)) => {
                    self.port = None;
                    return Err("the port was lost".into());
                }
                _ if Instant::now() > end => return Err("the line does not fall quiet".into()),
                _ => {}
            }
        }
    }
}

impl AsyncRead for Port {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.0.lock()).poll_read(context, buffer)
    }
}

impl AsyncWrite for Port {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut *self.0.lock()).poll_write(context, bytes)
    }

    /// The port's own flush blocks until the last bit has left, and all devices share this thread.
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
