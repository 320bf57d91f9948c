//! How the state of one program becomes that of the next.
//!
//! All that a commit does is listed here beforehand, and only for the blocks that change. So the
//! pause does not grow with the size of the application.

use std::sync::Arc;

use bumpless_compiler::BlockCode;
use bumpless_linker::probe::PROBE;
use bumpless_linker::{Blueprint, Destination};
use rustc_hash::FxHashMap;

use crate::kinship::{Kinship, below};
use crate::slots::vacated;
use crate::transfer::{Declared, Moves, new_parameters};
use crate::{Changes, Loss, LossKind, Program, Rules};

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
    /// One that is to come back as a block of this blueprint. `bytes` are those of an instance.
    pub fn returning_as(blueprint: &Blueprint, block: u32, bytes: Vec<u8>) -> Self {
        let own = &blueprint.blocks[block as usize];
        let code = blueprint.code(block).clone();
        Self { path: own.path.clone(), identity: own.identity, code, address: 0, bytes }
    }

    pub fn path(&self) -> &str {
        &self.path
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}

#[derive(Default)]
pub(crate) struct Migration {
    /// Applied in this order: new instances and statics, moves, changed parameters.
    images: Vec<(u32, Vec<u8>)>,
    moves: Moves,
    parameters: Vec<(u32, Vec<u8>)>,
    /// By old block.
    pub successors: Vec<Option<u32>>,
    /// The slots of the timers that go.
    pub disarmed: Vec<u32>,
    /// The rest are new blocks. These have state that their implementation did not make.
    pub resumed: Vec<u32>,
    /// These start if what is around them runs: a composite that is not new, or the container.
    pub adopted: Vec<u32>,
    /// These may have a new period.
    pub retimed: Vec<u32>,
    /// The events that a cold start would have sent them.
    pub initialised: Vec<Destination>,
    pub departed: Vec<Departed>,
    pub changes: Changes,
}

impl Migration {
    pub fn plan(old: &Program, new: &Program, kinship: &Kinship, rules: &Rules<'_>) -> Self {
        let mut migration = Self { successors: vec![None; old.places.len()], ..Self::default() };
        let (blueprint, mode) = (new.blueprint(), rules.modes.1);
        for (index, code) in
            blueprint.types.iter().enumerate().filter(|(index, _)| kinship.types[*index].is_none())
        {
            let mut statics = code.constants.clone();
            statics.resize(code.statics_size as usize, 0);
            migration.images.push((new.statics[index], statics));
        }
        let returning: FxHashMap<_, _> =
            rules.returning.into_iter().flatten().map(|own| (own.path.as_str(), own)).collect();
        let mut is_fresh = vec![false; blueprint.blocks.len()];
        for (index, block) in (0..).zip(&blueprint.blocks) {
            if let Some(before) = kinship.predecessors[index as usize] {
                migration.successors[before as usize] = Some(index);
                migration.continue_block(
                    (old, before),
                    (new, index),
                    kinship.stays[index as usize],
                    rules,
                );
                continue;
            }
            let is_present = blueprint.is_present(mode, index);
            let is_same = |own: &&&Departed| {
                is_present
                    && (rules.mapping.is_some() || own.identity == block.identity)
                    && own.code == *new.code(index)
            };
            let last_state =
                returning.get(block.path.as_str()).filter(is_same).map(|own| own.bytes.clone());
            let mut enclosing =
                std::iter::successors(block.parent, |at| blueprint.blocks[*at as usize].parent);
            if last_state.is_some() {
                migration.resumed.push(index);
            } else if is_present
                && (rules.is_declarative()
                    || enclosing.any(|outer| kinship.predecessors[outer as usize].is_some()))
            {
                migration.adopted.push(index);
                is_fresh[index as usize] = true;
            }
            let image = last_state.unwrap_or_else(|| blueprint.image(mode, index));
            migration.images.push((new.places[index as usize].this, image));
        }
        if !migration.adopted.is_empty() {
            let is_due = |(source, to): &(u32, Destination)| {
                !is_fresh[*source as usize] && is_fresh[to.block as usize]
            };
            migration
                .initialised
                .extend(blueprint.initialisers(mode).filter(is_due).map(|(_, to)| to));
        }
        migration.see_off(old, rules);
        migration.disarmed.extend(vacated(&old.timer_blocks, &new.timer_blocks));
        migration
    }

    fn continue_block(
        &mut self,
        (old, before): (&Program, u32),
        (new, after): (&Program, u32),
        stays: bool,
        rules: &Rules<'_>,
    ) {
        let (from, to) = (old.side(rules.modes.0, before), new.side(rules.modes.1, after));
        let is_probe = to.block.path == PROBE;
        if stays {
            self.changes.untouched +=
                usize::from(!is_probe && new.blueprint().is_present(rules.modes.1, after));
        } else {
            self.images.push((to.this, new.blueprint().image(rules.modes.1, after)));
            // Other conditions read other variables.
            if is_probe {
                return self.adopted.push(after);
            }
            let declared =
                Declared { mapping: rules.mapping, container: &new.blueprint().name, new: to };
            self.moves.add(from, &declared, &mut self.changes);
            self.resumed.push(after);
            let former = if from.block.path == to.block.path {
                String::new()
            } else {
                format!(" (was {})", from.block.path)
            };
            self.changes.changed.push(format!("{} : {}{former}", to.block.path, to.code.type_name));
        }
        let is_alike = stays && from.block.parameters == to.block.parameters;
        if is_alike
            && (!rules.is_declarative()
                || from.block.sources.iter().map(Option::is_some).eq(to
                    .block
                    .sources
                    .iter()
                    .map(Option::is_some)))
        {
            return;
        }
        let count = self.parameters.len();
        for (slot, bytes) in new_parameters(from, to, rules.is_declarative()) {
            self.parameters.extend(to.addresses(slot).map(|address| (address, bytes.to_vec())));
        }
        self.retimed
            .extend((rules.mapping.is_some() && self.parameters.len() > count).then_some(after));
    }

    /// Notes what is to be done about the blocks that go.
    fn see_off(&mut self, old: &Program, rules: &Rules<'_>) {
        let blueprint = old.blueprint();
        for (index, block) in (0..).zip(&blueprint.blocks) {
            if self.successors[index as usize].is_some()
                || !blueprint.is_present(rules.modes.0, index)
            {
                continue;
            }
            let (code, address) = (old.code(index).clone(), old.instance(index).start);
            let name = format!("{}.{}", blueprint.name, block.path);
            let is_declared = || {
                rules
                    .mapping
                    .into_iter()
                    .flat_map(|own| &own.discard)
                    .any(|own| below(&name, &own.text).is_some())
            };
            if code.variables.iter().any(|slot| slot.retain) && !is_declared() {
                self.changes.losses.push(Loss { name, kind: LossKind::RetainedBlock, block: None });
            }
            self.departed.push(Departed {
                path: block.path.clone(),
                identity: block.identity,
                bytes: code.image.clone(),
                code,
                address,
            });
        }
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
        self.moves.apply(memory);
        self.parameters.iter().for_each(|parameter| write(memory, parameter));
    }
}
