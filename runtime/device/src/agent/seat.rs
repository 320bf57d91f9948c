//! One container's part in the agent. All but [`Seat::new`] is on the real-time path.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use bumpless_engine::service::Doorbell;
use bumpless_engine::{Container, Program, Step};
use bumpless_linker::Destination;
use bumpless_linker::probe::result_name;
use bumpless_model::Nanos;
use bumpless_model::command::{Reason, Refusal};
use bumpless_proof::Signal;

use super::board::{Gate, Phase};
use super::decision::PATIENCE;
use super::modes::inside;
use super::{Board, Conditions};
use crate::application::refusal;
use crate::locate::{Target, locate};
use crate::{Clock, codes};

/// No count of events, so that the terms are evaluated at the next chance.
const UNSEEN: u64 = u64::MAX;

pub(crate) struct Seat {
    pub board: Arc<Board>,
    index: usize,
    /// The address of each term's result, with its signal and mode.
    results: Vec<(usize, Signal, usize)>,
    /// To be taken on arriving in the first mode, if the second is entered on the way.
    triggers: Vec<(usize, usize, Step)>,
    vetoes: [u64; Signal::COUNT],
    /// The gathering at which it is counted in.
    arrived: Option<u16>,
    /// The container's count of events when it last evaluated its terms, and the time of that.
    seen: Option<(u64, Nanos)>,
    pub reminder: Option<Nanos>,
}

impl Seat {
    pub fn new(
        board: Arc<Board>,
        conditions: &Conditions,
        index: usize,
        program: &Program,
    ) -> Result<Self, Refusal> {
        let blueprint = program.blueprint();
        let result = |(number, term): (usize, &super::conditions::Term)| {
            let (probe, code) = blueprint.probe.map(|probe| (probe, program.code(probe)))?;
            let offset = code.variables[code.variable(&result_name(number))?].offset as usize;
            Some((program.instance(probe).start + offset, term.signal, term.mode))
        };
        let results = conditions.of_seat(index).enumerate().filter_map(result).collect();
        let mut triggers = Vec::new();
        for (target, mode) in (0..board.spec.modes.len())
            .flat_map(|target| board.spec.lineage(target).map(move |mode| (target, mode)))
        {
            for name in &board.spec.modes[mode].difference.trigger {
                let Some(pin) = inside(&blueprint.name, &name.text) else { continue };
                let at = locate(program, target, pin, &name.span)?;
                let Target::EventInput(entry) = at.target else {
                    return Err(refusal(
                        Reason::InvalidOperation,
                        codes::BAD_MODE,
                        &name.span,
                        format!("{name} is no event input"),
                        "a mode triggers event inputs",
                    ));
                };
                triggers.push((
                    target,
                    mode,
                    Step::TriggerInput(Destination { block: at.block, entry: entry as u32 }),
                ));
            }
        }
        triggers.sort_by_key(|(_, mode, _)| *mode);
        Ok(Self {
            board,
            index,
            results,
            triggers,
            vetoes: [u64::MAX; Signal::COUNT],
            arrived: None,
            seen: None,
            reminder: None,
        })
    }

    /// Something other than an event may have changed the container's variables.
    pub fn look_again(&mut self) {
        self.seen = self.seen.map(|(_, time)| (UNSEEN, time));
    }

    /// Called between two blocks. If `will_sleep`, nothing runs before the next call. Returns the
    /// modes from and to which the container has switched, if it has.
    pub fn attend(
        &mut self,
        container: &mut Container,
        clock: &Clock,
        will_sleep: bool,
    ) -> Option<(usize, usize)> {
        self.withdraw();
        if let Some(switched) = self.switch_if_open(container, clock) {
            return Some(switched);
        }
        if container.is_quiet() {
            container.set_time(clock.now());
        }
        let (now, events) = (container.now(), container.counters().events);
        let (seen, time) = *self.seen.get_or_insert((UNSEEN, now));
        // Within a chain, variables may be in a state that the application never means to show.
        let looks = container.is_quiet() || now - time >= PATIENCE;
        let mut has_news = looks && seen != events && self.post_terms(container);
        if looks {
            self.seen = Some((events, now));
        }
        let knows_fault =
            self.board.faults.load(SeqCst) & !self.board.lineages[container.mode()] != 0;
        if looks || container.has_claims() || knows_fault {
            has_news |= self.post_faults(container);
            if self.index == 0 {
                self.reminder = self.board.decide(now);
            } else if has_news {
                self.board.posts[0].bell.ring();
            }
            self.post_faults(container);
        }
        if container.is_quiet() {
            self.arrive();
            if !will_sleep {
                self.withdraw();
            }
        }
        self.switch_if_open(container, clock)
    }

