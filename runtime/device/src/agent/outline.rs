//! The agent as the verifier is told of it.

use std::sync::atomic::Ordering::SeqCst;

use bumpless_model::Nanos;
use bumpless_model::agent::{AgentSpec, ModeSpec};
use bumpless_proof::{Agent, AgentMode, AgentState, Term};

use super::board::NEVER;
use super::{Board, Conditions};

pub(crate) fn outline(spec: &AgentSpec, conditions: &Conditions) -> Agent {
    let mode = |own: &ModeSpec| AgentMode {
        name: own.name.text.clone(),
        parent: own.parent,
        priority: own.priority,
        has_when: own.when.is_some(),
        has_until: own.until.is_some(),
        has_faults: !own.faults.is_empty(),
        has_safe_point: own.safe_point.is_some(),
        is_protective: own.is_protective,
        is_coordinated: own.is_coordinated,
        delay: own.delay,
        dwell: own.dwell,
        needs: [own.memory, own.energy],
        triggers: own.difference.trigger.iter().map(|own| own.text.clone()).collect(),
    };
    let term =
        |own: &super::conditions::Term| Term { seat: own.seat, mode: own.mode, signal: own.signal };
    Agent {
        modes: spec.modes.iter().map(mode).collect(),
        agreeable: (0..spec.modes.len())
            .filter(|mode| spec.rows.iter().any(|row| row.mode == *mode))
            .collect(),
        seats: conditions.seats.clone(),
        terms: conditions.terms.iter().map(term).collect(),
        reserves: [&spec.memory_reserve, &spec.energy_reserve]
            .map(|own| Some(own.as_ref()?.text.clone())),
    }
}

impl Board {
    pub fn state(&self, now: Nanos) -> AgentState {
        let (mode, modes) = (self.current(), self.spec.modes.iter().enumerate());
        let left = |since: Nanos, time: Nanos| {
            (since != NEVER).then(|| since.saturating_add(time).saturating_sub(now).max(0))
        };
        let dwell = |(at, own): (usize, &ModeSpec)| {
            left(self.entered[at].load(SeqCst), own.dwell)
                .filter(|_| self.lineages[mode] >> at & 1 == 1)
        };
        AgentState {
            mode,
            agreed: self.agreed(),
            engaged: self.engaged.load(SeqCst),
            faults: self.faults.load(SeqCst),
            delays: modes
                .clone()
                .map(|(at, own)| left(self.holding_since[at].load(SeqCst), own.delay))
                .collect(),
            dwells: modes.map(|own| dwell(own).unwrap_or(0)).collect(),
        }
    }
}
