//! Event loops that never end.
//!
//! An entry is *endless* if, whatever happens in its block, it emits an event to an endless entry.
//! The search starts from all entries and strikes off those that are not.

use bumpless_actions::chart::{Chart, Constants, loads};
use bumpless_compiler::code::Flow;
use bumpless_compiler::evaluate::load;
use bumpless_linker::{Blueprint, Destination};
use bumpless_model::st::Direction;
use bumpless_model::{Diagnostic, Span};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Finding, describe_loop};
use crate::codes::{ENDLESS_EVENT_LOOP, ENDLESS_WITH_PARAMETERS};

const MAX_REPORTED: usize = 20;

pub(crate) fn find(blueprint: &Blueprint) -> Vec<Finding> {
    // Knowing parameters only adds to the endless entries, so without any there is nothing to ask.
    let with_parameters = loops(blueprint, true);
    let certain = if with_parameters.is_empty() { Vec::new() } else { loops(blueprint, false) };
    let is_error = !certain.is_empty();
    let finding = |entries: Vec<Destination>| {
        let name = |at: &Destination| {
            format!("{}.{}", blueprint.blocks[at.block as usize].path, blueprint.entry_name(*at))
        };
        let steps = describe_loop(&entries.iter().map(name).collect::<Vec<_>>());
        let (container, nowhere) = (&blueprint.name, &Span::default());
        let diagnostic = if is_error {
            Diagnostic::error(
                ENDLESS_EVENT_LOOP,
                nowhere,
                format!("in {container}, this event loop never ends: {steps}"),
            )
        } else {
            let message = format!(
                "in {container}, this event loop never ends while its parameters stay: {steps}"
            );
            Diagnostic::warning(ENDLESS_WITH_PARAMETERS, nowhere, message)
        };
        let help =
            "drive it from an E_CYCLE, or put an E_DELAY or a condition that ends it in the loop";
        Finding { block: entries[0].block, diagnostic: diagnostic.help(help) }
    };
    if is_error { certain } else { with_parameters }.into_iter().map(finding).collect()
}

/// The inputs that guards read, and that only management can change.
fn constants(blueprint: &Blueprint, index: u32) -> Constants {
    let (block, code) = (&blueprint.blocks[index as usize], blueprint.code(index));
    let Flow::Chart { transitions, .. } = &code.flow else { return Constants::new() };
    let mut constants = Constants::new();
    for guard in transitions.iter().filter_map(|own| own.guard.as_ref()) {
        loads(guard, &mut |scalar, offset| {
            let mut pins = code.signature.pins.iter().zip(&code.variables).enumerate();
            let Some((pin, (declared, slot))) = pins.find(|(_, (_, slot))| slot.offset == offset)
            else {
                return;
            };
            let is_fed = code
                .feeds
                .iter()
                .zip(&block.sources)
                .any(|(feed, source)| feed.pin == pin && source.is_some());
            if declared.direction == Direction::Input
                && !slot.assigned
                && !is_fed
                && slot.data_type.size() == scalar.size()
            {
                let parameter = block.parameters.iter().find(|(own, _)| *own == pin);
                constants.push((
                    offset,
                    load(
                        scalar,
                        parameter.map_or(&code.image[slot.range()], |(_, value)| &value.bytes),
                    ),
                ));
            }
        });
    }
    constants
}

fn loops(blueprint: &Blueprint, trusts_parameters: bool) -> Vec<Vec<Destination>> {
    let blocks = &blueprint.blocks;
    let mut senders: FxHashMap<Destination, Vec<(u32, usize)>> = FxHashMap::default();
    for (index, block) in (0..).zip(blocks) {
        for (outlet, own) in block.outlets.iter().enumerate() {
            own.destinations
                .iter()
                .for_each(|to| senders.entry(*to).or_default().push((index, outlet)));
        }
    }
    // By block and outlet: how many of its destinations have not been struck off.
    let mut live: Vec<Vec<usize>> = blocks
        .iter()
        .map(|own| own.outlets.iter().map(|own| own.destinations.len()).collect())
        .collect();
    let mut charts = FxHashMap::default();
    let mut open: Vec<u32> = (0..blocks.len() as u32).collect();
    while let Some(block) = open.pop() {
        let code = blueprint.code(block);
        let is_live =
            |outlet: usize| live[block as usize].get(outlet).is_some_and(|count| *count > 0);
        let endless: Vec<bool> = match &code.flow {
            Flow::Fixed(emitted) => {
                emitted.iter().map(|outlets| outlets.iter().any(|own| is_live(*own))).collect()
            }
            Flow::Chart { .. } => {
                let known =
                    if trusts_parameters { constants(blueprint, block) } else { Constants::new() };
                let chart = charts
                    .entry((blocks[block as usize].code, known))
                    .or_insert_with_key(|(_, known)| Chart::of(code, known));
                chart.as_ref().map(|chart| chart.always_emits(is_live)).unwrap_or_default()
            }
            Flow::Unknown => Vec::new(),
        };
        for entry in (0..code.entries.len()).filter(|entry| endless.get(*entry) != Some(&true)) {
            for (sender, outlet) in
                senders.remove(&Destination { block, entry: entry as u32 }).into_iter().flatten()
            {
                live[sender as usize][outlet] -= 1;
                open.extend((live[sender as usize][outlet] == 0).then_some(sender));
            }
        }
    }
    cycles(blueprint, &senders.into_keys().collect())
}

/// Some loops among the endless entries. Each has an endless successor, so every walk ends in one.
fn cycles(blueprint: &Blueprint, endless: &FxHashSet<Destination>) -> Vec<Vec<Destination>> {
    let next = |at: Destination| {
        let outlets = &blueprint.blocks[at.block as usize].outlets;
        let may_emit = |outlet: &usize| match &blueprint.code(at.block).flow {
            Flow::Fixed(emitted) => emitted[at.entry as usize].contains(outlet),
            _ => true,
        };
        (0..outlets.len())
            .filter(may_emit)
            .flat_map(|own| &outlets[own].destinations)
            .find(|to| endless.contains(to))
            .copied()
    };
    let mut starts: Vec<_> = endless.iter().copied().collect();
    starts.sort_unstable_by_key(|at| (at.block, at.entry));
    let mut seen = FxHashSet::default();
    let cycle_from = |start: Destination| {
        let walk: Vec<_> = std::iter::successors(Some(start), |at| next(*at))
            .take_while(|at| seen.insert(*at))
            .collect();
        let again = next(*walk.last()?)?;
        Some(walk[walk.iter().position(|at| *at == again)?..].to_vec())
    };
    starts.into_iter().filter_map(cycle_from).take(MAX_REPORTED).collect()
}
