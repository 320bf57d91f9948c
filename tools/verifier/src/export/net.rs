//! A version as a GR-TNCES: a generalised reconfigurable timed net condition/event system, by the
//! eight rules of Guellouz's dissertation (4.4.1). `docs/export.md` tells how it is played.

use std::collections::BTreeSet;

use bumpless_compiler::code::CHART_VARIABLE;
use bumpless_model::{DataType, Nanos, ValueRef, rfb};
use indexmap::IndexMap;
use serde::Serialize;

use super::explored;
use super::reactions::{Behaviour, Reaction, observe};
use crate::checks::goal::{Goal, Target};
use crate::checks::questions::survey;
use crate::influence::network::{Cell, Entry, Id, Network};
use crate::influence::summary::Meaning;
use crate::language::formula::Formula;
use crate::language::inputs::Freedom;
use crate::model::environment::Stimulus;
use crate::model::stepper::Use;
use crate::model::{Model, Outline, Overlap};
use crate::search::Halt;
use crate::task::Task;

const FORMAT: u32 = 1;
/// An input that the environment sets has a transition from each value to each other.
const MAX_SET_VALUES: usize = 32;

/// All lists are by name.
#[derive(Default, Serialize)]
pub struct Net {
    pub format: u32,
    pub modules: IndexMap<String, Module>,
    pub places: IndexMap<String, Place>,
    pub transitions: IndexMap<String, Transition>,
    /// Rule 7: the connections between the blocks' modules.
    pub links: Vec<Link>,
}

#[derive(Default, Serialize)]
pub struct Module {
    /// The number of the rule that it comes from.
    pub rule: u8,
    pub kind: &'static str,
    pub parent: Option<String>,
    /// Of a block: the bytes of its state.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bytes: Option<usize>,
    /// Of the agent: the expressions for its reserves.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reserves: Option<Needs<Option<String>>>,
}

#[derive(Clone, Copy, Default, Serialize)]
pub struct Needs<T> {
    pub memory: T,
    pub energy: T,
}

#[derive(Serialize)]
pub struct Place {
    pub module: String,
    pub tokens: u32,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Firing {
    /// Along an event arc from another transition.
    #[default]
    Forced,
    /// Once, at the start.
    Start,
    /// While no event is queued.
    Idle,
    /// At any time, or after its `time_ns`.
    Free,
    /// When its event is the first in its resource's queue.
    Scheduled,
}

#[derive(Default, Serialize)]
pub struct Transition {
    pub module: String,
    pub firing: Firing,
    pub from: Vec<String>,
    pub to: Vec<String>,
    /// Condition arcs: places that must have a token, and keep it.
    pub conditions: Vec<String>,
    /// Event arcs: transitions that fire with it, in this order.
    pub forces: Vec<String>,
    /// It puts its event in the queue of this resource.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub queue: Option<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub overtakes: bool,
    /// The interval since the token came to the place `clock`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_ns: Option<[Nanos; 2]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clock: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub probability: Option<f64>,
    /// A second.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rate: Option<f64>,
    /// Rule 8: what it takes from the reserves, or gives back.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub needs: Option<Needs<f64>>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Link {
    pub kind: &'static str,
    pub from: String,
    pub to: String,
}

struct Builder<'a> {
    model: &'a Model<'a>,
    network: &'a Network,
    behaviour: &'a Behaviour,
    net: Net,
}

