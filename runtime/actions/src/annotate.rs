//! Writes into a blueprint what the engine must know of a container's `timing`.

use std::collections::{BTreeMap, BTreeSet};

use bumpless_linker::{Blueprint, Destination, Due};
use bumpless_model::timing::{Declared, Entry, Stretch};
use bumpless_model::{Diagnostic, Value};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::codes;
use crate::derive::{Derived, Deriver};
use crate::network::{Network, is_composite};
use crate::services::{self, Kind};

/// For the blueprint of one mode: stretched cycles, phases, and the deadlines of events.
pub fn annotate(blueprint: &mut Blueprint, declared: &Declared) {
    if declared.stretch != Stretch::default() {
        stretch_cycles(blueprint, declared);
    }
    if declared.bounds.is_empty() && declared.sources.iter().all(|own| own.value.release.is_none())
    {
        return;
    }
    // The analysis reports the errors. A simulation goes by the times that are known.
    let chains = Deriver::new(&Network::new(blueprint, 0, declared)).chains();
    for derived in chains {
        if services::kind(blueprint.code(derived.block)) == Some(Kind::Cycle) {
            let outlet = &mut blueprint.blocks[derived.block as usize].outlets[derived.outlets[0]];
            outlet.plan.get_or_insert_default().phase = derived.chain.arrivals.release;
        }
        // The number must be the same in every mode.
        let is_own =
            |name: &str| derived.chain.outputs.iter().any(|own| own.eq_ignore_ascii_case(name));
        if let Some(source) = declared.bounds.iter().position(|bound| is_own(&bound.name)) {
            plan(blueprint, &derived, source as u32);
        }
    }
}

fn stretch_cycles(blueprint: &mut Blueprint, declared: &Declared) {
    let network = Network::new(blueprint, 0, declared);
    let stretched = |block: u32| {
        let code = blueprint.code(block);
        let pin = code.signature.pin("DT").filter(|_| services::kind(code) == Some(Kind::Cycle))?;
        let time = declared.stretch.of(network.constant_time(block, pin)?);
        let data_type = network.constant(block, pin)?.data_type.clone();
        let value = Value { data_type, bytes: time.to_le_bytes().into() };
        Some((network.parameter_behind(block, pin)?, value))
    };
    let values: BTreeMap<_, _> = network.blocks().filter_map(stretched).collect();
    for ((block, pin), value) in values {
        let parameters = &mut blueprint.blocks[block as usize].parameters;
        parameters.retain(|(own, _)| *own != pin);
        parameters.insert(parameters.partition_point(|(own, _)| *own < pin), (pin, value));
    }
}

fn plan(blueprint: &mut Blueprint, derived: &Derived, source: u32) {
    let Derived { chain, block, outlets, inputs } = derived;
    for outlet in outlets {
        let outlet = &mut blueprint.blocks[*block as usize].outlets[*outlet];
        outlet.deadline.get_or_insert(chain.deadline);
        outlet.plan.get_or_insert_default().source = Some(source);
    }
    let (actions, last): (FxHashMap<_, _>, _) =
        (inputs.iter().zip(&chain.actions[1..]).collect(), chain.last_bound());
    let senders: BTreeSet<_> = inputs.iter().map(|at| at.block).chain([*block]).collect();
    for sender in senders {
        for outlet in &mut blueprint.blocks[sender as usize].outlets {
            for (position, to) in (0..).zip(&outlet.destinations) {
                let Some(action) = actions.get(to) else { continue };
                let (deadline, bound) = (action.deadline, action.bound.unwrap_or(last));
                let due = Due { position, source, deadline, bound };
                let dues = &mut outlet.plan.get_or_insert_default().dues;
                dues.insert(dues.partition_point(|own| *own < due), due);
            }
        }
    }
}

/// For the blueprint of all modes: the watchdog and the alarms' handlers. Returns the errors for
/// names that no mode has.
pub fn supervise(blueprint: &mut Blueprint, declared: &Declared) -> Vec<Diagnostic> {
    blueprint.watchdog = declared.watchdog;
    let Declared { sources, bounds, execution, loops, handlers, .. } = declared;
    if sources.len() + bounds.len() + execution.len() + loops.len() + handlers.len() == 0 {
        return Vec::new();
    }
    let names = Names::of(blueprint);
    let is_input = |name: &str| names.inputs.contains_key(name);
    let is_source = |name: &str| names.service_outputs.contains(name);
    let is_block = |name: &str| names.blocks.contains(name);
    let has_time = |name: &str| {
        name == "*"
            || is_input(name)
            || is_source(name)
            || is_block(name)
            || names.types.contains(name)
    };
    const SOURCE: &str = "event output of a timer or another service block";
    let ends: Vec<_> = (bounds.iter())
        .map(|own| Entry { name: own.value.0.clone(), place: own.place.clone(), value: () })
        .collect();
    let container = &blueprint.name;
    let errors = [
        unknown(container, sources, SOURCE, is_source),
        unknown(container, bounds, SOURCE, is_source),
        unknown(container, &ends, "event input", is_input),
        unknown(container, handlers, "event input", is_input),
        unknown(container, loops, "event input or block", |own| is_input(own) || is_block(own)),
        unknown(container, execution, "event, or block or type that is no composite,", has_time),
    ];
    for handler in handlers {
        let inputs = names.inputs.get(&handler.name.to_ascii_lowercase()).into_iter().flatten();
        blueprint.handlers.extend(inputs.map(|at| (handler.value, *at)));
    }
    errors.concat()
}

fn unknown<T>(
    container: &str,
    entries: &[Entry<T>],
    what: &str,
    is_known: impl Fn(&str) -> bool,
) -> Vec<Diagnostic> {
    let error = |own: &Entry<T>| {
        own.error(codes::UNKNOWN_NAME, format!("{container} has no {what} named {}", own.name))
            .help("write Block.EVENT, without the container's name")
    };
    entries.iter().filter(|own| !is_known(&own.name.to_ascii_lowercase())).map(error).collect()
}

/// In lower case.
#[derive(Default)]
struct Names {
    inputs: FxHashMap<String, Vec<Destination>>,
    service_outputs: FxHashSet<String>,
    blocks: FxHashSet<String>,
    /// With and without each event input.
    types: FxHashSet<String>,
}

impl Names {
    fn of(blueprint: &Blueprint) -> Self {
        let mut names = Self::default();
        let join = |whole: &str, part: &str| format!("{whole}.{part}").to_ascii_lowercase();
        for (block, own) in (0..).zip(&blueprint.blocks) {
            let code = blueprint.code(block);
            for at in (0..code.entries.len() as u32).map(|entry| Destination { block, entry }) {
                names.inputs.entry(join(&own.path, blueprint.entry_name(at))).or_default().push(at);
                names.types.insert(join(&code.type_name, blueprint.entry_name(at)));
            }
            let outputs = code.signature.event_outputs.iter().filter(|_| code.service.is_some());
            names.service_outputs.extend(outputs.map(|event| join(&own.path, &event.name)));
            if !is_composite(code) {
                names.blocks.insert(own.path.to_ascii_lowercase());
                names.types.insert(code.type_name.to_ascii_lowercase());
            }
        }
        names
    }
}
