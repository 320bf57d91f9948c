//! What is asked of a version, and the goals that each question comes to.

use std::collections::BTreeMap;

use bumpless_compiler::code::CHART_VARIABLE;
use bumpless_compiler::ir::{Comparison, Scalar};
use bumpless_linker::Blueprint;
use bumpless_model::project::Settings;
use bumpless_model::verification::Origin;
use bumpless_model::{DataType, rfb};
use bumpless_proof::{Condition, Test};

use super::goal::{Goal, Target};
use crate::influence::conduct::is_restart;
use crate::influence::cone::Seeds;
use crate::influence::network::Id;
use crate::language::Property;
use crate::language::formula::{Advice, Atom, AtomTest, Claim, Formula, mark};
use crate::subject::Subject;

/// What a check that only warns may take, for each of its goals.
const ADVISORY_STATES: usize = 30_000;
const ADVISORY_BLOCKS: usize = 100;
/// No container's queue is shorter unless it says so.
const USUAL_QUEUE: u64 = 256;

#[derive(Clone, Copy)]
pub enum Question<'a> {
    HandledFaults,
    Faults,
    EndlessChains,
    Overflow,
    OneScenario,
    Advice(Advice),
    Property(&'a Property),
}

/// By a name that tells the same goal in another version.
pub type Goals = BTreeMap<String, Goal>;

impl Question<'_> {
    pub fn name(&self) -> &str {
        match self {
            Self::HandledFaults => "no fault that the application takes up",
            Self::Faults => "no fault",
            Self::EndlessChains => "no endless chain",
            Self::Overflow => "no queue overflow",
            Self::OneScenario => "one active scenario",
            Self::Advice(Advice::Deadlock) => "no deadlock",
            Self::Advice(Advice::DeadState) => "no dead state",
            Self::Advice(Advice::WaitingSwitch) => "no waiting switch",
            Self::Property(own) => &own.name,
        }
    }

    pub fn advice(&self) -> Option<Advice> {
        match self {
            Self::Advice(own) | Self::Property(Property { claim: Claim::BuiltIn(own), .. }) => {
                Some(*own)
            }
            _ => None,
        }
    }

    /// Whether it is worth a line in the report.
    pub fn applies(&self, subject: &Subject, origin: Origin) -> bool {
        let has_handler = |own: &std::sync::Arc<Blueprint>| {
            !own.fault_claims.is_empty()
                || (0..own.modes.len().max(1)).any(|mode| own.fault_handler_in(mode).is_some())
        };
        match self {
            Self::HandledFaults => subject.system.containers.iter().any(has_handler),
            Self::OneScenario | Self::Advice(Advice::WaitingSwitch) => {
                reconfigurable(subject).next().is_some()
            }
            Self::Property(Property { claim: Claim::BuiltIn(own), .. }) => {
                origin == Origin::Start || *own != Advice::DeadState
            }
            Self::Property(own) => Goal::of(own, subject, origin).is_some(),
            _ => true,
        }
    }

    /// Whether it is more than is worth trying unasked.
    pub fn is_too_large(&self, subject: &Subject) -> bool {
        matches!(self, Self::Advice(Advice::Deadlock | Advice::DeadState))
            && parts(subject).iter().any(|own| own.len() > ADVISORY_BLOCKS)
    }

    pub fn goals(&self, subject: &Subject, origin: Origin) -> Goals {
        let (network, plain) =
            (&subject.network, |target, seeds| Goal::new(target, Vec::new(), seeds));
        let named = |block: Id, goal| (network[block].path.clone(), goal);
        let mut goals: Goals = match (self, self.advice()) {
            (_, Some(Advice::WaitingSwitch)) => reconfigurable(subject)
                .filter_map(|own| Some(named(own, waiting_switch(subject, own)?)))
                .collect(),
            (_, Some(advice)) => {
                let target = if advice == Advice::Deadlock {
                    Target::NoDeadlock
                } else {
                    Target::NoDeadState
                };
                let all = parts(subject)
                    .into_iter()
                    .filter(|own| advice == Advice::DeadState || is_driven(subject, own));
                all.map(|own| named(own[0], plain(target.clone(), survey(subject, &own)))).collect()
            }
            (Self::Property(own), _) => {
                Goal::of(own, subject, origin).map(|own| (String::new(), own)).into_iter().collect()
            }
            (Self::OneScenario, _) => reconfigurable(subject)
                .filter_map(|own| Some(named(own, one_scenario(subject, own)?)))
                .collect(),
            (Self::EndlessChains, _) => {
                let (looping, mut all) =
                    (subject.bounds.looping(network), BTreeMap::<Id, Seeds>::new());
                let parts = network.parts(looping.iter().map(|own| own.0));
                looping
                    .into_iter()
                    .for_each(|own| _ = all.entry(parts[&own.0]).or_default().entries.insert(own));
                all.into_iter()
                    .map(|(block, seeds)| named(block, plain(Target::NoEndlessChain, seeds)))
                    .collect()
            }
            (Self::Overflow, _) => {
                let is_open =
                    |own: &Vec<Id>| subject.bounds.longest_queue(network, own, false).is_none();
                let all = parts(subject).into_iter().filter(is_open);
                all.map(|own| {
                    named(
                        own[0],
                        plain(Target::ShortQueue { is_joint: false }, events(subject, &own)),
                    )
                })
                .collect()
            }
            _ => {
                let trouble = Formula::Atom(if matches!(self, Self::Faults) {
                    mark::FAULT
                } else {
                    mark::HANDLED
                });
                let of_block = |block: Id| {
                    let entries = network.entries(block).filter(|(entry, own)| {
                        own.trap.is_some() && subject.bounds.paths.contains_key(entry)
                    });
                    let seeds = Seeds {
                        entries: entries.map(|(own, _)| own).collect(),
                        ..Seeds::default()
                    };
                    (!seeds.entries.is_empty())
                        .then(|| named(block, plain(Target::NoTrouble(trouble.clone()), seeds)))
                };
                network.ids().filter_map(of_block).collect()
            }
        };
        if matches!(self, Self::Advice(_) | Self::OneScenario) {
            goals.values_mut().for_each(|own| own.cap = ADVISORY_STATES);
        }
        goals
    }
}

