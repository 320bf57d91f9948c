//! Execution control charts (IEC 61499-1, 5.2.2).
//!
//! An entry follows the transitions from each state in straight-line code, and stores the state
//! only where the chart comes to rest. Where that code would grow too long or go round in a
//! circle, it hands over to one function that steps through the chart in a loop.

use std::rc::Rc;

use bumpless_model::Span;
use bumpless_model::block::{self, ChartAction};
use bumpless_model::st::{Expression, Name};

use super::build::{self, compare_with, convert, known, number, walk_expression};
use super::callable::Target;
use super::instance::Instance;
use super::names::Guard;
use super::{Lowered, Lowering};
use crate::code::{Flow, FlowState, FlowTransition};
use crate::ir::{Comparison, Expr, FunctionId, Label, Local, Scalar, Stmt};
use crate::problem;
use crate::signature::position;

/// The weight of the states that one entry may have in line.
const INLINE_WEIGHT: usize = 700;
/// Besides, of the light states that it enters first. So a large chart takes a usual step with one jump.
const FIRST_STEPS_WEIGHT: usize = 6000;
const LIGHT_STATE: usize = 100;
/// The states in a row that it may have in line.
const INLINE_DEPTH: usize = 8;
/// Up to this many resting states are told apart by comparing, which beats a jump table.
const COMPARED_STATES: usize = 3;
const MAX_STATES: usize = 4096;

#[derive(Clone, Copy)]
pub(super) enum Action {
    Run(FunctionId),
    Emit(usize),
}

pub(super) struct Chart<'c> {
    states: Vec<State<'c>>,
    flow: Flow,
    stepper: Option<FunctionId>,
    /// Of the variable that holds the state.
    offset: u32,
    supervision: Option<Supervision>,
}

/// What the master of an RFB adds to a slave's chart.
pub(super) struct Supervision {
    /// Follow the idle state's own actions.
    pub on_idle: Vec<Action>,
    /// Only while this holds may the chart leave its idle state without an event.
    pub may_go_on: Expr,
    /// By event input: runs when a transition that names it fires.
    pub on_taken: Rc<[Vec<Stmt>]>,
}

#[derive(Default)]
struct State<'c> {
    actions: Vec<Action>,
    exits: Vec<Exit<'c>>,
    /// Whether a transition always leads on from here.
    is_transient: bool,
}

#[derive(Clone, Copy)]
struct Exit<'c> {
    to: usize,
    event: Option<usize>,
    guard: Option<&'c Expression>,
}

/// One way through a chart that is being written out.
struct Walk<'w, 'c> {
    instance: &'w Rc<Instance>,
    chart: &'w mut Chart<'c>,
    /// What the state variable is known to hold.
    stored: Option<usize>,
    path: Vec<usize>,
    room: usize,
    room_for_first_steps: usize,
    /// In the stepper: the local that takes the next state, and where the step ends.
    stepping: Option<(Local, Label)>,
    end: Label,
}

impl Chart<'_> {
    pub fn flow(&self) -> Flow {
        self.flow.clone()
    }

    pub fn supervise(&mut self, supervision: Supervision) {
        if let (Some(idle), Flow::Chart { states, .. }) = (self.states.first_mut(), &mut self.flow)
        {
            idle.actions.extend(&supervision.on_idle);
            states[0].emits = emitted(&idle.actions);
        }
        self.supervision = Some(supervision);
    }

    pub fn is_transient(&self, state: usize) -> bool {
        self.states.get(state).is_some_and(|own| own.is_transient)
    }
}

pub(super) fn emitted(actions: &[Action]) -> Vec<usize> {
    actions
        .iter()
        .filter_map(|action| if let Action::Emit(outlet) = action { Some(*outlet) } else { None })
        .collect()
}

