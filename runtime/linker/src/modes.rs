//! Merges the blueprints of a container's modes into one, in which all their blocks have a place.
//!
//! A switch of mode then only changes links and parameters, and starts and stops blocks. A block
//! whose code differs between modes is there once for each code; these *twins* share a path.

use std::sync::Arc;

use bumpless_compiler::BlockCode;
use rustc_hash::FxHashMap;

use crate::{Blueprint, Destination, LinkedBlock, ModeWiring};

/// There is at least one blueprint.
pub fn merge(modes: &[Arc<Blueprint>]) -> Blueprint {
    let mut merger = Merger::default();
    let places: Vec<_> = modes.iter().map(|mode| merger.place(mode)).collect();
    let Merger { mut merged, .. } = merger;
    let mut is_wired = vec![false; merged.blocks.len()];
    for (mode, places) in modes.iter().zip(&places) {
        let moved = |at: Destination| Destination { block: places[at.block as usize], ..at };
        let mut wiring = ModeWiring {
            absent: vec![true; merged.blocks.len()],
            rewired: Vec::new(),
            fault_handler: mode.fault_handler.map(moved),
        };
        for (block, &place) in mode.blocks.iter().zip(places) {
            let usual = &mut merged.blocks[place as usize];
            let mut own = LinkedBlock { code: usual.code, parent: usual.parent, ..block.clone() };
            own.sources
                .iter_mut()
                .flatten()
                .for_each(|source| source.block = places[source.block as usize]);
            own.outlets
                .iter_mut()
                .flat_map(|outlet| &mut outlet.destinations)
                .for_each(|to| *to = moved(*to));
            wiring.absent[place as usize] = false;
            if !std::mem::replace(&mut is_wired[place as usize], true) {
                *usual = own;
            } else if (&own.parameters, &own.sources, &own.outlets)
                != (&usual.parameters, &usual.sources, &usual.outlets)
            {
                wiring.rewired.push((place, own));
            }
        }
        wiring.rewired.sort_unstable_by_key(|(place, _)| *place);
        merged.modes.push(wiring);
    }
    Blueprint { name: modes[0].name.clone(), settings: modes[0].settings.clone(), ..merged }
}

#[derive(Default)]
struct Merger {
    merged: Blueprint,
    types: FxHashMap<*const BlockCode, u32>,
    /// By the path and identity of an outermost block, and the codes of it and all inside it.
    places: FxHashMap<(String, u64, Vec<u32>), u32>,
}

impl Merger {
    /// Where each block of a mode is in the merged blueprint.
    fn place(&mut self, mode: &Blueprint) -> Vec<u32> {
        let add_type = |code: &Arc<BlockCode>| {
            *self.types.entry(Arc::as_ptr(code)).or_insert_with(|| {
                self.merged.types.push(code.clone());
                self.merged.types.len() as u32 - 1
            })
        };
        let types: Vec<_> = mode.types.iter().map(add_type).collect();
        let mut places = Vec::with_capacity(mode.blocks.len());
        for family in mode.blocks.chunk_by(|_, next| next.parent.is_some()) {
            let codes: Vec<_> = family.iter().map(|block| types[block.code as usize]).collect();
            let (own_first, blocks) = (places.len() as u32, &mut self.merged.blocks);
            let key = (family[0].path.clone(), family[0].identity, codes);
            let first = *self.places.entry(key).or_insert_with_key(|(.., codes)| {
                let first = blocks.len() as u32;
                blocks.extend(family.iter().zip(codes).map(|(block, code)| {
                    let parent = block.parent.map(|parent| parent - own_first + first);
                    LinkedBlock { code: *code, parent, ..block.clone() }
                }));
                first
            });
            places.extend(first..first + family.len() as u32);
        }
        places
    }
}
