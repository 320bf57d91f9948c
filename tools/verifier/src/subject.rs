//! One version of a device, with what is known about it before any search.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use bumpless_engine::Program;
use bumpless_linker::Blueprint;
use bumpless_proof::{Condition, Order, Place, System, Transition};
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use crate::influence::bounds::Bounds;
use crate::influence::cone::Seeds;
use crate::influence::network::{Cell, Entry, Id, Network, wirings};
use crate::language::Claims;
use crate::language::formula::{Atom, AtomTest, Tap};
use crate::language::inputs::Freedom;
use crate::model::bench::Prototype;
use crate::search::Halt;

/// A version as it is sent to the verifier's process.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Stage {
    pub system: System,
    pub claims: Claims,
    /// The commit that brings it.
    pub arrival: Transition,
    /// What that commit waits for, with its text.
    pub safe_point: Option<(String, Condition)>,
}

pub struct Subject {
    pub system: System,
    pub claims: Claims,
    pub arrival: Transition,
    pub network: Network,
    pub bounds: Bounds,
    pub event_inputs: BTreeMap<Entry, Freedom>,
    pub data_inputs: BTreeMap<Cell, Freedom>,
    /// The entries that can get an event from no block.
    pub triggered: FxHashSet<Entry>,
    /// The blocks that the agent fires an event of.
    pub mode_triggers: FxHashSet<Id>,
    /// By container: whether any event may overtake another.
    pub has_urgency: Vec<bool>,
    /// By container. Only those that a search needs are compiled.
    prototypes: Vec<OnceLock<Result<Prototype, Halt>>>,
}

pub fn is_plant(system: &System, container: &str, block: &str) -> bool {
    let path = format!("{container}.{block}.");
    system.plant.iter().any(|own| path.strip_prefix(own).is_some_and(|rest| rest.starts_with('.')))
}

fn has_urgency(blueprint: &Blueprint) -> bool {
    let is_urgent = |block: u32| {
        let signature = &blueprint.code(block).signature;
        signature.event_inputs.iter().any(|own| own.reconfiguration)
            || signature.event_outputs.iter().any(|own| own.deadline.is_some())
            || wirings(blueprint, block)
                .iter()
                .flat_map(|own| &own.outlets)
                .any(|own| own.deadline.is_some())
    };
    blueprint.settings.timing.is_some()
        || (0..blueprint.modes.len().max(1)).any(|mode| blueprint.fault_handler_in(mode).is_some())
        || (0..blueprint.blocks.len() as u32).any(is_urgent)
}

/// The entries that a commit, a switch of mode or a fault may send an event to.
fn kicked(
    system: &System,
    network: &Network,
    arrival: &Transition,
    is_inherited: bool,
) -> Vec<Entry> {
    let mut entries = Vec::new();
    for (container, blueprint) in system.containers.iter().enumerate() {
        let mut own = FxHashSet::default();
        for mode in 0..blueprint.modes.len().max(1) {
            own.extend(blueprint.fault_handler_in(mode));
            if is_inherited || !blueprint.modes.is_empty() {
                own.extend(blueprint.initialisers(mode).map(|(_, to)| to));
            }
        }
        entries.extend(own.iter().map(|to| (network.id(container, to.block), to.entry)));
        entries.extend(blueprint.probe.map(|own| (network.id(container, own), 0)));
    }
    for (container, order) in &arrival.orders {
        match order {
            Order::TriggerInput(block, entry) => {
                entries.extend(network.blocks(container, block).iter().map(|own| (*own, *entry)))
            }
            Order::TriggerOutput(block, outlet) => {
                let blocks = network.blocks(container, block).iter();
                entries
                    .extend(blocks.filter_map(|own| network[*own].targets.get(*outlet)).flatten());
            }
            _ => {}
        }
    }
    entries.retain(|(block, entry)| (*entry as usize) < network[*block].code.entries.len());
    entries
}