impl Lowering<'_> {
    pub(super) fn unknown<T>(&mut self, found: Option<T>, what: &str, name: &Name) -> Lowered<T> {
        found.ok_or_else(|| {
            self.report_at(
                problem::UNKNOWN_NAME,
                &name.span,
                format!("the block has no {what} {name}"),
            )
        })
    }

    pub(super) fn algorithm(&mut self, instance: &Rc<Instance>, index: usize) -> Lowered<Action> {
        let target = Target::Member(instance, &instance.algorithms()[index]);
        Ok(Action::Run(self.callee(target, Vec::new())?.function))
    }

    /// Reports every action that is wrong, and leaves it out.
    pub(super) fn actions(
        &mut self,
        instance: &Rc<Instance>,
        written: &[ChartAction],
    ) -> Vec<Action> {
        let mut actions = Vec::new();
        for ChartAction { algorithm, output } in written {
            if self
                .spend(
                    1 + (instance.algorithms().len() + instance.signature.event_outputs.len()) / 64,
                )
                .is_err()
            {
                break;
            }
            if let Some(name) = algorithm {
                let found = position(instance.algorithms(), &name.text, |own| &own.name.text);
                actions.extend(
                    self.unknown(found, "algorithm", name)
                        .and_then(|index| self.algorithm(instance, index)),
                );
            }
            if let Some(name) = output {
                let found = instance.signature.event_output(&name.text);
                actions.extend(self.unknown(found, "event output", name).map(Action::Emit));
            }
        }
        actions
    }

    pub(super) fn perform(&mut self, instance: &Instance, actions: &[Action]) -> Lowered<()> {
        actions.iter().try_for_each(|action| match *action {
            Action::Run(function) => self.invoke(function, Vec::new()).map(drop),
            Action::Emit(outlet) => self.emit(instance, outlet),
        })
    }

    pub(super) fn chart<'c>(
        &mut self,
        instance: &Rc<Instance>,
        written: &'c block::Chart,
        offset: u32,
    ) -> Lowered<Chart<'c>> {
        if written.states.len() > MAX_STATES {
            return self.fail(problem::TOO_LARGE, format!("a chart may have {MAX_STATES} states"));
        }
        self.require_distinct(written.states.iter().map(|state| &state.name));
        let (mut states, mut flow_states, mut transitions) = (Vec::new(), Vec::new(), Vec::new());
        for state in &written.states {
            let actions = self.actions(instance, &state.actions);
            flow_states.push(FlowState { name: state.name.text.clone(), emits: emitted(&actions) });
            states.push(State { actions, ..State::default() });
        }
        for transition in &written.transitions {
            self.spend(1 + states.len() / 64)?;
            let [from, to] = [&transition.from, &transition.to].map(|name| {
                self.unknown(
                    position(&written.states, &name.text, |own| &own.name.text),
                    "state",
                    name,
                )
            });
            let event = transition.event.as_ref().map(|name| {
                self.unknown(instance.signature.event_input(&name.text), "event input", name)
            });
            let (Ok(from), Ok(to), Ok(event)) = (from, to, event.transpose()) else { continue };
            let exit = Exit { to, event, guard: transition.guard.as_ref() };
            let Ok(ways) = self.ways(from, exit, &transition.span) else { continue };
            states[from].is_transient |=
                ways.iter().any(|way| way.event.is_none() && way.guard == Some(build::TRUE));
            states[from].exits.push(exit);
            transitions.extend(ways);
        }
        let flow = Flow::Chart { states: flow_states, transitions };
        Ok(Chart { states, flow, stepper: None, offset, supervision: None })
    }

    /// A transition as the verifier sees it: once for each event that its guard names.
    fn ways(&mut self, from: usize, exit: Exit<'_>, span: &Span) -> Lowered<Vec<FlowTransition>> {
        let way = |event, guard| FlowTransition {
            from,
            to: exit.to,
            event,
            guard,
            location: span.location(),
        };
        let (guard, mut named) = self.plain_guard(exit, exit.event)?;
        if exit.event.is_some() || named.is_empty() {
            return Ok(vec![way(exit.event, guard)]);
        }
        named.sort_unstable();
        named.dedup();
        let mut ways = Vec::new();
        for event in named {
            ways.push(way(Some(event), self.plain_guard(exit, Some(event))?.0));
        }
        // This one is tried on the named events too, when it may not hold.
        ways.extend((guard != Some(build::FALSE)).then(|| way(None, None)));
        Ok(ways)
    }

    /// The guard if it only reads variables, and the events that it names.
    fn plain_guard(
        &mut self,
        exit: Exit<'_>,
        event: Option<usize>,
    ) -> Lowered<(Option<Expr>, Vec<usize>)> {
        let (statements, lowered) = self.scoped(|this| this.nested(|this| this.guard(exit, event)));
        let (mut holds, named) = lowered?;
        let mut is_plain = statements.is_empty();
        walk_expression(&mut holds, &mut |part| {
            is_plain &=
                !matches!(part, Expr::Local(_) | Expr::Link(_) | Expr::Now | Expr::Calendar);
        });
        Ok((is_plain.then_some(holds), named))
    }

    fn guard(&mut self, exit: Exit<'_>, valid_event: Option<usize>) -> Lowered<(Expr, Vec<usize>)> {
        self.names.guard = Some(Guard { valid_event, named_events: Vec::new() });
        let holds = exit.guard.map_or(Ok(build::TRUE), |guard| self.truth(guard));
        let named = self.names.guard.take().map(|guard| guard.named_events);
        Ok((holds?, named.unwrap_or_default()))
    }

    pub(super) fn run_chart(
        &mut self,
        instance: &Rc<Instance>,
        chart: &mut Chart<'_>,
        event: usize,
    ) -> Lowered<()> {
        let current =
            self.snapshot(Scalar::I32, Expr::Load(Scalar::I32, Expr::This.into(), chart.offset));
        let (resting, transient): (Vec<_>, Vec<_>) =
            (0..chart.states.len()).partition(|state| !chart.states[*state].is_transient);
        let mut arms = vec![Vec::new(); chart.states.len()];
        let end = self.label();
        let mut walk = Walk {
            instance,
            chart,
            stored: None,
            path: Vec::new(),
            room: INLINE_WEIGHT,
            room_for_first_steps: FIRST_STEPS_WEIGHT,
            stepping: None,
            end,
        };
        // A chart is found in a transient state at its start, and after a change of its type.
        for &state in resting.iter().chain(&transient) {
            walk.stored = Some(state);
            let (arm, result) =
                self.scoped(|this| this.nested(|this| this.leave(&mut walk, state, Some(event))));
            arms[state] = result.map(|()| arm)?;
        }
        let compared = resting.iter().filter(|_| resting.len() <= COMPARED_STATES);
        let compared: Vec<_> =
            compared.map(|state| (*state, std::mem::take(&mut arms[*state]))).collect();
        let mut dispatch = Vec::new();
        if arms.iter().any(|arm| !arm.is_empty()) {
            dispatch.push(Stmt::Switch(convert(Scalar::I32, Scalar::U32, current.clone()), arms));
        }
        for (state, arm) in compared.into_iter().rev().filter(|(_, arm)| !arm.is_empty()) {
            let is_there =
                compare_with(Comparison::Equal, Scalar::I32, current.clone(), state as i128);
            dispatch = vec![Stmt::If(is_there, arm, dispatch)];
        }
        self.push(Stmt::Block(end, dispatch));
        Ok(())
    }

    /// Tries the transitions from a state, and rests there if none fires.
    fn leave(
        &mut self,
        walk: &mut Walk<'_, '_>,
        state: usize,
        event: Option<usize>,
    ) -> Lowered<()> {
        self.spend(1 + walk.chart.states[state].exits.len() / 16)?;
        for index in 0..walk.chart.states[state].exits.len() {
            let exit = walk.chart.states[state].exits[index];
            if exit.event.is_some() && exit.event != event {
                continue;
            }
            let (mut holds, named) = self.guard(exit, event)?;
            let mut on_taken = Vec::new();
            match (&walk.chart.supervision, event) {
                (Some(master), None) if state == 0 => {
                    holds = build::and(master.may_go_on.clone(), holds)
                }
                (Some(master), Some(own)) if exit.event == event || named.contains(&own) => {
                    on_taken.clone_from(&master.on_taken[own]);
                }
                _ => {}
            }
            let fire = |this: &mut Self, walk: &mut Walk<'_, '_>| {
                this.body.statements.extend(on_taken);
                this.enter(walk, exit.to)
            };
            match known(&holds) {
                Some(0) => {}
                Some(_) => return fire(self, walk),
                None => {
                    let (mut body, result) =
                        self.scoped(|this| this.nested(|this| fire(this, walk)));
                    body.push(Stmt::Break(walk.end));
                    self.branch(result.map(|()| holds)?, body, Vec::new());
                }
            }
        }
        if walk.stored != Some(state) {
            let offset = walk.chart.offset;
            self.push(Stmt::Store {
                scalar: Scalar::I32,
                address: Expr::This,
                offset,
                value: number(Scalar::I32, state as i128),
            });
            self.body.effects += 1;
        }
        Ok(())
    }

    fn enter(&mut self, walk: &mut Walk<'_, '_>, state: usize) -> Lowered<()> {
        let next = number(Scalar::U32, state as i128);
        if let Some((local, step)) = walk.stepping {
            self.body.statements.extend([Stmt::Set(local, next), Stmt::Break(step)]);
            return Ok(());
        }
        let State { actions, exits, .. } = &walk.chart.states[state];
        let actions = actions.clone();
        let weigh = |action: &Action| match *action {
            Action::Run(function) => self.call_weight(function),
            Action::Emit(outlet) => {
                10 + 16 * walk.instance.signature.event_outputs[outlet].with.len()
            }
        };
        let onward = exits.iter().filter(|exit| exit.event.is_none()).count();
        let weight = actions.iter().map(weigh).sum::<usize>() + 4 * onward;
        let is_first = walk.path.is_empty() && weight <= LIGHT_STATE.min(walk.room_for_first_steps);
        let room = if is_first { &mut walk.room_for_first_steps } else { &mut walk.room };
        if weight > *room || walk.path.len() >= INLINE_DEPTH || walk.path.contains(&state) {
            let stepper = self.stepper(walk.instance, walk.chart)?;
            return self.invoke(stepper, vec![next]).map(drop);
        }
        *room -= weight;
        walk.path.push(state);
        let result =
            self.perform(walk.instance, &actions).and_then(|()| self.leave(walk, state, None));
        walk.path.pop();
        result
    }

    /// The function that enters a state, and goes on until the chart rests.
    fn stepper(&mut self, instance: &Rc<Instance>, chart: &mut Chart<'_>) -> Lowered<FunctionId> {
        if let Some(known) = chart.stepper {
            return Ok(known);
        }
        let function = self.function(|this| {
            let (next, end, step) = (this.local(Scalar::U32), this.label(), this.label());
            let mut walk = Walk {
                instance,
                chart,
                stored: None,
                path: Vec::new(),
                room: 0,
                room_for_first_steps: 0,
                stepping: Some((next, step)),
                end,
            };
            let mut arms = Vec::new();
            for state in 0..walk.chart.states.len() {
                let actions = walk.chart.states[state].actions.clone();
                let (arm, result) = this.scoped(|this| {
                    this.nested(|this| {
                        this.perform(instance, &actions)
                            .and_then(|()| this.leave(&mut walk, state, None))
                    })
                });
                arms.push(result.map(|()| arm)?);
            }
            let one_step =
                Stmt::Block(step, vec![Stmt::Switch(Expr::Local(next), arms), Stmt::Break(end)]);
            let site = this.site();
            this.push(Stmt::Loop(end, vec![one_step, Stmt::Spend(site)]));
            Ok((1, None))
        })?;
        Ok(*chart.stepper.insert(function))
    }
}
