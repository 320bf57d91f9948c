//! The demo's plant: a tank with a pump and an open drain, behind a Modbus TCP server.
//!
//! Input register 0 is the level, and holding register 0 the pump's speed, both in hundredths of
//! a percent.

use std::future::{Ready, ready};
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use tokio_modbus::server::Service;
use tokio_modbus::server::tcp::Server;
use tokio_modbus::{ExceptionCode, Request, Response};

/// Percent of level a second: at full speed, and for each root of a percent that is in the tank.
const INFLOW: f64 = 30.0;
const OUTFLOW: f64 = 1.8;
const INITIAL_LEVEL: f64 = 40.0;
const TIME_STEP: f64 = 0.01;

struct Tank {
    level: f64,
    pump: u16,
    updated: Instant,
}

#[derive(Clone)]
struct Registers(Arc<Mutex<Tank>>);

/// Serves until it is dropped.
pub struct Plant {
    pub address: SocketAddr,
    registers: Registers,
    _runtime: tokio::runtime::Runtime,
}

impl Tank {
    fn catch_up(&mut self) {
        let now = Instant::now();
        // Long before a minute has passed, the level is at rest.
        let mut seconds = (now - std::mem::replace(&mut self.updated, now)).as_secs_f64().min(60.0);
        while seconds > 0.0 {
            let rate =
                INFLOW * f64::from(self.pump.min(10_000)) / 10_000.0 - OUTFLOW * self.level.sqrt();
            self.level = (self.level + rate * seconds.min(TIME_STEP)).clamp(0.0, 100.0);
            seconds -= TIME_STEP;
        }
    }
}

impl Service for Registers {
    type Request = Request<'static>;
    type Response = Response;
    type Exception = ExceptionCode;
    type Future = Ready<Result<Response, ExceptionCode>>;

    fn call(&self, request: Request<'static>) -> Self::Future {
        let mut tank = self.0.lock();
        tank.catch_up();
        ready(match request {
            Request::ReadInputRegisters(0, 1) => {
                Ok(Response::ReadInputRegisters(vec![(tank.level * 100.0).round() as u16]))
            }
            Request::ReadHoldingRegisters(0, 1) => {
                Ok(Response::ReadHoldingRegisters(vec![tank.pump]))
            }
            Request::WriteSingleRegister(0, speed) => {
                tank.pump = speed;
                Ok(Response::WriteSingleRegister(0, speed))
            }
            Request::WriteMultipleRegisters(0, speeds) if speeds.len() == 1 => {
                tank.pump = speeds[0];
                Ok(Response::WriteMultipleRegisters(0, 1))
            }
            Request::ReadInputRegisters(..)
            | Request::ReadHoldingRegisters(..)
            | Request::WriteSingleRegister(..)
            | Request::WriteMultipleRegisters(..) => Err(ExceptionCode::IllegalDataAddress),
            _ => Err(ExceptionCode::IllegalFunction),
        })
    }
}

impl Plant {
    pub fn start(address: &str) -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .thread_name("plant")
            .enable_io()
            .build()?;
        let listener = runtime.block_on(tokio::net::TcpListener::bind(address))?;
        let address = listener.local_addr()?;
        let registers = Registers(Arc::new(Mutex::new(Tank {
            level: INITIAL_LEVEL,
            pump: 0,
            updated: Instant::now(),
        })));
        let served = registers.clone();
        runtime.spawn(async move {
            let accept = |stream: tokio::net::TcpStream, _| {
                ready(stream.set_nodelay(true).map(|()| Some((served.clone(), stream))))
            };
            if let Err(error) = Server::new(listener).serve(&accept, drop).await {
                log::error!("the plant has stopped serving: {error}");
            }
        });
        Ok(Self { address, registers, _runtime: runtime })
    }

    /// In percent.
    pub fn pump_speed(&self) -> f64 {
        f64::from(self.registers.0.lock().pump) / 100.0
    }
}
