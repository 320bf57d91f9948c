//! Which block and which type of the running program each one of the next continues.

use std::sync::Arc;

use bumpless_compiler::BlockCode;
use bumpless_linker::Blueprint;
use bumpless_model::mapping::Mapping;
use rustc_hash::FxHashMap;

use crate::{Departed, Program};

/// How the state of the running program passes to the next.
#[derive(Clone, Copy, Default)]
pub struct Rules<'a> {
    /// The running program's mode, and the one in which the next begins.
    pub modes: (usize, usize),
    /// `Some` if a whole project replaces another, instead of commands editing it. Then blocks go by
    /// their names alone, new ones are initialised, and cycles take up new periods.
    pub mapping: Option<&'a Mapping>,
    /// In a rollback: the blocks that the version being undone had removed.
    pub returning: Option<&'a [Departed]>,
}

impl Rules<'_> {
    /// Whether the next program says what inputs should hold, rather than what was done to them.
    pub(crate) fn is_declarative(&self) -> bool {
        self.mapping.is_some() || self.returning.is_some()
    }
}

pub(crate) struct Kinship {
    /// By new type: the old one with the same code.
    pub types: Vec<Option<u32>>,
    /// By new block.
    pub predecessors: Vec<Option<u32>>,
    /// By new block: whether it takes over its predecessor's bytes and service as they are.
    pub stays: Vec<bool>,
}

/// Equal but for where their source is.
fn runs_alike(one: &BlockCode, other: &BlockCode) -> bool {
    fn essence(own: &BlockCode) -> impl PartialEq {
        let layout = (&own.variables, &own.image, &own.counters, &own.constants, own.statics_size);
        (
            &own.signature,
            &own.service,
            layout,
            own.link_count,
            &own.feeds,
            &own.entries,
            &own.outlets,
            &own.unit,
        )
    }
    essence(one) == essence(other)
}

fn shared_types(old: &Blueprint, new: &Blueprint) -> Vec<Option<u32>> {
    let mut by_name: FxHashMap<&str, Vec<u32>> = FxHashMap::default();
    for (index, code) in (0..).zip(&old.types) {
        by_name.entry(&code.type_name).or_default().push(index);
    }
    let find = |code: &Arc<BlockCode>| {
        let namesakes = by_name.get(code.type_name.as_str())?.iter().copied();
        let own = |index: &u32| &old.types[*index as usize];
        let identical = namesakes.clone().find(|index| Arc::ptr_eq(own(index), code));
        identical.or_else(|| namesakes.clone().find(|index| runs_alike(own(index), code)))
    };
    new.types.iter().map(find).collect()
}

/// The rest of a path after a prefix that ends at a dot or at the end.
pub(crate) fn below<'a>(path: &'a str, prefix: &str) -> Option<&'a str> {
    path.strip_prefix(prefix).filter(|rest| rest.is_empty() || rest.starts_with('.'))
}

impl Kinship {
    pub fn find(old: &Program, new: &Blueprint, rules: &Rules<'_>) -> Self {
        let (running, (old_mode, new_mode)) = (old.blueprint(), rules.modes);
        let types = shared_types(running, new);
        let inside = |path: &'_ str| {
            below(path, &new.name).and_then(|rest| rest.get(1..)).map(str::to_owned)
        };
        let renames = rules.mapping.into_iter().flat_map(|mapping| &mapping.blocks);
        let renames = renames.filter_map(|(from, to)| inside(&from.text).zip(inside(&to.text)));
        // If the new name is in use already, the rename has been made before.
        let has = |blueprint: &Blueprint, path: &str| {
            blueprint.blocks.iter().any(|own| below(&own.path, path).is_some())
        };
        let is_due = |(_, to): &(String, String)| !has(running, to) && has(new, to);
        let renames: Vec<_> = renames.filter(is_due).collect();

        let mut kinship = Self { predecessors: Vec::new(), stays: Vec::new(), types };
        for (index, block) in (0..).zip(&new.blocks) {
            let renamed = renames
                .iter()
                .find_map(|(from, to)| Some(format!("{from}{}", below(&block.path, to)?)));
            let is_given_away = renamed.is_none()
                && renames.iter().any(|(from, _)| below(&block.path, from).is_some());
            let is_present = new.is_present(new_mode, index);
            let is_alike = |own: u32| {
                renamed.is_none()
                    && kinship.types[block.code as usize] == Some(running.blocks[own as usize].code)
            };
            let continues = |own: &u32| {
                (rules.mapping.is_some()
                    || running.blocks[*own as usize].identity == block.identity)
                    && running.is_present(old_mode, *own) == is_present
                    && (is_present || is_alike(*own) && old.namesakes(&block.path).count() == 1)
            };
            let predecessor =
                old.namesakes(renamed.as_ref().unwrap_or(&block.path)).find(continues);
            let predecessor = predecessor.filter(|_| !is_given_away);
            kinship.stays.push(predecessor.is_some_and(is_alike));
            kinship.predecessors.push(predecessor);
        }
        // State has one heir, whatever twins and declarations there are.
        let mut is_taken = vec![false; running.blocks.len()];
        for (predecessor, stays) in kinship.predecessors.iter_mut().zip(&mut kinship.stays) {
            predecessor.take_if(|own| std::mem::replace(&mut is_taken[*own as usize], true));
            *stays &= predecessor.is_some();
        }
        kinship
    }

    pub fn in_place(&self, block: u32) -> Option<u32> {
        self.predecessors[block as usize].filter(|_| self.stays[block as usize])
    }
}