/// The blocks, in parts that no connection joins.
fn parts(subject: &Subject) -> Vec<Vec<Id>> {
    let (leaders, mut all) =
        (subject.network.parts(subject.network.ids()), BTreeMap::<Id, Vec<Id>>::new());
    let probes: Vec<_> = subject.probes().collect();
    subject
        .network
        .ids()
        .filter(|own| !probes.contains(own))
        .for_each(|own| all.entry(leaders[&own]).or_default().push(own));
    all.into_values().collect()
}

/// Whether anything can happen to these blocks after the start.
fn is_driven(subject: &Subject, blocks: &[Id]) -> bool {
    let network = &subject.network;
    let entries = blocks
        .iter()
        .filter(|own| !is_restart(&network[**own].code))
        .flat_map(|own| network.entries(*own));
    entries.into_iter().any(|(entry, own)| {
        subject.event_inputs.contains_key(&entry)
            || network.unasked(entry).is_some() && !own.emits.is_empty()
    })
}

fn events(subject: &Subject, blocks: &[Id]) -> Seeds {
    let mut seeds = Seeds::default();
    blocks.iter().for_each(|own| seeds.add_events(&subject.network, *own));
    seeds
}

/// All events of some blocks, and the states of their charts.
pub fn survey(subject: &Subject, blocks: &[Id]) -> Seeds {
    let mut seeds = events(subject, blocks);
    for &block in blocks {
        let variables = subject.network[block].code.variables.iter().enumerate();
        let charts = variables
            .filter(|(_, own)| own.name.ends_with(CHART_VARIABLE) || own.name == rfb::ACTIVE);
        seeds.carried.extend(charts.map(|(own, _)| subject.network.variable(block, own)));
    }
    seeds
}

fn reconfigurable(subject: &Subject) -> impl Iterator<Item = Id> {
    subject.network.ids().filter(|own| subject.network[*own].code.variable(rfb::ACTIVE).is_some())
}

