//! One port, with the units that answer there.

use std::fmt;
use std::net::{IpAddr, Shutdown, SocketAddr};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use bumpless_plugin::Worker;
use bumpless_plugin::driver::DriverHost;
use parking_lot::{Condvar, Mutex};

use super::memory::Memory;
use super::{request, rtu, tcp};
use crate::serial::Line;

/// The pause after a port could not be opened.
const RETRY: Duration = Duration::from_millis(250);
/// How long a request waits for the successor of a unit that has stopped.
const SUCCESSION: Duration = Duration::from_secs(1);

static LISTENING: Mutex<Vec<Weak<Listening>>> = Mutex::new(Vec::new());

#[derive(Clone, PartialEq)]
pub enum Location {
    Tcp(SocketAddr),
    Serial(Line),
}

#[derive(Clone)]
pub struct Limits {
    pub clients: usize,
    /// From the first byte of a request to its last.
    pub frame: Duration,
    pub idle: Duration,
    pub allowed: Option<Vec<IpAddr>>,
}

/// Dropping it closes the port.
pub struct Listening {
    location: Location,
    pub site: Arc<Site>,
    _worker: Worker,
}

#[derive(Default)]
pub struct Site {
    pub state: Mutex<State>,
    succeeded: Condvar,
}

#[derive(Default)]
pub struct State {
    pub limits: Limits,
    pub is_closed: bool,
    /// Shutting it down ends the wait for a client.
    pub listener: Option<socket2::Socket>,
    units: Vec<Served>,
    /// Whether the port is open, and where it is or why not.
    health: Option<(bool, String)>,
    vacated: Option<Instant>,
}

struct Served {
    unit: Option<u8>,
    memory: Memory,
    host: DriverHost,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            clients: 16,
            frame: Duration::from_secs(2),
            idle: Duration::from_secs(120),
            allowed: None,
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => address.fmt(f),
            Self::Serial(line) => line.path.fmt(f),
        }
    }
}

impl Listening {
    pub fn at(location: &Location) -> Result<Arc<Self>, String> {
        let mut all = LISTENING.lock();
        all.retain(|own| own.strong_count() > 0);
        if let Some(open) =
            all.iter().filter_map(Weak::upgrade).find(|own| own.location == *location)
        {
            return Ok(open);
        }
        let site = Arc::<Site>::default();
        let (own, place) = (site.clone(), location.clone());
        let worker = Worker::spawn("modbus-server", move |pause| {
            loop {
                let outcome = match &place {
                    Location::Tcp(address) => tcp::serve(&own, *address),
                    Location::Serial(line) => rtu::serve(&own, line),
                };
                outcome.unwrap_or_else(|error| own.set_health(false, format!("{place}: {error}")));
                if !pause.sleep(RETRY) {
                    return;
                }
            }
        })?;
        let listening = Arc::new(Self { location: location.clone(), site, _worker: worker });
        all.push(Arc::downgrade(&listening));
        Ok(listening)
    }
}

impl Drop for Listening {
    fn drop(&mut self) {
        let mut state = self.site.state.lock();
        (state.is_closed, state.vacated) = (true, None);
        state.listener.iter().for_each(|own| _ = own.shutdown(Shutdown::Both));
        self.site.succeeded.notify_all();
    }
}

impl Served {
    fn report(&self, health: &Option<(bool, String)>) {
        if let Some((is_open, detail)) = health {
            self.memory.outputs().for_each(|point| self.host.set_good(point, *is_open));
            self.host.report(*is_open, detail);
        }
    }
}

impl Site {
    pub fn serve(
        &self,
        unit: Option<u8>,
        mut memory: Memory,
        host: DriverHost,
        limits: Limits,
    ) -> Result<(), String> {
        let mut state = self.state.lock();
        if state.units.iter().any(|own| own.unit.zip(unit).is_none_or(|(one, other)| one == other))
        {
            return Err("another driver serves this unit on this port".into());
        }
        memory.load(true, |point| host.output(point));
        let served = Served { unit, memory, host };
        served.report(&state.health);
        state.units.push(served);
        state.limits = limits;
        self.succeeded.notify_all();
        Ok(())
    }

    pub fn refresh(&self, unit: Option<u8>) {
        for Served { memory, host, .. } in
            self.state.lock().units.iter_mut().filter(|own| own.unit == unit)
        {
            memory.load(false, |point| host.output(point));
        }
    }

    pub fn withdraw(&self, unit: Option<u8>) {
        let mut state = self.state.lock();
        state.units.retain(|own| own.unit != unit);
        state.vacated = Some(Instant::now());
    }

    pub fn set_health(&self, is_open: bool, detail: String) {
        let mut state = self.state.lock();
        state.health = Some((is_open, detail));
        state.units.iter().for_each(|own| own.report(&state.health));
    }

    pub fn units(&self) -> Vec<u8> {
        self.state.lock().units.iter().filter_map(|own| own.unit).collect()
    }

    /// Appends the reply to a request that is not empty. Returns false if no driver serves the unit.
    pub fn answer(&self, unit: u8, pdu: &[u8], reply: &mut Vec<u8>) -> bool {
        let mut state = self.state.lock();
        loop {
            let State { units, health, .. } = &mut *state;
            if let Some(Served { memory, host, .. }) =
                units.iter_mut().find(|own| own.unit.is_none_or(|own| own == unit))
            {
                let mut has_written = false;
                request::answer(memory, pdu, reply, |point, value| {
                    host.set_input(point, value);
                    has_written = true;
                });
                health
                    .iter()
                    .filter(|_| has_written)
                    .for_each(|(is_open, detail)| host.report(*is_open, detail));
                return true;
            }
            let Some(end) =
                state.vacated.map(|own| own + SUCCESSION).filter(|end| Instant::now() < *end)
            else {
                return false;
            };
            self.succeeded.wait_until(&mut state, end);
        }
    }
}
