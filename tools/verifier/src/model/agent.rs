//! The agent's decision, with times that count down. A container evaluates the conditions and
//! makes the switch as it does on a device.

use std::cmp::Reverse;

use bumpless_linker::probe::result_name;
use bumpless_model::agent::Claim;
use bumpless_model::{Nanos, members};
use bumpless_proof::{Agent, AgentState, Signal, Term};

use super::bench::Bench;
use crate::influence::network::Cell;
use crate::subject::Subject;

pub struct AgentRun<'a> {
    pub agent: &'a Agent,
    seats: Vec<usize>,
    /// Where each term's result is.
    results: Vec<(Cell, Term)>,
    /// By mode: it and its ancestors.
    lineages: Vec<u64>,
    pub mind: Mind,
}

/// The agent's part of a state.
#[derive(Clone, Default)]
pub struct Mind {
    pub state: AgentState,
    pub wanted: usize,
    /// Whether it is about to switch to the wanted mode.
    pub is_going: bool,
    /// Whether one of its times has run out since it last looked.
    pub is_reminded: bool,
    /// Whether a decision has come since it set out to switch. Endless ones must not put that off.
    pub has_heard: bool,
}

/// Of another agent's mode, or else of its nearest ancestor.
fn namesake(agent: &Agent, (old, mode): (&Agent, usize)) -> Option<usize> {
    old.lineage(mode).find_map(|own| agent.mode(&old.modes[own].name))
}

/// The mode in which an agent goes on from another's, or else begins.
pub fn mode_after(agent: &Agent, old: Option<(&Agent, usize)>) -> usize {
    let usual_child = |parent: &usize| {
        let usual = agent.modes.iter().enumerate().filter(|(_, own)| {
            let is_plain = !own.has_when && !own.has_faults && !own.is_coordinated;
            own.parent == Some(*parent) && is_plain && own.needs == [0.0; 2]
        });
        usual.min_by_key(|(_, own)| Reverse(own.priority)).map(|(mode, _)| mode)
    };
    std::iter::successors(Some(old.and_then(|old| namesake(agent, old)).unwrap_or(0)), usual_child)
        .last()
        .unwrap_or(0)
}

impl<'a> AgentRun<'a> {
    pub fn new(subject: &Subject, agent: &'a Agent) -> Self {
        let (mut seats, mut results) = (Vec::new(), Vec::new());
        for (seat, name) in agent.seats.iter().enumerate() {
            let Some(container) = subject.container(name) else { continue };
            seats.push(container);
            let probe = subject.system.containers[container]
                .probe
                .map(|own| subject.network.id(container, own));
            let terms = agent.terms.iter().filter(|own| own.seat == seat).enumerate();
            results.extend(terms.filter_map(|(number, term)| {
                let variable = subject.network[probe?].code.variable(&result_name(number))?;
                Some((subject.network.variable(probe?, variable), *term))
            }));
        }
        let lineages =
            (0..agent.modes.len()).map(|own| agent.lineage(own).map(|own| 1 << own).sum());
        let mut run =
            Self { agent, seats, results, lineages: lineages.collect(), mind: Mind::default() };
        run.restart();
        run
    }

    pub fn restart(&mut self) {
        self.take_over(None);
    }

