//! From a network to its chains.

use std::rc::Rc;

use bumpless_linker::Destination;
use bumpless_model::timing::{Arrivals, MAX_TIME};
use bumpless_model::{Diagnostic, Nanos};
use rustc_hash::FxHashMap;

use crate::chain::{Action, Chain, Message, Origin};
use crate::codes;
use crate::emissions::{self, Emissions};
use crate::network::Network;
use crate::services::{self, Kind};

/// The most actions and successors in all chains of one mode.
const MAX_SIZE: usize = 4_000_000;
/// What the engine makes of a timer's duration of zero or less.
const DEFAULT_DURATION: Nanos = 1_000_000;

/// A chain, with where its actions are in the network.
pub(crate) struct Derived {
    pub chain: Chain,
    pub block: u32,
    pub outlets: Vec<usize>,
    /// For each action after the release.
    pub inputs: Vec<Destination>,
}

pub(crate) struct Deriver<'a> {
    network: &'a Network<'a>,
    /// By type and entry.
    emissions: FxHashMap<u32, Rc<[Emissions]>>,
    room: usize,
    pub errors: Vec<Diagnostic>,
}

impl<'a> Deriver<'a> {
    pub fn new(network: &'a Network<'a>) -> Self {
        Self { network, emissions: FxHashMap::default(), room: MAX_SIZE, errors: Vec::new() }
    }

    fn report(&mut self, code: &str, block: u32, message: String, help: String) {
        let message = format!("in {}, {message}", self.network.blueprint.name);
        if self.errors.iter().all(|own| own.message != message) {
            let span = &self.network.block(block).span;
            self.errors.push(Diagnostic::error(code, span, message).help(help));
        }
    }

    /// One for each block with connected outputs that fire of their own accord, or that the project
    /// declares as sources. They are complete only if there are no errors.
    pub fn chains(&mut self) -> Vec<Derived> {
        let network = self.network;
        let chain = |block: u32| {
            let code = network.blueprint.code(block);
            let is_source = |output: &usize| {
                !network.block(block).outlets[*output].destinations.is_empty()
                    && (services::is_spontaneous(code, *output)
                        || network.sources.get(&network.output_name(block, *output)).is_some())
            };
            let outputs =
                0..code.service.as_ref().map_or(0, |_| code.signature.event_outputs.len());
            let outlets: Vec<_> = outputs.filter(is_source).collect();
            (!outlets.is_empty()).then(|| self.chain(block, outlets))?
        };
        network.blocks().filter_map(chain).collect()
    }

    fn chain(&mut self, block: u32, outlets: Vec<usize>) -> Option<Derived> {
        let network = self.network;
        let outputs: Vec<_> = outlets.iter().map(|own| network.output_name(block, *own)).collect();
        let (origin, arrivals) = self.arrivals(block, &outputs);
        let usual = network.blueprint.settings.timing?.deadline;
        let deadlines: Vec<_> =
            outlets.iter().map(|own| self.deadline_at(block, *own).unwrap_or(usual)).collect();
        let list = |outlet: &usize| network.block(block).outlets[*outlet].destinations.clone();
        let (mut chain, inputs) = self.follow(block, outlets.iter().map(list).collect())?;

        let deadline = deadlines.iter().copied().fold(MAX_TIME, Nanos::min);
        if deadlines.iter().any(|own| *own != deadline) {
            chain.handover = Some(chain.handover.map_or(deadline, |own| own.min(deadline)));
        }
        let is_own = |name: &str| outputs.iter().any(|own| own.eq_ignore_ascii_case(name));
        for bound in network.declared.bounds.iter().filter(|bound| is_own(&bound.name)) {
            let (input, time) = &bound.value;
            let actions = chain.actions[1..].iter_mut();
            for action in actions.filter(|own| own.name.eq_ignore_ascii_case(input)) {
                action.bound = Some(action.bound.map_or(*time, |own| own.min(*time)));
            }
        }
        let times = outputs.iter().filter_map(|own| network.execution.get(own));
        chain.actions[0].execution = times.reduce(|a, b| a.spanning(b)).unwrap_or_default();
        chain.actions[0].name = outputs.join(" | ");
        let place = network.block(block).span.location();
        let mut chain = Chain { outputs, origin, arrivals, deadline, place, ..chain };
        chain.work_back();
        Some(Derived { chain, block, outlets, inputs })
    }