impl Subject {
    /// `is_inherited` tells whether it may take over from another version.
    pub fn new(Stage { mut system, claims, arrival, .. }: Stage, is_inherited: bool) -> Self {
        for (blueprint, identities) in system.containers.iter_mut().zip(&system.identities) {
            if blueprint.blocks.iter().zip(identities).any(|(block, own)| block.identity != *own) {
                let blocks = Arc::make_mut(blueprint).blocks.iter_mut();
                blocks.zip(identities).for_each(|(block, own)| block.identity = *own);
            }
        }
        let network = Network::of(&system);
        let (mut event_inputs, mut data_inputs) = (BTreeMap::new(), BTreeMap::new());
        for input in &claims.inputs {
            for block in network.blocks(&input.pin.container, &input.pin.block) {
                let (code, name, own) =
                    (&network[*block].code, &input.pin.variable, input.freedom.clone());
                if matches!(own, Freedom::Fired { .. } | Freedom::Lossy(_)) {
                    event_inputs.extend(
                        code.signature.event_input(name).map(|at| ((*block, at as u32), own)),
                    );
                } else {
                    data_inputs
                        .extend(code.variable(name).map(|at| (network.variable(*block, at), own)));
                }
            }
        }
        let triggers = system.agent.iter().flat_map(|own| &own.modes).flat_map(|own| &own.triggers);
        let triggers: Vec<_> = triggers
            .flat_map(|own| network.owners(own))
            .filter_map(|(block, name)| {
                Some((block, network[block].code.signature.event_input(name)? as u32))
            })
            .collect();
        let fired = event_inputs.iter().filter(|(_, own)| matches!(own, Freedom::Fired { .. }));
        let once =
            kicked(&system, &network, &arrival, is_inherited).into_iter().chain(triggers.clone());
        let sources: Vec<_> =
            fired.map(|(own, _)| (*own, true)).chain(once.map(|own| (own, false))).collect();
        Self {
            triggered: sources.iter().map(|(own, _)| *own).collect(),
            bounds: Bounds::of(&network, sources.into_iter()),
            mode_triggers: triggers.into_iter().map(|(block, _)| block).collect(),
            has_urgency: system.containers.iter().map(|own| has_urgency(own)).collect(),
            prototypes: system.containers.iter().map(|_| OnceLock::new()).collect(),
            system,
            claims,
            arrival,
            network,
            event_inputs,
            data_inputs,
        }
    }

    pub fn container(&self, name: &str) -> Option<usize> {
        self.system.containers.iter().position(|own| own.name == name)
    }

    pub fn blueprint(&self, block: Id) -> &Arc<Blueprint> {
        &self.system.containers[self.network[block].container]
    }

    pub fn prototype(&self, container: usize) -> Result<&Prototype, Halt> {
        let own = self.prototypes[container].get_or_init(|| Prototype::of(&self.system, container));
        own.as_ref().map_err(Halt::clone)
    }

    pub fn program(&self, container: usize) -> Result<&Arc<Program>, Halt> {
        Ok(&self.prototype(container)?.program)
    }

    pub fn is_plant(&self, block: Id) -> bool {
        let blueprint = self.blueprint(block);
        is_plant(
            &self.system,
            &blueprint.name,
            &blueprint.blocks[self.network[block].index as usize].path,
        )
    }

    /// The blocks that evaluate the agent's conditions.
    pub fn probes(&self) -> impl Iterator<Item = Id> {
        let containers = self.system.containers.iter().enumerate();
        containers.filter_map(|(at, own)| Some(self.network.id(at, own.probe?)))
    }

    /// The variable at a place, in each twin that has it.
    pub fn cells<'a>(&'a self, place: &'a Place) -> impl Iterator<Item = Cell> {
        self.network.blocks(&place.container, &place.block).iter().filter_map(|block| {
            Some(
                self.network.variable(*block, self.network[*block].code.variable(&place.variable)?),
            )
        })
    }

    pub fn place(&self, cell: Cell) -> Option<Place> {
        let blueprint = self.blueprint(cell.0);
        Some(Place {
            container: blueprint.name.clone(),
            block: blueprint.blocks[self.network[cell.0].index as usize].path.clone(),
            variable: self.network.slot(cell)?.0.name.clone(),
            offset: 0,
        })
    }

    /// Adds what an atom looks at.
    pub fn add_seeds(&self, seeds: &mut Seeds, atom: &Atom) {
        let taps = match &atom.test {
            AtomTest::Expression(_, taps) => taps,
            AtomTest::Condition(own) => {
                return seeds
                    .cells
                    .extend(own.places().into_iter().flat_map(|own| self.cells(own)));
            }
        };
        for tap in taps {
            match tap {
                Tap::Variable(place, _) | Tap::State(place, _) => {
                    seeds.cells.extend(self.cells(place))
                }
                Tap::Mode(_) => seeds.has_agent = true,
                Tap::Event { container, block, name, is_output } => {
                    for id in self.network.blocks(container, block) {
                        let signature = &self.network[*id].code.signature;
                        match is_output {
                            true => seeds
                                .outlets
                                .extend(signature.event_output(name).map(|own| (*id, own))),
                            false => seeds
                                .entries
                                .extend(signature.event_input(name).map(|own| (*id, own as u32))),
                        }
                    }
                }
            }
        }
    }
}