    /// Keeps what another version's agent knows of the modes with the same names.
    pub fn take_over(&mut self, old: Option<(&Agent, &AgentState)>) {
        let mode = mode_after(self.agent, old.map(|(agent, state)| (agent, state.mode)));
        let agreed = old.and_then(|(agent, state)| namesake(self.agent, (agent, state.agreed)));
        let mut state = AgentState { mode, agreed: agreed.unwrap_or(0), ..AgentState::default() };
        for (index, own) in self.agent.modes.iter().enumerate() {
            let before =
                old.and_then(|(agent, state)| Some((state, agent.mode(&own.name)?, agent)));
            let had = |set: fn(&AgentState) -> u64| {
                before.map_or(0, |(state, at, _)| set(state) >> at & 1)
            };
            state.engaged |= (had(|own| own.engaged) & u64::from(own.has_when)) << index;
            state.faults |= (had(|own| own.faults) & u64::from(own.has_faults)) << index;
            // A time that the new version makes longer or shorter counts from the same moment.
            let delay = |(state, at, old): (&AgentState, usize, &Agent)| {
                Some((state.delays[at]? + own.delay - old.modes[at].delay).max(0))
            };
            let dwell = |(state, at, old): (&AgentState, usize, &Agent)| {
                let left = Some(state.dwells[at]).filter(|left| *left > 0)?;
                Some((left + own.dwell - old.modes[at].dwell).max(0))
            };
            state.delays.push(before.and_then(delay));
            state.dwells.push(before.and_then(dwell).unwrap_or(0));
        }
        self.mind = Mind { state, wanted: mode, ..Mind::default() };
    }

    /// On one container nothing comes between the decision and the switch.
    pub fn switches_at_once(&self) -> bool {
        self.seats.len() == 1
    }

    pub fn next_reminder(&self) -> Option<Nanos> {
        let AgentState { delays, dwells, .. } = &self.mind.state;
        delays.iter().flatten().chain(dwells).copied().filter(|left| *left > 0).min()
    }

    pub fn pass(&mut self, time: Nanos) {
        let AgentState { delays, dwells, .. } = &mut self.mind.state;
        for left in delays.iter_mut().flatten().chain(dwells).filter(|left| **left > 0) {
            *left = (*left - time).max(0);
            self.mind.is_reminded |= *left == 0;
        }
    }

    fn rank(&self, mode: usize) -> (Reverse<i32>, usize) {
        (Reverse(self.agent.modes[mode].priority), mode)
    }

    fn called_for(&mut self, when: u64, until: u64) -> u64 {
        let (state, mut always) = (&mut self.mind.state, 0);
        for (index, mode) in self.agent.modes.iter().enumerate() {
            let holds = mode.has_when && when >> index & 1 == 1;
            let ends = mode.has_until && until >> index & 1 == 1;
            state.delays[index] = holds.then(|| state.delays[index].unwrap_or(mode.delay));
            if state.delays[index] == Some(0) {
                state.engaged |= 1 << index;
            } else if !holds && (ends || !mode.has_until) {
                // A decision cannot wait for a dwell, so the request lasts that long instead.
                let dwells = (mode.is_coordinated || mode.is_protective) && state.dwells[index] > 0;
                state.engaged &= !(u64::from(!dwells) << index);
            }
            if ends && self.lineages[state.mode] >> index & 1 == 1 {
                state.faults &= !(1 << index);
            }
            always |= u64::from(!mode.has_when && !mode.has_faults) << index;
        }
        state.engaged | state.faults | always
    }