impl Builder<'_> {
    fn module(
        &mut self,
        name: &str,
        (rule, kind): (u8, &'static str),
        parent: Option<String>,
    ) -> &mut Module {
        self.net.modules.entry(name.to_owned()).or_insert(Module {
            rule,
            kind,
            parent,
            ..Module::default()
        })
    }

    fn resource(&mut self, block: Id) -> String {
        let name = self.model.subject.blueprint(block).name.clone();
        self.module(&name, (8, "resource"), None);
        name
    }

    fn block(&mut self, block: Id) -> String {
        let (node, resource) = (&self.network[block], self.resource(block));
        let kind = if node.code.variable(rfb::ACTIVE).is_some() {
            (1, "reconfigurable block")
        } else {
            (6, "block")
        };
        self.module(&node.path, kind, Some(resource)).bytes = Some(node.code.image.len());
        node.path.clone()
    }

    /// The module with a place for each value of a variable.
    fn data(&mut self, cell: Cell) -> String {
        let is_buffer = matches!(self.network.meaning(cell), Meaning::Buffer(_));
        let (name, parent) = (
            self.network.cell_name(cell) + if is_buffer { " (sent)" } else { "" },
            self.block(cell.0),
        );
        let Some((slot, _)) =
            self.network.slot(cell).filter(|_| !self.net.modules.contains_key(&name))
        else {
            return name;
        };
        let kind = match slot.name.as_str() {
            CHART_VARIABLE => (6, "chart"),
            rfb::ACTIVE => (4, "master"),
            own if own.ends_with(CHART_VARIABLE) && self.net.modules[&parent].rule == 1 => {
                (5, "slave")
            }
            _ => (3, "data"),
        };
        self.module(&name, kind, Some(parent));
        // A state that a run only passes through has its place too, though no token rests there.
        if let (DataType::Enum(own), true) = (&slot.data_type, kind.0 != 3) {
            for (_, number) in own.enumerators.iter().filter(|(own, _)| own != rfb::NONE) {
                self.place(
                    cell,
                    &ValueRef { data_type: &slot.data_type, bytes: &number.to_le_bytes() }
                        .to_string(),
                );
            }
        }
        name
    }

    fn place(&mut self, cell: Cell, value: &str) -> String {
        let (module, tokens) = (
            self.data(cell),
            u32::from(self.behaviour.initial.get(&cell).is_some_and(|own| own == value)),
        );
        let name = format!("{module} = {value}");
        self.net.places.entry(name.clone()).or_insert(Place { module, tokens });
        name
    }

    fn transition(&mut self, name: String, own: Transition) -> String {
        self.net.transitions.entry(name.clone()).or_insert(own);
        name
    }

    fn change(&mut self, cell: Cell, [from, to]: [&str; 2], firing: Firing) -> String {
        let (module, places) = (self.data(cell), [from, to].map(|own| vec![self.place(cell, own)]));
        let verb = if firing == Firing::Forced { "goes" } else { "is set" };
        let (name, [from, to]) = (format!("{module} {verb} from {from} to {to}"), places);
        self.transition(name, Transition { module, firing, from, to, ..Transition::default() })
    }

    /// Rule 2. Returns the place of an event input's pending occurrences, and its arrival.
    fn event(&mut self, entry: Entry) -> (String, String) {
        let (module, parent, queue) =
            (self.network.entry_name(entry), self.block(entry.0), Some(self.resource(entry.0)));
        let event = self.network[entry.0].code.signature.event_inputs.get(entry.1 as usize);
        let (pending, overtakes) =
            (format!("{module} is pending"), event.is_some_and(|own| own.reconfiguration));
        self.module(&module, (2, "event"), Some(parent));
        self.net
            .places
            .entry(pending.clone())
            .or_insert(Place { module: module.clone(), tokens: 0 });
        let (name, to) = (format!("{module} arrives"), vec![pending.clone()]);
        (
            pending,
            self.transition(
                name,
                Transition { module, to, queue, overtakes, ..Transition::default() },
            ),
        )
    }

    fn mode(&mut self, mode: usize) -> Option<String> {
        let agent = self.model.subject.system.agent.as_ref()?;
        let ([memory, energy], name) =
            (agent.reserves.clone(), format!("Mode = {}", agent.modes[mode].name));
        self.module("Mode", (8, "agent"), None).reserves = Some(Needs { memory, energy });
        let tokens = u32::from(mode == self.behaviour.first_mode);
        self.net.places.entry(name.clone()).or_insert(Place { module: "Mode".into(), tokens });
        Some(name)
    }

    fn add_modes(&mut self, (from, to): (usize, usize), own: &mut Transition) -> Option<()> {
        let (agent, [before, after]) =
            (self.model.subject.system.agent.as_ref()?, [from, to].map(|own| self.mode(own)));
        own.conditions.push(before.clone()?);
        let total = |mode, kind: usize| {
            agent.lineage(mode).map(|own| agent.modes[own].needs[kind]).sum::<f64>()
        };
        let needs = Some(Needs {
            memory: total(to, 0) - total(from, 0),
            energy: total(to, 1) - total(from, 1),
        });
        let name = format!("Mode goes from {} to {}", agent.modes[from].name, agent.modes[to].name);
        let change = Transition {
            module: "Mode".into(),
            from: vec![before?],
            to: vec![after?],
            needs,
            ..Transition::default()
        };
        own.forces.extend((from != to).then(|| self.transition(name, change)));
        Some(())
    }

    fn add_reaction(&mut self, number: usize, reaction: &Reaction) {
        let (network, subject, mut own) = (self.network, self.model.subject, Transition::default());
        let (block, title) = match reaction.cause {
            Use::Run(entry) => {
                (own.firing, own.from) = (Firing::Scheduled, vec![self.event(entry).0]);
                own.probability = self.model.environment.plan(entry).and_then(|own| own.arrival);
                (Some(entry.0), network.entry_name(entry))
            }
            Use::Expire(block) => {
                let armed =
                    network[block].code.variable("Armed").map(|own| network.variable(block, own));
                (own.firing, own.time_ns) = (Firing::Free, reaction.period.map(|own| [own; 2]));
                own.clock = armed.map(|own| self.place(own, "TRUE"));
                (Some(block), format!("{} expires", network[block].path))
            }
            Use::Emit(block, outlet) => {
                own.firing = Firing::Free;
                (Some(block), network.outlet_name((block, outlet)))
            }
            Use::Switch => {
                own.firing = Firing::Idle;
                (None, "the agent switches".into())
            }
        };
        own.module = block.map_or("Mode".into(), |own| self.block(own));
        own.conditions =
            reaction.before.iter().map(|(cell, value)| self.place(*cell, value)).collect();
        reaction.modes.into_iter().for_each(|modes| _ = self.add_modes(modes, &mut own));
        for (cell, value) in &reaction.choices {
            if let Some(Freedom::Tossed(chance)) = subject.data_inputs.get(cell) {
                own.probability = Some(
                    own.probability.unwrap_or(1.0)
                        * if value == "TRUE" { *chance } else { 1.0 - chance },
                );
            }
        }
        for (cell, value) in &reaction.after {
            own.forces.push(self.change(*cell, [&reaction.before[cell], value], Firing::Forced));
        }
        for outlet in block
            .into_iter()
            .flat_map(|block| reaction.outputs.iter().map(move |own| (block, *own)))
        {
            let (module, parent) = (network.outlet_name(outlet), Some(own.module.clone()));
            self.module(&module, (2, "event"), parent);
            own.forces.push(self.transition(
                format!("{module} occurs"),
                Transition { module, ..Transition::default() },
            ));
        }
        own.forces.extend(reaction.queued.iter().map(|entry| self.event(*entry).1));
        self.transition(format!("{title} #{number}"), own);
    }

    fn add_environment(&mut self) -> Result<(), Halt> {
        let (model, network) = (self.model, self.network);
        for source in &model.environment.sources {
            match &source.stimulus {
                Stimulus::Fire { entry, .. } => {
                    let (module, forces) = (network.entry_name(*entry), vec![self.event(*entry).1]);
                    let name = format!("{module} is fired");
                    self.transition(
                        name,
                        Transition {
                            module,
                            firing: Firing::Idle,
                            forces,
                            rate: source.rate,
                            ..Transition::default()
                        },
                    );
                }
                Stimulus::Set((cell, options)) if options.count() > MAX_SET_VALUES => {
                    return Err(Halt::Undecided(format!(
                        "{} has over {MAX_SET_VALUES} values",
                        network.cell_name(*cell)
                    )));
                }
                Stimulus::Set((cell, options)) => {
                    let literal = |at| {
                        network.slot(*cell).map(|(own, _)| {
                            ValueRef { data_type: &own.data_type, bytes: options.get(at) }
                                .to_string()
                        })
                    };
                    let values: BTreeSet<_> = (0..options.count()).filter_map(literal).collect();
                    let written =
                        self.behaviour.reactions.iter().filter_map(|own| own.after.get(cell));
                    for from in values.iter().chain(self.behaviour.initial.get(cell)).chain(written)
                    {
                        values
                            .iter()
                            .filter(|to| *to != from)
                            .for_each(|to| _ = self.change(*cell, [from, to], Firing::Idle));
                    }
                }
                Stimulus::Expire(_) | Stimulus::Emit { .. } => {}
            }
        }
        for (entry, chance) in model
            .cone
            .entries
            .iter()
            .filter_map(|own| Some((*own, model.environment.plan(*own)?.arrival?)))
        {
            let (module, from) = (network.entry_name(entry), vec![self.event(entry).0]);
            let name = format!("{module} is lost");
            self.transition(
                name,
                Transition {
                    module,
                    firing: Firing::Scheduled,
                    from,
                    probability: Some(1.0 - chance),
                    ..Transition::default()
                },
            );
        }
        Ok(())
    }

    fn finish(mut self) -> Result<Net, Halt> {
        let (behaviour, network, mut links) = (self.behaviour, self.network, BTreeSet::new());
        for &block in &self.model.cone.blocks {
            let to = self.block(block);
            let events = network[block].senders.iter().flatten().map(|(own, _)| ("event", *own));
            let data = network[block].sources.iter().flatten().map(|(own, _)| ("condition", *own));
            links.extend(events.chain(data).map(|(kind, own)| Link {
                kind,
                from: network[own].path.clone(),
                to: to.clone(),
            }));
        }
        behaviour.initial.iter().for_each(|(cell, value)| _ = self.place(*cell, value));
        let forces = behaviour.first_events.iter().map(|own| self.event(*own).1).collect();
        self.module("System", (7, "system"), None);
        self.transition(
            "start".into(),
            Transition {
                module: "System".into(),
                firing: Firing::Start,
                forces,
                ..Transition::default()
            },
        );
        self.mode(behaviour.first_mode);
        (1..).zip(&behaviour.reactions).for_each(|(number, own)| self.add_reaction(number, own));
        self.add_environment()?;
        links.retain(|own| self.net.modules.contains_key(&own.from));
        Ok(Net { format: FORMAT, links: links.into_iter().collect(), ..self.net })
    }
}

impl Task {
    /// The error says why there is no such net.
    pub fn to_net(&self) -> Result<Net, String> {
        let goal = |subject: &crate::subject::Subject| {
            let seeds = survey(subject, &subject.network.ids().collect::<Vec<_>>());
            Ok(Goal::new(Target::Logic(Formula::True), Vec::new(), seeds))
        };
        let adjust = |own: &mut Outline<'_>| {
            own.cone.transient.clear();
            own.style.overlap = Overlap::Never;
        };
        explored(self, goal, adjust, |leg, budget| {
            let (model, behaviour) = (leg.model, &observe(leg, budget)?);
            Builder { model, network: &model.subject.network, behaviour, net: Net::default() }
                .finish()
        })
    }
}