    fn post_terms(&mut self, container: &mut Container) -> bool {
        container.evaluate_conditions();
        let mut vetoes = [0; Signal::COUNT];
        for (address, signal, mode) in &self.results {
            vetoes[*signal as usize] |= u64::from(container.memory()[*address] == 0) << mode;
        }
        let has_changed = std::mem::replace(&mut self.vetoes, vetoes) != vetoes;
        if has_changed {
            let post = &self.board.posts[self.index];
            post.vetoes.iter().zip(vetoes).for_each(|(posted, own)| posted.store(own, SeqCst));
            post.has_spoken.store(true, SeqCst);
        }
        has_changed
    }

    /// Passes on new faults, and tells the container for which ones the agent can still do something.
    fn post_faults(&mut self, container: &mut Container) -> bool {
        let board = &self.board;
        let (current, wanted) =
            (board.lineages[board.current()], board.lineages[board.wanted.load(SeqCst)]);
        let spent = if board.manual().is_some() {
            u64::MAX
        } else {
            current | board.faults.load(SeqCst) & !wanted
        };
        let (claimed, since) = container.exchange_claims(spent);
        if claimed != 0 {
            board.fault_time.store(since, SeqCst);
            board.faults.fetch_or(claimed, SeqCst);
        } else if board.faults.load(SeqCst) & !current == 0 {
            container.close_claims();
        }
        claimed != 0
    }

    fn arrive(&mut self) {
        let (board, seats) = (&self.board, self.board.posts.len() as u16);
        let is_safe = || self.vetoes[Signal::SafePoint as usize] & board.guarded.load(SeqCst) == 0;
        let arrival = |gate: Gate| {
            let phase = if gate.count + 1 == seats { Phase::Open } else { Phase::Gathering };
            (gate.phase == Phase::Gathering && is_safe()).then_some(Gate {
                phase,
                count: gate.count + 1,
                ..gate
            })
        };
        match board.update(arrival) {
            Some(Gate { phase: Phase::Open, .. }) => board.ring(Some(self.index)),
            gate => self.arrived = gate.map(|gate| gate.round),
        }
    }

    fn withdraw(&mut self) {
        if let Some(round) = self.arrived.take() {
            self.board.update(|gate| {
                ((gate.phase, gate.round) == (Phase::Gathering, round))
                    .then(|| Gate { count: gate.count - 1, ..gate })
            });
        }
    }

    fn switch_if_open(
        &mut self,
        container: &mut Container,
        clock: &Clock,
    ) -> Option<(usize, usize)> {
        let (board, from) = (&self.board, container.mode());
        let gate = board.gate();
        let to =
            Some(usize::from(gate.target)).filter(|to| gate.phase == Phase::Open && *to != from)?;
        container.set_time(clock.now());
        container.switch_mode(to);
        let entering = board.lineages[to] & !board.lineages[from];
        let due = self
            .triggers
            .iter()
            .filter(|(target, mode, _)| *target == to && entering >> mode & 1 == 1);
        due.for_each(|(.., step)| container.take_step(step));
        (self.arrived, self.seen) = (None, None);
        if board
            .update(|gate| Some(Gate { count: gate.count - 1, ..gate }))
            .is_some_and(|gate| gate.count == 0)
        {
            board.conclude((from, to), clock.now());
            board.ring(Some(self.index));
        }
        Some((from, to))
    }

    /// One of the seats tells the log of a switch.
    pub fn is_first(&self) -> bool {
        self.index == 0
    }
}