    /// `holding` is by signal. Returns whether the switch overtakes what is queued.
    fn decide(&mut self, holding: [u64; Signal::COUNT]) -> bool {
        let called =
            self.called_for(holding[Signal::When as usize], holding[Signal::Until as usize]);
        let (modes, state) = (&self.agent.modes, &self.mind.state);
        let current = self.lineages[state.mode];
        let open = called & (holding[Signal::Reserves as usize] | current);
        let class = |mode: usize| {
            let own = &modes[mode];
            let claim = Claim {
                is_open: open >> mode & 1 == 1,
                is_agreed: self.lineages[state.agreed] >> mode & 1 == 1,
                // A device by itself takes any mode as readily as a protective one.
                protects: own.is_protective || own.has_faults || self.agent.agreeable.is_empty(),
                is_coordinated: own.is_coordinated,
            };
            claim.class()
        };
        let best_child = |parent: &usize| {
            let children = (0..modes.len()).filter(|own| modes[*own].parent == Some(*parent));
            let ranked = children.filter_map(|own| Some((class(own)?, self.rank(own))));
            ranked.min().map(|(_, (_, mode))| mode)
        };
        let target = std::iter::successors(Some(0), best_child).last().unwrap_or(0);
        let (entering, leaving) =
            (self.lineages[target] & !current, current & !self.lineages[target]);
        let is_for_fault = entering & state.faults != 0;
        let protects = members(entering).any(|own| modes[own].is_protective);
        let guarded = if is_for_fault || protects { entering } else { entering | leaving };
        let outranks = match (members(entering).next(), members(leaving).next()) {
            (Some(new), Some(old)) => self.rank(new) < self.rank(old),
            (_, old) => old.is_none(),
        };
        let may_leave = outranks
            || is_for_fault
            || protects
            || members(entering | leaving).any(|own| modes[own].is_coordinated)
            || members(leaving).all(|own| state.dwells[own] == 0);
        let is_going = target != state.mode
            && may_leave
            && guarded & !holding[Signal::SafePoint as usize] == 0;
        (self.mind.wanted, self.mind.is_going, self.mind.is_reminded) = (target, is_going, false);
        self.mind.has_heard &= is_going;
        is_going && is_for_fault && members(guarded).all(|own| !modes[own].has_safe_point)
    }
}

impl Bench<'_> {
    fn decide(&mut self) -> bool {
        let mut holding = [u64::MAX; Signal::COUNT];
        for (cell, term) in self.agent.iter().flat_map(|own| &own.results) {
            let fails = self.value(*cell).is_some_and(|own| own.bits() == 0);
            holding[term.signal as usize] &= !(u64::from(fails) << term.mode);
        }
        let is_urgent = self.agent.as_mut().is_some_and(|own| own.decide(holding));
        self.cover_faults();
        is_urgent
    }

    /// Tells the containers for which faults the agent can do no more. Returns the modes that faults
    /// have called for.
    pub fn cover_faults(&mut self) -> u64 {
        let Some(run) = &self.agent else { return 0 };
        let Mind { state, wanted, .. } = &run.mind;
        let spent = run.lineages[state.mode] | state.faults & !run.lineages[*wanted];
        run.seats.iter().fold(0, |all, seat| all | self.containers[*seat].exchange_claims(spent).0)
    }

    pub(super) fn take_up_faults(&mut self) {
        let claimed = self.cover_faults();
        self.agent.iter_mut().for_each(|own| own.mind.state.faults |= claimed);
        if claimed != 0 && self.decide() {
            self.switch();
        }
    }

    /// What the agent does between chains.
    pub fn look(&mut self) {
        let Some(run) = &self.agent else { return };
        for seat in run.seats.clone() {
            self.containers[seat].evaluate_conditions();
            self.collect(seat);
        }
        self.decide();
    }

    /// Enters the wanted mode.
    pub fn switch(&mut self) {
        let Some(run) = &mut self.agent else { return };
        let (agent, to, state) = (run.agent, run.mind.wanted, &mut run.mind.state);
        let entering = run.lineages[to] & !run.lineages[state.mode];
        for (index, mode) in agent.modes.iter().enumerate() {
            let stays = run.lineages[to] >> index & 1 == 1;
            let left = if entering >> index & 1 == 1 { mode.dwell } else { state.dwells[index] };
            state.dwells[index] = if stays { left } else { 0 };
        }
        (state.mode, run.mind.is_going, run.mind.has_heard) = (to, false, false);
        let (seats, network) = (run.seats.clone(), &self.subject.network);
        seats.iter().for_each(|seat| self.containers[*seat].switch_mode(to));
        self.cover_faults();
        for pin in members(entering).flat_map(|own| &agent.modes[own].triggers) {
            let entry = network.owners(pin).filter(|(block, _)| self.is_present(*block)).find_map(
                |(block, name)| {
                    Some((block, network[block].code.signature.event_input(name)? as u32))
                },
            );
            entry.into_iter().for_each(|own| self.fire(own));
        }
        seats.into_iter().for_each(|seat| self.collect(seat));
    }
}
