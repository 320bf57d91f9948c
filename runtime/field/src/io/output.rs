//! `QX`, `QB`, `QW`, `QD` and `QL`. [`super::claims`] has the rules for safe values.

use std::sync::Arc;

use bumpless_engine::service::{Block, Service, ServiceSpec};
use bumpless_model::Diagnostic;
use bumpless_model::command::RunState;

use super::binding::Binding;
use super::claims::{Claim, Claims};
use super::image::{Image, Quality};
use crate::pins::{self, Status};

pub struct Output {
    binding: Binding,
    data: usize,
    container: usize,
    state: RunState,
    /// It outlasts a stop, so that a block needs no new INIT after one.
    bound: Option<usize>,
    claim: Option<(usize, Claim)>,
}

impl Output {
    pub fn new(image: &Arc<Image>, spec: &ServiceSpec<'_>) -> Result<Self, Diagnostic> {
        let data = pins::variable(spec, "OUT")?;
        let binding = Binding::new(image, spec, Some(data), true)?;
        let point = binding.initial_point(spec);
        let container = image.number_of(spec.container);
        let mut output =
            Self { binding, data, container, state: RunState::Idle, bound: None, claim: None };
        output.hold(point, Claim::Candidate);
        Ok(output)
    }

    fn claims(&self, point: usize) -> &Claims {
        &self.binding.image.points[point].cell.claims
    }

    /// Takes the new claim before it gives up the old, so that there is no gap between them.
    fn hold(&mut self, point: Option<usize>, claim: Claim) {
        point.into_iter().for_each(|point| self.claims(point).add(claim));
        if let Some((point, claim)) =
            std::mem::replace(&mut self.claim, point.map(|own| (own, claim)))
        {
            self.binding.image.release(point, claim);
        }
    }

    fn bind(&mut self, point: Option<usize>) {
        self.bound = point;
        self.hold(point.filter(|_| self.state == RunState::Running), Claim::Driver);
    }
}

impl Service for Output {
    fn on_event(&mut self, input: usize, block: &mut dyn Block) {
        if input == self.binding.pins.init {
            let point = self.binding.initialise(block);
            return self.bind(point);
        }
        let is_enabled = block.flag(self.binding.pins.qi);
        if let Some((point, Claim::Heir)) = self.claim {
            // A swap sends no INIT, so an heir's first request takes up what it was left.
            let claims = self.claims(point);
            let is_left = claims.is_driven() && !claims.has(Claim::Driver);
            if is_left || !is_enabled {
                self.bind(is_enabled.then_some(point));
            }
        }
        let Some(point) = self.bound.filter(|_| is_enabled) else {
            return self.binding.decline(block);
        };
        self.binding.image.write(point, block.value(self.data).bits(), self.container);
        let is_bad = self.binding.image.points[point].quality() == Quality::Bad;
        let status = if is_bad { Status::BadQuality } else { Status::Ok };
        self.binding.pins.answer(block, self.binding.cnf, status);
    }

    fn on_state(&mut self, state: RunState, block: &mut dyn Block) {
        let before = std::mem::replace(&mut self.state, state);
        match state {
            RunState::Running if before == RunState::Idle => {
                let point = self.binding.point(block);
                self.hold(point, Claim::Heir);
                if !point.is_some_and(|point| self.binding.image.inherit(point)) {
                    self.bind(None);
                }
            }
            RunState::Running | RunState::Stopped => self.bind(self.bound),
            RunState::Killed => self.bind(None),
            RunState::Idle => {
                self.bound = None;
                self.hold(self.binding.point(block), Claim::Candidate);
            }
        }
    }

    fn on_takeover(&mut self, block: &mut dyn Block) {
        if self.state != RunState::Killed {
            self.bind(self.binding.shown(block));
        }
    }

    fn on_remove(&mut self, block: &mut dyn Block) {
        if let Some((point, claim)) = self.claim.take() {
            self.binding.image.bequeath(point, claim);
        }
        self.on_state(RunState::Idle, block);
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        self.bind(None);
    }
}