    fn arrivals(&mut self, block: u32, outputs: &[String]) -> (Origin, Arrivals) {
        let (network, name) = (self.network, &outputs[0]);
        let code = network.blueprint.code(block);
        let declared = outputs.iter().filter_map(|own| network.sources.get(own));
        let mut arrivals = declared.min_by_key(|own| own.period).unwrap_or_default();
        let duration = code.signature.pin("DT").and_then(|pin| network.constant_time(block, pin));
        let duration =
            duration.map(|own| if own > 0 { own.min(MAX_TIME) } else { DEFAULT_DURATION });
        let origin = match services::kind(code) {
            Some(Kind::Cycle) => {
                // A period that is only declared does not bind the timer to a phase.
                arrivals.release.take_if(|_| duration.is_none());
                arrivals.period = duration.or(arrivals.period);
                Origin::Timer { can_stretch: duration.is_some() }
            }
            Some(Kind::Delay) => {
                arrivals.is_sporadic |= arrivals.period.is_none();
                arrivals.period = arrivals.period.max(duration);
                Origin::Timer { can_stretch: false }
            }
            _ => Origin::Service(network.channel(block, "subscribe").into_iter().collect()),
        };
        if arrivals.period.is_none() && !matches!(&origin, Origin::Service(own) if !own.is_empty())
        {
            self.report(
                codes::NO_ARRIVALS,
                block,
                format!("nothing tells how often {name} fires"),
                format!(
                    "add `sources: {{{name:?}: (gap: \"T#10ms\")}}` to the container's `timing`"
                ),
            );
        }
        (origin, arrivals)
    }

    /// The deadline of the chain that an outlet starts, if it has one of its own.
    fn deadline_at(&mut self, block: u32, outlet: usize) -> Option<Nanos> {
        let network = self.network;
        network.block(block).outlets[outlet].deadline.or_else(|| {
            let pin = network.blueprint.code(block).signature.event_outputs.get(outlet)?.deadline?;
            let time = network.constant_time(block, pin);
            if time.is_none() {
                let name = network.output_name(block, outlet);
                let help = "give its deadline pin a parameter instead of a connection".into();
                self.report(
                    codes::NO_ARRIVALS,
                    block,
                    format!("the deadline of {name} varies"),
                    help,
                );
            }
            time.filter(|time| *time > 0).map(|time| time.min(MAX_TIME))
        })
    }

    /// The chain of a release that queues one of these lists, and its actions' event inputs. Errors
    /// about the whole are reported at `block`.
    pub fn follow(
        &mut self,
        block: u32,
        lists: Vec<Vec<Destination>>,
    ) -> Option<(Chain, Vec<Destination>)> {
        let mut chain = Chain {
            outputs: Vec::new(),
            origin: Origin::Service(Vec::new()),
            place: None,
            arrivals: Arrivals::default(),
            deadline: 0,
            handover: None,
            has_exact_branches: true,
            actions: Vec::new(),
        };
        let (mut inputs, mut numbers) = (Vec::new(), FxHashMap::default());
        let mut next = Some((Action { passes: 1, ..Action::default() }, lists));
        while let Some((action, lists)) = next {
            let size = 1 + lists.iter().map(Vec::len).sum::<usize>();
            let Some(room) = self.room.checked_sub(size) else {
                let message =
                    format!("the chains have more than {MAX_SIZE} actions and successors");
                let help = "spread the application over several containers".into();
                self.report(codes::TOO_LARGE, block, message, help);
                return None;
            };
            self.room = room;
            let mut alternatives: Vec<Vec<u32>> = Vec::new();
            for list in lists {
                let number = |at: Destination| {
                    *numbers.entry(at).or_insert_with(|| {
                        inputs.push(at);
                        inputs.len() as u32
                    })
                };
                let list = list.into_iter().map(number).collect();
                alternatives.extend((!alternatives.contains(&list)).then_some(list));
            }
            chain.actions.push(Action { alternatives, ..action });
            next = inputs.get(chain.actions.len() - 1).map(|at| self.action(*at, &mut chain));
        }
        self.sort(chain, &inputs)
    }

