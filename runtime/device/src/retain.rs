//! RETAIN variables: snapshots of them, and their way back into a program.

use std::ops::Range;

use bumpless_engine::{Program, Step, carry, is_convertible, is_lossless};
use bumpless_model::mapping::Mapping;
use bumpless_model::{Diagnostic, Nanos, Span, Value};
use bumpless_store::Retained;

use crate::runner::{Job, Runner};
use crate::{Device, codes};

/// How long a snapshot waits for its container to be between event chains.
const PATIENCE: Nanos = 100_000_000;

/// All that a container's thread does for a save: it copies the bytes, at one instant.
struct Snapshot {
    ranges: Vec<Range<usize>>,
    bytes: Vec<u8>,
    at_the_latest: Nanos,
}

impl Job for Snapshot {
    fn attempt(&mut self, runner: &mut Runner, _: bool) -> bool {
        let container = &runner.container;
        let goes = container.is_quiet() || container.now() >= self.at_the_latest;
        if goes {
            self.bytes.clear();
            self.ranges
                .iter()
                .for_each(|range| self.bytes.extend_from_slice(&container.memory()[range.clone()]));
        }
        goes
    }
}

/// Each as its block and its index there. Of twins, only the one that counts in the mode.
fn retained_variables(program: &Program, mode: usize) -> Vec<(u32, usize)> {
    let blueprint = program.blueprint();
    let of_type = |code: &std::sync::Arc<bumpless_compiler::BlockCode>| {
        (0..code.variables.len()).filter(|own| code.variables[*own].retain).collect()
    };
    let by_type: Vec<Vec<usize>> = blueprint.types.iter().map(of_type).collect();
    let blocks =
        (0..).zip(&blueprint.blocks).filter(|(_, block)| !by_type[block.code as usize].is_empty());
    let blocks = blocks.filter(|(index, block)| program.block(mode, &block.path) == Some(*index));
    blocks
        .flat_map(|(index, block)| {
            by_type[block.code as usize].iter().map(move |variable| (index, *variable))
        })
        .collect()
}

impl Device {
    /// The values of each container are those of one instant between two event chains.
    pub(crate) fn retained_values(&self) -> Retained {
        let mut retained = Retained::new();
        for station in self.stations().iter() {
            let mut link = station.link.lock();
            let program = link.program.clone();
            let variables = retained_variables(&program, link.mode());
            let slots = variables
                .iter()
                .map(|(block, variable)| (*block, &program.code(*block).variables[*variable]));
            let place = |(block, slot): (u32, &bumpless_compiler::code::Slot)| {
                let start = program.instance(block).start + slot.offset as usize;
                start..start + slot.data_type.size()
            };
            let ranges: Vec<_> = slots.clone().map(place).collect();
            if ranges.is_empty() {
                continue;
            }
            // Filled with ones, so that its pages are in place before the container writes to them.
            let bytes = vec![1; ranges.iter().map(Range::len).sum()];
            let at_the_latest = self.setup.clock.now() + PATIENCE;
            let snapshot = link.consult(Snapshot { ranges, bytes, at_the_latest });
            if snapshot.is_none() && link.is_stuck() {
                // Nothing is saved then, so the container keeps what it had in the store.
                return Retained::new();
            }
            let Some(snapshot) = snapshot else { continue };
            let mut rest = &snapshot.bytes[..];
            retained.extend(slots.filter_map(|(block, slot)| {
                let value = Value {
                    data_type: slot.data_type.clone(),
                    bytes: rest.split_off(..slot.data_type.size())?.to_vec(),
                };
                Some((
                    format!(
                        "{}.{}.{}",
                        station.name,
                        program.blueprint().blocks[block as usize].path,
                        slot.name
                    ),
                    value,
                ))
            }));
        }
        retained
    }
}

/// A snapshot, with the declarations that tell under which names it may know a variable.
pub(crate) struct Restoration {
    /// By lower-case path.
    values: Retained,
    way_back: Mapping,
}

impl Restoration {
    pub fn new(retained: Retained, mapping: &Mapping) -> Self {
        Self {
            values: retained
                .into_iter()
                .map(|(path, value)| (path.to_lowercase(), value))
                .collect(),
            way_back: mapping.inverse(),
        }
    }

    fn find(&self, block: &str, type_name: &str, variable: &str) -> Option<&Value> {
        let rest = |new: &str| {
            block.strip_prefix(new).filter(|rest| rest.is_empty() || rest.starts_with('.'))
        };
        let old_block = self
            .way_back
            .blocks
            .iter()
            .find_map(|(new, old)| Some(format!("{old}{}", rest(&new.text)?)));
        let old_block = old_block.as_deref().unwrap_or(block);
        let is_it = |new: &bumpless_model::st::Name| {
            [old_block, type_name].iter().any(|owner| new.is(&format!("{owner}.{variable}")))
        };
        let old_name = self
            .way_back
            .variables
            .iter()
            .find(|(new, _)| is_it(new))
            .map_or(variable, |(_, old)| &old.text);
        let names =
            [(block, variable), (block, old_name), (old_block, variable), (old_block, old_name)];
        names
            .iter()
            .find_map(|(block, name)| self.values.get(&format!("{block}.{name}").to_lowercase()))
    }

    /// The steps that give a program's variables their values, if those fit their present types.
    pub fn steps(
        &self,
        program: &Program,
        mode: usize,
        warnings: &mut Vec<Diagnostic>,
    ) -> Vec<Step> {
        let (blueprint, mut steps) = (program.blueprint(), Vec::new());
        for (block, variable) in retained_variables(program, mode) {
            let (code, path) = (
                program.code(block),
                format!("{}.{}", blueprint.name, blueprint.blocks[block as usize].path),
            );
            let slot = &code.variables[variable];
            let Some(saved) = self.find(&path, &code.type_name, &slot.name) else { continue };
            let mut value = Value {
                data_type: slot.data_type.clone(),
                bytes: code.image[slot.range()].to_vec(),
            };
            carry(saved.as_ref(), &value.data_type, &mut value.bytes);
            if !is_whole(saved, &value) {
                let message = format!(
                    "the retained value of {path}.{} ({}) does not fit its new type {}",
                    slot.name, saved.data_type, slot.data_type
                );
                warnings.push(
                    Diagnostic::warning(codes::RETAINED_VALUE_LOST, &Span::default(), message)
                        .help("it starts from its initial value"),
                );
                continue;
            }
            let addresses = std::iter::once(slot.offset)
                .chain(slot.buffer)
                .map(|offset| program.instance(block).start as u32 + offset);
            steps.extend(
                addresses.map(|address| Step::Write { address, bytes: value.bytes.clone() }),
            );
        }
        steps
    }
}

/// Whether all of `saved` that has a counterpart in `carried` has come through unchanged.
fn is_whole(saved: &Value, carried: &Value) -> bool {
    let mut back = saved.clone();
    carry(carried.as_ref(), &saved.data_type, &mut back.bytes);
    is_lossless(&saved.data_type, &carried.data_type)
        || is_convertible(&saved.data_type, &carried.data_type) && back == *saved
}
