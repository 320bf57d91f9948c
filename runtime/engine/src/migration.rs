//! How the state of one program becomes that of the next. State is matched by name.

use std::sync::Arc;

use bumpless_compiler::BlockCode;
use bumpless_compiler::code::{RUN_STATE, Slot};
use bumpless_linker::{Destination, LinkedBlock};
use bumpless_model::{DataType, ValueRef};
use rustc_hash::FxHashMap;

use crate::Program;
use crate::carry::{carry, is_lossless};

/// What a swap does to state. Paths are those within the container.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Changes {
    pub untouched: usize,
    pub carried: Vec<String>,
    pub converted: Vec<String>,
    pub reset: Vec<String>,
}

/// The last state of a block that a swap removed, with which a rollback brings it back.
#[derive(Clone, Debug)]
pub struct Departed {
    path: String,
    identity: u64,
    code: Arc<BlockCode>,
    address: usize,
    bytes: Vec<u8>,
}

impl Departed {
    pub fn path(&self) -> &str {
        &self.path
    }
}

enum Move {
    Copy { from: u32, to: u32, size: usize },
    Convert { from: (u32, DataType), to: (u32, DataType) },
}

#[derive(Default)]
pub(crate) struct Migration {
    /// Applied in this order: new instances and statics, moves, changed parameters.
    images: Vec<(u32, Vec<u8>)>,
    moves: Vec<Move>,
    parameters: Vec<(u32, Vec<u8>)>,
    /// By old block.
    pub successors: Vec<Option<u32>>,
    /// By old edge.
    pub edges: Vec<Option<u32>>,
    /// New blocks whose implementation must take up state that it did not make.
    pub resumed: Vec<u32>,
    /// New blocks inside composites that are not new.
    pub adopted: Vec<u32>,
    pub departed: Vec<Departed>,
    pub changes: Changes,
}

impl Migration {
    /// `returning` is `Some` in a rollback.
    pub fn plan(old: &Program, new: &Program, returning: Option<&[Departed]>) -> Self {
        let mut migration = Self { successors: vec![None; old.places.len()], ..Self::default() };
        let blueprint = new.blueprint();
        let shared = old.shared_types(blueprint);
        for (index, code) in
            blueprint.types.iter().enumerate().filter(|(index, _)| shared[*index].is_none())
        {
            let mut statics = code.constants.clone();
            statics.resize(code.statics_size as usize, 0);
            migration.images.push((new.statics[index], statics));
        }
        let known: FxHashMap<_, _> =
            returning.into_iter().flatten().map(|own| (own.path.as_str(), own)).collect();
        let predecessor = |block: &LinkedBlock| old.predecessor(&block.path, block.identity);
        for (index, block) in (0..).zip(&blueprint.blocks) {
            let this = new.places[index as usize].this;
            if let Some(before) = predecessor(block) {
                migration.successors[before as usize] = Some(index);
                if old.places[before as usize].this == this {
                    migration.changes.untouched += 1;
                } else {
                    migration.images.push((this, blueprint.image(index)));
                    migration.move_block((old, before), (new, index));
                    migration.resumed.push(index);
                }
                migration.update_parameters((old, before), (new, index), returning.is_some());
                continue;
            }
            let is_same =
                |own: &&&Departed| own.identity == block.identity && own.code == *new.code(index);
            let last_state =
                known.get(block.path.as_str()).filter(is_same).map(|own| own.bytes.clone());
            let mut enclosing =
                std::iter::successors(block.parent, |at| blueprint.blocks[*at as usize].parent);
            if last_state.is_some() {
                migration.resumed.push(index);
            } else if enclosing
                .any(|outer| predecessor(&blueprint.blocks[outer as usize]).is_some())
            {
                migration.adopted.push(index);
            }
            migration.images.push((this, last_state.unwrap_or_else(|| blueprint.image(index))));
        }
        migration.edges =
            old.routes.iter().map(|route| migration.edge_to(old, new, route.to)).collect();
        for (index, block) in (0..).zip(&old.blueprint().blocks) {
            if migration.successors[index as usize].is_none() {
                let (code, instance) = (old.code(index).clone(), old.instance(index));
                let (path, bytes) = (block.path.clone(), code.image.clone());
                migration.departed.push(Departed {
                    path,
                    identity: block.identity,
                    code,
                    address: instance.start,
                    bytes,
                });
            }
        }
        migration
    }

    /// The edge that takes over the queued events for an entry.
    fn edge_to(&self, old: &Program, new: &Program, to: Destination) -> Option<u32> {
        let block = self.successors[to.block as usize]?;
        let (before, after) = (old.code(to.block), new.code(block));
        let name = old.blueprint().entry_name(to);
        let entry = if Arc::ptr_eq(before, after) {
            to.entry as usize
        } else if (to.entry as usize) < before.signature.event_inputs.len() {
            after.signature.event_input(name)?
        } else {
            after.signature.event_inputs.len() + after.signature.event_output(name)?
        };
        (entry < after.entries.len())
            .then(|| new.trigger_edge(Destination { block, entry: entry as u32 }))
    }

