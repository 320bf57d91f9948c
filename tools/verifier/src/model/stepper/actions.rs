//! What can happen in a state.

use bumpless_linker::Destination;
use bumpless_model::Nanos;
use bumpless_model::command::RunState;
use bumpless_model::verification::TraceAction;

use super::{Stepper, Use};
use crate::influence::network::{Id, Outlet};
use crate::language::formula::mark;
use crate::model::Timing;
use crate::model::agent::AgentRun;
use crate::model::environment::{Source, Stimulus};
use crate::model::layout::word;
use crate::search::Halt;
use crate::search::graph::Kind;

/// An input with more values is set in two steps, so that not each value has a step to each other.
const SET_AT_ONCE: usize = 4;

#[derive(Clone, Copy, Debug)]
pub enum Action {
    Run,
    Source(u32),
    Wait,
    Remind,
    /// A decision between devices, for this mode.
    Agree(usize),
    Switch,
    /// Blocks outside of the cone run, or come to an end.
    Background,
}

impl Stepper<'_> {
    /// Whether the agent has yet to notice that one of its times is over.
    pub(super) fn is_reminding(&self) -> bool {
        self.bench.agent.as_ref().is_some_and(|own| own.mind.is_reminded)
    }

    fn is_going(&self) -> bool {
        !self.model.style.freezes_agent
            && self.bench.agent.as_ref().is_some_and(|own| own.mind.is_going)
    }

    /// From the state that was loaded last, whatever the agent wants.
    pub fn force_switch(&mut self, mode: usize) -> Result<Kind, Halt> {
        self.restore();
        self.bench.agent.iter_mut().for_each(|own| own.mind.wanted = mode);
        self.perform(Action::Switch)
    }

    /// The armed timers, each with what is left of its time, and its period.
    fn armed(&self) -> impl Iterator<Item = (Id, Nanos, u64)> {
        self.model.layout.parts.iter().flat_map(move |part| {
            let own = &self.bench.containers[part.container];
            let (memory, is_running) = (own.memory(), own.state() == RunState::Running);
            part.timers.iter().filter(move |own| is_running && memory[own.armed] != 0).map(
                move |own| {
                    (
                        own.block,
                        (word(memory, own.due) as Nanos).saturating_sub(self.bench.now),
                        word(memory, own.period),
                    )
                },
            )
        })
    }

    /// Whether a service's latest events of an outlet have yet to run.
    fn is_delivering(&self, (block, outlet): Outlet) -> bool {
        let (node, own) = (&self.model.subject.network[block], self.bench.container_of(block));
        let edges = own.program().edges_from(own.mode(), node.index, outlet);
        self.queue.iter().filter(|(own, _)| *own == node.container).any(|(_, own)| {
            edges.contains(&own.edge)
                || own.urgency.and_then(|(_, chain)| chain?.origin) == Some(node.index)
        })
    }

    /// The events are pulled.
    fn is_enabled(&self, index: u32, source: &Source) -> bool {
        let (network, environment) = (&self.model.subject.network, self.model.environment);
        let (node, container) = (&network[source.block], self.bench.container_of(source.block));
        let is_involved = |(container, own): &(usize, bumpless_engine::Queued)| {
            let to = self.bench.containers[*container].program().destination(own.edge);
            environment.parts[network.id(*container, to.block) as usize] == source.part
        };
        let may_come = match self.queue.is_empty() {
            true => source.may_overlap || !self.notes.is_held,
            false => source.may_overlap && self.queue.iter().any(is_involved),
        };
        if !may_come || container.state() != RunState::Running || self.notes.spent.contains(&index)
        {
            return false;
        }
        let waiting = |edge: u32| {
            self.queue.iter().filter(|(at, own)| *at == node.container && own.edge == edge).count()
        };
        match &source.stimulus {
            Stimulus::Fire { .. } if self.queue.is_empty() => true,
            Stimulus::Fire { .. } if source.leeway.is_some() => {
                source.leeway.iter().flatten().all(|(outlet, most)| {
                    container
                        .program()
                        .edges_from(container.mode(), node.index, *outlet)
                        .all(|own| waiting(own) < *most as usize)
                })
            }
            Stimulus::Fire { entry, limit, .. } => {
                waiting(
                    container.program().edge_to(Destination { block: node.index, entry: entry.1 }),
                ) < *limit as usize
            }
            Stimulus::Set(_) => true,
            Stimulus::Expire(block) => {
                let is_due = |left: Nanos| left <= 0 || self.model.style.timing == Timing::Untimed;
                self.armed().any(|(own, left, _)| own == *block && is_due(left))
            }
            Stimulus::Emit { outlet, debt } => {
                let is_set = |own| {
                    self.bench
                        .value(network.variable(source.block, own))
                        .is_some_and(|own| own.bits() != 0)
                };
                let standard = node.summary.conduct.as_ref().and_then(|own| own.standard);
                let is_bound = || standard.is_none_or(|own| is_set(own.status));
                debt.map_or_else(is_bound, |own| self.notes.debts[own] > 0)
                    && self.bench.is_running(source.block)
                    && !self.is_delivering(*outlet)
            }
        }
    }

    #[inline]
    fn may_expire(&self) -> bool {
        let is_untimed = self.model.style.timing == Timing::Untimed;
        self.model.layout.has_timers && self.armed().any(|(_, left, _)| left <= 0 || is_untimed)
    }

    /// Whether all containers run, nothing is under way, and nothing is noted of the last step.
    pub(super) fn is_quiet(&self) -> bool {
        let runs = |own: &usize| self.bench.containers[*own].state() == RunState::Running;
        self.is_at_rest()
            && self.notes.troubles | self.notes.events == 0
            && self.notes.spent.is_empty()
            && self.bench.used.iter().all(runs)
            && !self.may_expire()
    }

    /// Whether the environment could act before the next event runs.
    #[inline]
    pub(super) fn is_open(&mut self) -> bool {
        let (style, environment) = (self.model.style, self.model.environment);
        let could_act = environment.may_interrupt || self.may_expire();
        if !could_act || style.timing == Timing::Stochastic {
            return false;
        }
        self.pull();
        let is_open =
            (0..).zip(&environment.sources).any(|(index, own)| self.is_enabled(index, own));
        self.push();
        is_open
    }

    pub(super) fn list_actions(&self, actions: &mut Vec<Action>) {
        let (style, sources) = (self.model.style, &self.model.environment.sources);
        let is_at_rest = self.is_at_rest();
        if self.notes.troubles >> mark::ENDLESS & 1 == 1 {
            return;
        } else if let Some(source) = self.notes.choosing.checked_sub(1) {
            return actions.push(Action::Source(source as u32));
        }
        let listens = |own: &&AgentRun<'_>| is_at_rest && !own.mind.has_heard;
        if let Some(run) = self.bench.agent.as_ref().filter(listens) {
            let others = run.agent.agreeable.iter().filter(|own| **own != run.mind.state.agreed);
            actions.extend(others.map(|own| Action::Agree(*own)));
        }
        if is_at_rest && self.is_going() {
            actions.push(Action::Switch);
            if self.bench.agent.as_ref().is_some_and(|own| own.switches_at_once()) {
                return;
            }
        }
        actions.extend((!self.queue.is_empty()).then_some(Action::Run));
        actions.extend(
            (self.notes.is_held || is_at_rest && style.has_background)
                .then_some(Action::Background),
        );
        let is_ticked = style.timing == Timing::Stochastic && !self.model.environment.is_restless;
        let enabled =
            (0..).zip(sources).filter(|(index, own)| !is_ticked && self.is_enabled(*index, own));
        actions.extend(enabled.map(|(index, _)| Action::Source(index)));
        actions.extend((is_at_rest && self.is_reminding()).then_some(Action::Remind));
        let may_wait = match style.timing {
            Timing::Timed => {
                !self.is_going()
                    && !self.is_reminding()
                    && self.armed().all(|(_, left, _)| left > 0)
            }
            Timing::Untimed => false,
            Timing::Stochastic => is_ticked,
        };
        actions.extend((is_at_rest && may_wait).then_some(Action::Wait));
    }

    pub(super) fn perform(&mut self, action: Action) -> Result<Kind, Halt> {
        if self.is_at_rest() {
            self.notes.events = 0;
        }
        let was_held = std::mem::replace(&mut self.notes.is_held, self.model.style.has_background);
        self.notes.troubles = 0;
        self.push();
        let kind = match action {
            Action::Run => Kind::RUN,
            Action::Source(index) => {
                self.notes.is_held |= was_held;
                if !self.stimulate(index) {
                    self.pull();
                    self.notes.is_held = was_held;
                    return Ok(Kind::OTHER);
                }
                Kind::source(index)
            }
            Action::Wait => self.wait(),
            Action::Remind => {
                self.record(|_| TraceAction::Remind);
                Kind::OTHER
            }
            Action::Agree(mode) => {
                self.agree(mode);
                Kind::OTHER
            }
            Action::Switch => {
                self.switch();
                Kind::OTHER
            }
            Action::Background => {
                self.notes.is_held = !was_held;
                Kind::OTHER
            }
        };
        if !matches!(action, Action::Wait) {
            self.bench.agent.iter_mut().for_each(|own| own.mind.is_reminded = false);
        }
        let first = match action {
            Action::Source(index) => Some(&self.model.environment.sources[index as usize])
                .filter(|own| own.leeway.is_some()),
            _ => None,
        };
        first.into_iter().for_each(|own| self.run_first(own.block));
        self.proceed(matches!(action, Action::Run))?;
        self.settle()?;
        Ok(kind)
    }

    /// In a Markov chain the agent takes no time.
    #[inline]
    pub(super) fn settle(&mut self) -> Result<(), Halt> {
        if self.model.style.timing != Timing::Stochastic {
            return Ok(());
        }
        for _ in 0..=bumpless_model::agent::MAX_MODES {
            if self.notes.troubles != 0 {
                let what = self.bench.describe_trouble().unwrap_or("a chain never ends".into());
                return Err(Halt::Undecided(what));
            } else if !self.is_going() {
                return Ok(());
            }
            self.switch();
            self.proceed(false)?;
        }
        Err(Halt::Undecided("the agent keeps switching".into()))
    }

    fn agree(&mut self, mode: usize) {
        let Some(AgentRun { agent, mind, .. }) = &mut self.bench.agent else { return };
        let agent = *agent;
        (mind.state.agreed, mind.has_heard) = (mode, true);
        self.record(|_| TraceAction::Agree { mode: agent.modes[mode].name.clone() });
    }

    fn switch(&mut self) {
        let name = |own: &Self| {
            own.bench.agent.as_ref().map(|own| own.agent.modes[own.mind.wanted].name.clone())
        };
        self.record(|own| TraceAction::Switch { mode: name(own).unwrap_or_default() });
        self.traced(Use::Switch, |own| own.switch());
        self.has_progressed = true;
    }

    fn wait(&mut self) -> Kind {
        let (model, clock) = (self.model, self.model.clock);
        let reminder = self.bench.agent.as_ref().and_then(|own| own.next_reminder());
        let next = self.armed().map(|(_, left, _)| left).chain(reminder).min();
        let ticks = model.environment.is_restless || model.style.always_ticks;
        let count = next
            .filter(|_| !ticks)
            .map_or(1, |own| (own / clock.tick).clamp(1, Kind::MAX_TICKS.into()));
        let for_ns = count * clock.tick;
        self.record(|_| TraceAction::Wait { for_ns });
        self.notes.is_held = false;
        // With nothing left to happen, the clock no longer tells states apart.
        if next.is_some() || ticks {
            self.bench.pass(for_ns);
        }
        if let Some(bound) =
            model.outline.watch.as_ref().and_then(|own| own.bound).filter(|_| self.notes.watch > 0)
        {
            let (late, is_for_ever) =
                ((bound / clock.tick) as u64 + 2, next.is_none() && !clock.is_absolute);
            self.notes.watch = if is_for_ever && !ticks {
                late
            } else {
                late.min(self.notes.watch + count as u64)
            };
        }
        if model.style.timing == Timing::Stochastic {
            self.bench.agent.iter_mut().for_each(|own| own.mind.is_reminded = false);
            // The engine releases first what was armed first.
            let mut due: Vec<_> = self.armed().filter(|(_, left, _)| *left <= 0).collect();
            due.sort_by_key(|(block, _, period)| (std::cmp::Reverse(*period), *block));
            due.into_iter().for_each(|(block, ..)| self.bench.expire(block));
        }
        Kind::time(count as u32)
    }

    fn spend(&mut self, index: u32) {
        let at = self.notes.spent.partition_point(|own| *own < index);
        self.notes.spent.insert(at, index);
    }

    /// Returns false if this was only the first half of the step.
    fn stimulate(&mut self, index: u32) -> bool {
        let (network, environment) = (&self.model.subject.network, self.model.environment);
        let source = &environment.sources[index as usize];
        match &source.stimulus {
            Stimulus::Fire { entry, overtakes, .. } => {
                self.record(|_| TraceAction::Fire { pin: network.entry_name(*entry) });
                self.picker.weight *= source.rate.unwrap_or(1.0);
                overtakes.then(|| self.spend(index));
                source.leeway.is_some().then(|| self.pull());
                self.bench.fire(*entry);
                self.push();
            }
            Stimulus::Set((cell, options))
                if options.count() > SET_AT_ONCE && self.notes.choosing == 0 =>
            {
                self.notes.choosing = u64::from(index) + 1;
                self.bench.write(*cell, options.get(0));
                return false;
            }
            Stimulus::Set(draw) => {
                self.notes.choosing = 0;
                self.record(|_| TraceAction::Set);
                self.draw(draw);
            }
            Stimulus::Expire(block) => {
                self.record(|_| TraceAction::Expire { timer: network[*block].path.clone() });
                (self.model.style.timing == Timing::Untimed).then(|| self.spend(index));
                self.traced(Use::Expire(*block), |own| own.expire(*block));
            }
            &Stimulus::Emit { outlet: (block, outlet), debt } => {
                self.record(|_| TraceAction::Emit {
                    pin: network.outlet_name((block, outlet)),
                    is_answer: debt.is_some(),
                });
                if let Some(debt) = debt {
                    let keeps_owing = self.notes.debts[debt] == 2 && self.picker.pick(2) == 1;
                    self.notes.debts[debt] -= u8::from(!keeps_owing);
                }
                let entry = (block, (network[block].code.entries.len() + outlet) as u32);
                environment.plan(entry).into_iter().for_each(|plan| _ = self.choose(entry, plan));
                self.traced(Use::Emit(block, outlet), |own| own.emit((block, outlet)));
            }
        }
        true
    }
}
