//! `QX`, `QW`, `Q_REAL` and their kin. [`super::claims`] has the rules for safe values.

use std::sync::Arc;

use bumpless_engine::service::{Block, Service, ServiceSpec};
use bumpless_model::Diagnostic;
use bumpless_model::command::RunState;

use super::binding::Binding;
use super::claims::Claim;
use super::conversion::is_finite;
use super::image::Image;
use super::point::{Point, Quality, Table};
use crate::pins::{self, Status};

pub struct Output {
    data: usize,
    container: usize,
    state: RunState,
    /// It outlasts a stop, so that a block needs no new INIT after one.
    bound: Option<Arc<Point>>,
    claim: Option<(Arc<Point>, Claim)>,
    binding: Binding,
}

impl Output {
    pub fn new(
        image: &Arc<Image>,
        table: &Arc<Table>,
        spec: &ServiceSpec<'_>,
    ) -> Result<Self, Diagnostic> {
        let data = pins::variable(spec, "OUT")?;
        let binding = Binding::new(image, table, spec, true)?;
        let (point, container) = (binding.point(0), image.number_of(spec.container));
        let mut output =
            Self { binding, data, container, state: RunState::Idle, bound: None, claim: None };
        output.hold(point, Claim::Candidate);
        Ok(output)
    }

    /// Takes the new claim before it gives up the old, so that there is no gap between them.
    fn hold(&mut self, point: Option<Arc<Point>>, claim: Claim) {
        point.iter().for_each(|point| point.claims.add(claim));
        if let Some((point, claim)) =
            std::mem::replace(&mut self.claim, point.map(|own| (own, claim)))
        {
            self.binding.image.release(&point, claim);
        }
    }

    fn bind(&mut self, point: Option<Arc<Point>>) {
        self.hold(point.clone().filter(|_| self.state == RunState::Running), Claim::Driver);
        self.bound = point;
    }

    fn named(&mut self, block: &dyn Block) -> Option<Arc<Point>> {
        self.binding.is_outdated(block);
        self.binding.point(0)
    }

    fn follow_swaps(&mut self, block: &dyn Block) {
        if self.bound.is_some() && self.binding.is_outdated(block) {
            self.bind(self.binding.point(0));
        }
    }
}

impl Service for Output {
    fn on_event(&mut self, input: usize, block: &mut dyn Block) {
        if input == self.binding.pins.init {
            let is_bound = self.binding.initialise(block);
            return self.bind(self.binding.point(0).filter(|_| is_bound));
        }
        let is_enabled = block.flag(self.binding.pins.qi);
        if let Some((point, Claim::Heir)) = &self.claim {
            // A swap sends no INIT, so an heir's first request takes up what it was left.
            let is_left = point.claims.is_driven() && !point.claims.has(Claim::Driver);
            if is_left || !is_enabled {
                self.bind(is_enabled.then(|| point.clone()));
            }
        }
        self.follow_swaps(block);
        let Some(point) = self.bound.as_ref().filter(|_| is_enabled) else {
            return self.binding.decline(block);
        };
        let value = block.value(self.data).bits();
        self.binding.image.write(point, value, self.container);
        let is_finite = is_finite(point.data_type, value);
        if !is_finite {
            block.notice("an output is infinite or undefined, so it has its safe value");
        }
        let is_good = is_finite && point.shown.quality() != Quality::Bad;
        self.binding.pins.answer(
            block,
            self.binding.cnf,
            if is_good { Status::Ok } else { Status::BadQuality },
        );
    }

    fn on_wake(&mut self, block: &mut dyn Block) -> bool {
        self.follow_swaps(block);
        false
    }

    fn on_state(&mut self, state: RunState, block: &mut dyn Block) {
        let before = std::mem::replace(&mut self.state, state);
        match state {
            RunState::Running if before == RunState::Idle => {
                let point = self.named(block);
                self.hold(point.clone(), Claim::Heir);
                if !point.is_some_and(|point| self.binding.image.inherit(&point)) {
                    self.bind(None);
                }
            }
            RunState::Running | RunState::Stopped => self.bind(self.bound.clone()),
            RunState::Killed => self.bind(None),
            RunState::Idle => {
                self.bound = None;
                let point = self.named(block);
                self.hold(point, Claim::Candidate);
            }
        }
    }

    fn on_takeover(&mut self, block: &mut dyn Block) {
        if self.state != RunState::Killed {
            let is_bound = self.binding.was_bound(block);
            self.bind(self.binding.point(0).filter(|_| is_bound));
        }
    }

    fn on_remove(&mut self, block: &mut dyn Block) {
        if let Some((point, claim)) = self.claim.take() {
            self.binding.image.bequeath(&point, claim);
        }
        self.on_state(RunState::Idle, block);
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        self.bind(None);
    }
}