    fn action(&mut self, at: Destination, chain: &mut Chain) -> (Action, Vec<Vec<Destination>>) {
        let network = self.network;
        let (block, code) = (network.block(at.block), network.blueprint.code(at.block));
        let name = network.input_name(at);
        let execution = network.execution_of(at).unwrap_or_else(|| {
            let typed = format!("{}.{}", code.type_name, network.blueprint.entry_name(at));
            let help = format!(
                "run `bumpless timing --measure`, or add `execution: {{{typed:?}: \"T#10us\"}}` to \
                 the container's `timing`; \"*\" stands for all others"
            );
            let message = format!("{typed} has no execution time");
            self.report(codes::NO_EXECUTION_TIME, at.block, message, help);
            Default::default()
        });
        let all = self.emissions.entry(block.code).or_insert_with(|| emissions::of(code).into());
        let is_connected = |outlet: &usize| !block.outlets[*outlet].destinations.is_empty();
        let (lists, passes) = match all[at.entry as usize].clone() {
            Emissions::OneOf(lists) => (lists, Some(1)),
            Emissions::SomeOf(once, looping) => {
                let loops = looping.iter().any(is_connected);
                chain.has_exact_branches &= !loops && !once.iter().any(is_connected);
                let passes = if loops { network.loops.get(&block.path) } else { Some(1) };
                (vec![[once, looping].concat()], passes)
            }
        };
        if passes.is_none() {
            let path = &block.path;
            let message = format!("the chart of {path} emits events in a loop");
            let help = format!("declare its most passes in `timing`: `loops: {{{path:?}: 10}}`");
            self.report(codes::UNBOUNDED_LOOP, at.block, message, help);
        }
        for outlet in lists.iter().flatten().filter(|own| is_connected(own)) {
            let own = self.deadline_at(at.block, *outlet);
            chain.handover = chain.handover.into_iter().chain(own).min();
        }
        let input = code.signature.event_inputs.get(at.entry as usize);
        let channel =
            input.filter(|own| own.name == "REQ").and(network.channel(at.block, "publish"));
        let action = Action {
            execution,
            is_reconfiguration: input.is_some_and(|own| own.reconfiguration),
            passes: passes.unwrap_or(1),
            repeats: network.loops.get(&name),
            sends: channel.map(|channel| Message { channel, bytes: services::message_size(code) }),
            name,
            ..Action::default()
        };
        let destinations = |list: Vec<usize>| {
            let all = list.into_iter().flat_map(|own| &block.outlets[own].destinations);
            all.copied().take(MAX_SIZE).collect()
        };
        (action, lists.into_iter().map(destinations).collect())
    }

    /// Puts predecessors first. What cannot be put so is behind a loop without a bound.
    fn sort(&mut self, chain: Chain, inputs: &[Destination]) -> Option<(Chain, Vec<Destination>)> {
        let actions = &chain.actions;
        let counts = |next: &usize| actions[*next].repeats.is_none();
        let mut waiting = vec![0usize; actions.len()];
        actions
            .iter()
            .flat_map(Action::successors)
            .filter(counts)
            .for_each(|own| waiting[own] += 1);
        let mut open: Vec<_> = (0..actions.len()).rev().filter(|own| waiting[*own] == 0).collect();
        let mut order = Vec::new();
        while let Some(index) = open.pop() {
            order.push(index);
            for next in actions[index].successors().filter(counts) {
                waiting[next] -= 1;
                open.extend((waiting[next] == 0).then_some(next));
            }
        }
        if let Some(stuck) = waiting.iter().position(|count| *count > 0) {
            let mut before = vec![0; actions.len()];
            for index in (0..actions.len()).filter(|own| waiting[*own] > 0) {
                actions[index].successors().for_each(|next| before[next] = index);
            }
            let on_loop = (0..actions.len()).fold(stuck, |own, _| before[own]);
            let name = &actions[on_loop].name;
            self.report(
                codes::UNBOUNDED_LOOP,
                inputs[on_loop - 1].block,
                format!("{name} is on an event loop without a bound"),
                format!(
                    "declare its most runs for one event in `timing`: `loops: {{{name:?}: 10}}`"
                ),
            );
            return None;
        }
        let mut places = vec![0; actions.len()];
        (0..).zip(&order).for_each(|(place, index)| places[*index] = place);
        let moved = |index: &usize| {
            let mut action = actions[*index].clone();
            action.alternatives.iter_mut().flatten().for_each(|own| *own = places[*own as usize]);
            action
        };
        let actions = order.iter().map(moved).collect();
        let inputs = order[1..].iter().map(|index| inputs[index - 1]).collect();
        Some((Chain { actions, ..chain }, inputs))
    }
}