    fn move_block(&mut self, (old, before): (&Program, u32), (new, after): (&Program, u32)) {
        let (from, to) = (old.places[before as usize].this, new.places[after as usize].this);
        let (old_code, code) = (old.code(before), new.code(after));
        let mut copy = |at: u32, place: u32, size| {
            self.moves.push(Move::Copy { from: from + at, to: to + place, size })
        };
        copy(RUN_STATE, RUN_STATE, 1);
        for (index, event) in code.signature.event_inputs.iter().enumerate() {
            let own = old_code.signature.event_input(&event.name);
            own.into_iter()
                .for_each(|own| copy(old_code.input_counter(own), code.input_counter(index), 4));
        }
        for (index, event) in code.signature.event_outputs.iter().enumerate() {
            let own = old_code.signature.event_output(&event.name);
            own.into_iter()
                .for_each(|own| copy(old_code.output_counter(own), code.output_counter(index), 4));
        }
        for slot in &code.variables {
            let name = format!("{}.{}", new.blueprint().blocks[after as usize].path, slot.name);
            let earlier = old_code.variable(&slot.name).map(|own| &old_code.variables[own]);
            let Some(earlier) = earlier.filter(|own| is_lossless(&own.data_type, &slot.data_type))
            else {
                self.changes.reset.push(name);
                continue;
            };
            let is_same = earlier.data_type == slot.data_type;
            let buffers =
                slot.buffer.map(|buffer| (earlier.buffer.unwrap_or(earlier.offset), buffer));
            for (at, place) in std::iter::once((earlier.offset, slot.offset)).chain(buffers) {
                self.moves.push(match is_same {
                    true => {
                        Move::Copy { from: from + at, to: to + place, size: slot.data_type.size() }
                    }
                    false => Move::Convert {
                        from: (from + at, earlier.data_type.clone()),
                        to: (to + place, slot.data_type.clone()),
                    },
                });
            }
            if is_same { &mut self.changes.carried } else { &mut self.changes.converted }
                .push(name);
        }
    }

    /// Writes the parameters that differ. An input that loses its source keeps its last value, as
    /// on FORTE, but a rollback gives it back its parameter.
    fn update_parameters(
        &mut self,
        (old, before): (&Program, u32),
        (new, after): (&Program, u32),
        is_rollback: bool,
    ) {
        let blocks =
            (&old.blueprint().blocks[before as usize], &new.blueprint().blocks[after as usize]);
        let (old_code, code) = (old.code(before), new.code(after));
        if !is_rollback && blocks.0.parameters == blocks.1.parameters && Arc::ptr_eq(old_code, code)
        {
            return;
        }
        let is_fed = |block: &LinkedBlock, code: &BlockCode, pin| {
            code.feeds
                .iter()
                .zip(&block.sources)
                .any(|(feed, source)| feed.pin == pin && source.is_some())
        };
        for (pin, slot) in code.variables.iter().enumerate().take(code.signature.pins.len()) {
            let Some(old_pin) = old_code.variable(&slot.name) else { continue };
            let (was, is) = (parameter(blocks.0, old_pin), parameter(blocks.1, pin));
            let (was_fed, stays_fed) =
                (is_fed(blocks.0, old_code, old_pin), is_fed(blocks.1, code, pin));
            let is_new_value = was != is && !(is_rollback && stays_fed);
            if is_new_value || is_rollback && was_fed && !stays_fed {
                let bytes = is.map_or(&code.image[slot.range()], |value| value.bytes);
                self.set_variable(new.places[after as usize].this, slot, bytes);
            }
        }
    }

    fn set_variable(&mut self, this: u32, slot: &Slot, bytes: &[u8]) {
        let offsets = std::iter::once(slot.offset).chain(slot.buffer);
        self.parameters.extend(offsets.map(|offset| (this + offset, bytes.to_vec())));
    }

    /// Notes the state of the blocks that go. Does not allocate.
    pub fn save_departed(&mut self, memory: &[u8]) {
        for Departed { address, bytes, .. } in &mut self.departed {
            let size = bytes.len();
            bytes.copy_from_slice(&memory[*address..][..size]);
        }
    }

    /// Does not allocate.
    pub fn apply(&self, memory: &mut [u8]) {
        let write = |memory: &mut [u8], (at, bytes): &(u32, Vec<u8>)| {
            memory[*at as usize..][..bytes.len()].copy_from_slice(bytes);
        };
        self.images.iter().for_each(|image| write(memory, image));
        for step in &self.moves {
            match step {
                Move::Copy { from, to, size } => {
                    memory.copy_within(*from as usize..*from as usize + size, *to as usize)
                }
                Move::Convert { from, to } => {
                    let places = [from, to]
                        .map(|(at, data_type)| *at as usize..*at as usize + data_type.size());
                    if let Ok([source, bytes]) = memory.get_disjoint_mut(places) {
                        carry(ValueRef { data_type: &from.1, bytes: source }, &to.1, bytes);
                    }
                }
            }
        }
        self.parameters.iter().for_each(|parameter| write(memory, parameter));
    }
}

fn parameter(block: &LinkedBlock, pin: usize) -> Option<ValueRef<'_>> {
    block.parameters.iter().find(|(own, _)| *own == pin).map(|(_, value)| value.as_ref())
}
