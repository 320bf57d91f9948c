//! The drivers `modbus-tcp-server` and `modbus-rtu-server`. Clients read the application's outputs,
//! and write its inputs.
//!
//! The framing is not that of `tokio-modbus`, whose servers have no timeouts and no limit on clients,
//! and on a line neither tell units apart nor answer an unknown function.

mod memory;
mod request;
mod rtu;
mod site;
mod tcp;

use std::ffi::CStr;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use bumpless_plugin::driver::{Driver, DriverConfig, DriverHost, Problem};

use self::memory::Memory;
use self::site::{Limits, Listening, Location, Site};
use crate::settings::{SERIAL_UNITS, Settings};

pub struct Server<const IS_SERIAL: bool> {
    location: Location,
    /// Without one, it answers for every unit.
    unit: Option<u8>,
    limits: Limits,
    memory: Option<Memory>,
    /// Kept until the drop, so that a successor finds the port open and the clients connected.
    listening: Option<Arc<Listening>>,
}

fn listening_address(text: &str) -> Option<SocketAddr> {
    let on_loopback = || text.parse().ok().map(|port| SocketAddr::from(([127, 0, 0, 1], port)));
    text.parse().ok().or_else(on_loopback)
}

impl<const IS_SERIAL: bool> Server<IS_SERIAL> {
    fn site(&self) -> Option<&Site> {
        self.listening.as_ref().map(|own| &*own.site)
    }
}

impl<const IS_SERIAL: bool> Driver for Server<IS_SERIAL> {
    const NAME: &'static CStr = if IS_SERIAL { c"modbus-rtu-server" } else { c"modbus-tcp-server" };

    fn new(config: &DriverConfig) -> Result<Self, Vec<Problem>> {
        let (mut own, mut limits) = (Settings::new(config), Limits::default());
        let (location, unit) = if IS_SERIAL {
            (Some(Location::Serial(own.line())), own.number("unit", SERIAL_UNITS).or(Some(1)))
        } else {
            let help = "write an IP address and a port, such as 0.0.0.0:502, or a port alone for 127.0.0.1";
            let address = own.required("address", help, listening_address);
            let addresses =
                |text: &str| text.split(',').map(|own| own.trim().parse::<IpAddr>().ok()).collect();
            limits = Limits {
                clients: own.number("clients", 1..=1000).unwrap_or(limits.clients),
                frame: own.duration("timeout").unwrap_or(limits.frame),
                idle: own.duration("idle").unwrap_or(limits.idle),
                allowed: own.get("allow", "list IP addresses, with commas between them", addresses),
            };
            (address.map(Location::Tcp), own.number("unit", 0..=255))
        };
        let order = own.order();
        let mut problems = own.problems();
        let memory = Some(Memory::new(&config.points, order, &mut problems));
        let location = location.filter(|_| problems.is_empty()).ok_or(problems)?;
        Ok(Self { location, unit, limits, memory, listening: None })
    }

    fn device(&self) -> Option<String> {
        Some(format!("{}, unit {:?}", self.location, self.unit))
    }

    /// It reports only when a client writes.
    fn patience(&self) -> Option<Duration> {
        None
    }

    fn start(&mut self, host: DriverHost) -> Result<(), String> {
        let memory = self.memory.take().ok_or("it was started before")?;
        let listening = Listening::at(&self.location)?;
        listening.site.serve(self.unit, memory, host, self.limits.clone())?;
        self.listening = Some(listening);
        Ok(())
    }

    fn outputs_changed(&mut self) {
        self.site().into_iter().for_each(|site| site.refresh(self.unit));
    }

    /// Nothing can be pushed to a client. It finds the connection closed.
    fn stop(&mut self, _: Duration) -> Result<(), String> {
        self.site().into_iter().for_each(|site| site.withdraw(self.unit));
        Ok(())
    }
}
