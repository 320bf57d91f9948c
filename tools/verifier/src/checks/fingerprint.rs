//! A hash of all that decides a search, so that its result serves wherever that stays the same.

use bumpless_compiler::BlockCode;
use bumpless_compiler::code::Flow;
use bumpless_proof::Fingerprint;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use serde::Serialize;
use sha2::{Digest, Sha256};

use super::goal::{Goal, Rung};
use crate::influence::network::Id;
use crate::language::formula::AtomTest;
use crate::model::Outline;

/// Changes whenever a search could give another result for the same model.
const REVISION: (&str, u32) = (env!("CARGO_PKG_VERSION"), 1);

/// The hashes of types, by their address. They are all kept alive by their versions.
#[derive(Default)]
pub struct Fingerprints(Mutex<FxHashMap<usize, Fingerprint>>);

#[derive(Default)]
struct Hasher(Vec<u8>);

impl Hasher {
    fn add(&mut self, value: impl Serialize) {
        // Nothing here has a form that cannot be written.
        self.0 = postcard::to_extend(&value, std::mem::take(&mut self.0)).unwrap_or_default();
    }

    fn finish(self) -> Fingerprint {
        Sha256::digest(self.0).first_chunk().copied().unwrap_or_default()
    }
}

/// Where its source is makes no difference.
fn of_code(code: &BlockCode) -> Fingerprint {
    let mut hasher = Hasher::default();
    hasher.add(BlockCode { sites: Vec::new(), flow: Flow::Unknown, ..code.clone() });
    hasher.finish()
}

impl Fingerprints {
    pub fn of(&self, goal: &Goal, rung: &Rung, outline: &Outline<'_>) -> Fingerprint {
        let (subject, cone, mut hasher) = (outline.subject, &outline.cone, Hasher::default());
        let network = &subject.network;
        hasher.add((
            REVISION,
            &goal.target,
            &goal.premises,
            goal.fair_from,
            goal.is_all_fair,
            &goal.watched,
            goal.cap,
        ));
        hasher.add((
            rung,
            outline.style,
            subject.claims.time_step,
            subject.system.agent.as_ref().filter(|_| cone.has_agent),
        ));
        hasher.add(goal.is_sensitive() && outline.leaves_steps_out());
        for atom in &outline.atoms {
            match &atom.test {
                AtomTest::Expression(code, taps) => hasher.add((of_code(code), taps)),
                AtomTest::Condition(own) => hasher.add(own),
            }
        }
        outline
            .containers
            .iter()
            .for_each(|own| hasher.add(&subject.system.containers[*own].settings));
        for &block in &cone.blocks {
            let (node, blueprint) = (&network[block], subject.blueprint(block));
            let path = |index: u32| &network[network.id(node.container, index)].path;
            let address = std::sync::Arc::as_ptr(&node.code).addr();
            hasher.add((
                &node.path,
                *self.0.lock().entry(address).or_insert_with(|| of_code(&node.code)),
            ));
            let own = (block, 0)..(block + 1, 0);
            for set in [
                &cone.cells,
                &cone.entries,
                &cone.transient,
                &cone.seeds.cells,
                &cone.seeds.entries,
            ] {
                hasher.add(set.range(own.clone()).map(|(_, own)| own).collect::<Vec<_>>());
            }
            hasher.add(
                cone.cut_events
                    .range(own.clone())
                    .map(|((_, own), count)| (own, count))
                    .collect::<Vec<_>>(),
            );
            hasher.add(
                subject
                    .event_inputs
                    .range(own.clone())
                    .map(|((_, own), how)| (own, how))
                    .collect::<Vec<_>>(),
            );
            hasher.add(
                subject
                    .data_inputs
                    .range(own)
                    .map(|((_, own), how)| (own, how))
                    .collect::<Vec<_>>(),
            );
            for mode in 0..blueprint.modes.len().max(1) {
                let own = blueprint.block_in(mode, node.index);
                let handles = blueprint
                    .fault_handler_in(mode)
                    .filter(|own| own.block == node.index)
                    .map(|own| own.entry);
                hasher.add((blueprint.is_present(mode, node.index), &own.parameters, handles));
                hasher.add(
                    own.sources
                        .iter()
                        .map(|own| own.map(|at| (path(at.block), at.offset)))
                        .collect::<Vec<_>>(),
                );
                for outlet in &own.outlets {
                    let is_inside = |block: Id, entry| cone.entries.contains(&(block, entry));
                    let kept = outlet
                        .destinations
                        .iter()
                        .filter(|to| is_inside(network.id(node.container, to.block), to.entry));
                    hasher.add((
                        outlet.deadline,
                        &outlet.plan,
                        kept.map(|to| (path(to.block), to.entry)).collect::<Vec<_>>(),
                    ));
                }
            }
        }
        if rung.is_hasty {
            let outlets = cone
                .blocks
                .iter()
                .flat_map(|block| (0..network[*block].targets.len()).map(|own| (*block, own)));
            outlets.for_each(|own| hasher.add(subject.bounds.of_outlet(network, own)));
        }
        outline.containers.iter().for_each(|own| hasher.add(subject.has_urgency[*own]));
        for ((_, entry), cell) in &cone.cut_cells {
            hasher.add((
                entry,
                network.cell_name(*cell),
                network.slot(*cell).map(|(own, _)| &own.data_type),
            ));
        }
        hasher.finish()
    }
}
