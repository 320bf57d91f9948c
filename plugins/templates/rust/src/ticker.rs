//! A service block. It has threads of its own, and may wait.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use bumpless_plugin::{Service, ServiceHost, Time, Worker};

bumpless_plugin::interface! {
    pub struct Ticker {
        inputs { period: Time = "T#1s" }
        outputs { ticks: u64 }
    }
    pub enum In {
        SET { with: [period], emits: [CNF] },
    }
    pub enum Out {
        CNF {},
        TICK { with: [ticks], spontaneous: true },
    }
}

pub struct Running {
    host: ServiceHost<Ticker>,
    /// Dropping it ends the thread.
    _worker: Worker,
    variables: Arc<Mutex<Ticker>>,
}

impl Service for Running {
    type Variables = Ticker;

    fn open(variables: &Ticker, host: ServiceHost<Ticker>) -> Result<Self, String> {
        let variables = Arc::new(Mutex::new(*variables));
        let shared = variables.clone();
        let worker = host.spawn(move |host, pause| {
            let period = || shared.lock().unwrap().period.duration();
            while pause.sleep(period().max(Duration::from_millis(1))) {
                let mut own = shared.lock().unwrap();
                own.ticks += 1;
                host.emit(Out::TICK, &own);
            }
            Ok(())
        })?;
        Ok(Self { host, _worker: worker, variables })
    }

    fn request(&mut self, In::SET: In, variables: &Ticker) -> Result<(), String> {
        let mut own = self.variables.lock().unwrap();
        own.period = variables.period;
        self.host.emit(Out::CNF, &own);
        Ok(())
    }
}
