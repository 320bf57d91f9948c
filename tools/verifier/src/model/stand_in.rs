//! Takes the place of every service that would reach outside. It emits what it has been told to;
//! the values of its outputs are put into the memory beforehand.

use std::sync::Arc;

use bumpless_engine::service::{Block, Doorbell, Provider, Service, ServiceSpec};
use bumpless_engine::{Preparation, Program, Rules};
use bumpless_linker::Blueprint;
use bumpless_model::Diagnostic;
use bumpless_services::{Mode, Services};
use parking_lot::Mutex;

use crate::influence::conduct::Conduct;

/// The event outputs that the next service to be called is to emit, beyond those that it must.
#[derive(Default)]
pub struct Desk(pub Mutex<Vec<usize>>);

struct StandIns(Arc<Desk>);

struct StandIn {
    conduct: Conduct,
    desk: Arc<Desk>,
}

struct Silent;

/// What the engine needs to make a container's services.
pub struct Supplies {
    pub desk: Arc<Desk>,
    providers: [Arc<dyn Provider>; 2],
    doorbell: Arc<dyn Doorbell>,
}

impl Default for Supplies {
    fn default() -> Self {
        let desk = Arc::<Desk>::default();
        let providers: [Arc<dyn Provider>; 2] =
            [Arc::new(StandIns(desk.clone())), Arc::new(Services::new(Mode::Simulated))];
        Self { desk, providers, doorbell: Arc::new(Silent) }
    }
}

impl Supplies {
    pub fn preparation<'a>(
        &'a self,
        running: &'a Arc<Program>,
        blueprint: &Arc<Blueprint>,
        rules: Rules<'a>,
    ) -> Preparation<'a> {
        let (providers, doorbell) = (&self.providers, &self.doorbell);
        Preparation { running, blueprint: blueprint.clone(), providers, doorbell, rules }
    }
}

impl Doorbell for Silent {
    fn ring(&self) {}
}

impl Provider for StandIns {
    fn create(&self, spec: &ServiceSpec<'_>) -> Option<Result<Box<dyn Service>, Diagnostic>> {
        let conduct = Conduct::of(spec.code).filter(|own| !own.is_pure)?;
        Some(Ok(Box::new(StandIn { conduct, desk: self.0.clone() })))
    }
}

impl StandIn {
    fn emit(&self, always: &[usize], block: &mut dyn Block) {
        let mut outlets = self.desk.0.lock();
        outlets.extend(always);
        outlets.sort_unstable();
        let is_off = |pins: &_| !outlets.is_empty() && !block.flag(*pins);
        if let Some(pins) = self.conduct.standard.filter(|own| is_off(&own.qi)) {
            block.set_bits(pins.qo, 0);
        }
        outlets.drain(..).for_each(|own| block.emit(own));
    }
}

impl Service for StandIn {
    fn on_event(&mut self, input: usize, block: &mut dyn Block) {
        if let Some(pins) = self.conduct.standard.filter(|own| own.init == input) {
            let status = if block.flag(pins.qi) { "OK" } else { "" };
            block.set_text(pins.status, status);
        }
        self.emit(&self.conduct.replies[input].always, block);
    }

    fn on_wake(&mut self, block: &mut dyn Block) -> bool {
        self.emit(&[], block);
        false
    }
}