fn is(subject: &Subject, block: Id, variable: &str, number: i32) -> Option<Condition> {
    let place = subject
        .place(subject.network.variable(block, subject.network[block].code.variable(variable)?))?;
    Some(Condition::Test(place, Test::new(Scalar::I32, Comparison::Equal, number as u32 as u64)))
}

fn atom(condition: Condition) -> Vec<Atom> {
    vec![Atom { text: String::new(), test: AtomTest::Condition(condition) }]
}

/// Some scenario is active, and every other is idle.
fn one_scenario(subject: &Subject, block: Id) -> Option<Goal> {
    let code = &subject.network[block].code;
    let DataType::Enum(scenarios) = &code.variables[code.variable(rfb::ACTIVE)?].data_type else {
        return None;
    };
    let rule = |(name, number): &(String, i32)| {
        let is_active = is(subject, block, rfb::ACTIVE, *number)?;
        Some(match is(subject, block, &format!("{name}.{CHART_VARIABLE}"), 0) {
            Some(is_idle) => Condition::Any(vec![is_active, is_idle]),
            None => Condition::Not(is_active.into()),
        })
    };
    let condition = Condition::All(scenarios.enumerators.iter().map(rule).collect::<Option<_>>()?);
    Some(Goal::new(Target::Logic(Formula::Atom(0).always()), atom(condition), Seeds::default()))
}

/// A pending switch comes about, if the environment keeps doing all that it can.
fn waiting_switch(subject: &Subject, block: Id) -> Option<Goal> {
    let formula = (!Formula::Atom(0)).implies(Formula::Atom(0).eventually(None)).always();
    let goal = Goal::new(
        Target::Logic(formula),
        atom(is(subject, block, rfb::PENDING, 0)?),
        Seeds::default(),
    );
    Some(Goal { is_all_fair: true, ..goal }.with_fairness(subject))
}

/// For each container in which the parts' own longest queues add up to too much: a goal for all of
/// it. `measured` has those that the connections alone do not tell, by their first block.
pub fn crowded(subject: &Subject, measured: &BTreeMap<String, u64>) -> Goals {
    let (network, all) = (&subject.network, parts(subject));
    let (mut goals, self_starting) = (Goals::new(), subject.bounds.self_starting(network));
    // If free events wait for an empty queue, only one of the parts that have no others is busy.
    let takes_turns = |part: &&Vec<Id>| {
        subject.claims.between_chains && !part.iter().any(|own| self_starting.contains(own))
    };
    for (container, blueprint) in subject.system.containers.iter().enumerate() {
        let connections = blueprint
            .blocks
            .iter()
            .flat_map(|own| &own.outlets)
            .map(|own| own.destinations.len() as u64);
        let usual = USUAL_QUEUE.max(2 * connections.sum::<u64>()).min(Settings::MAX_QUEUE.into());
        let limit = blueprint.settings.queue.map_or(usual, u64::from);
        // An event that overtakes lets the next occurrence of its source get one step nearer.
        let slack = if subject.has_urgency[container] { 2 } else { 1 };
        let sum = |is_tight: bool| {
            let own = all.iter().filter(|own| network[own[0]].container == container);
            let longest = |own: &Vec<Id>| {
                let bound =
                    subject.bounds.longest_queue(network, own, is_tight).map(|own| slack * own);
                bound.or(measured.get(&network[own[0]].path).copied()).unwrap_or(limit + 1)
            };
            let (in_turns, at_once): (Vec<_>, Vec<_>) = own.partition(takes_turns);
            at_once.into_iter().map(longest).sum::<u64>()
                + in_turns.into_iter().map(longest).max().unwrap_or(0)
        };
        if sum(false) > limit && sum(!subject.has_urgency[container]) > limit {
            let seeds = events(subject, &network.blocks_of(container).collect::<Vec<_>>());
            goals.insert(
                blueprint.name.clone(),
                Goal::new(Target::ShortQueue { is_joint: true }, Vec::new(), seeds),
            );
        }
    }
    goals
}
