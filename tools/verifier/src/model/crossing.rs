//! Takes a state from one version to the next, by the commit of the real engine.

use std::collections::hash_map::Entry as Slot;

use bumpless_compiler::code::RUN_STATE;
use bumpless_engine::{Container, Departed, Rules, Swap};
use bumpless_model::Nanos;
use bumpless_model::command::RunState;
use bumpless_model::mapping::Mapping;
use bumpless_proof::{Snapshot, Transition};
use rustc_hash::FxHashMap;

use super::agent::mode_after;
use super::bench::{Bench, prepare, steps, unprepared};
use super::stand_in::Supplies;
use crate::influence::cone::{Cone, Seeds};
use crate::influence::network::Id;
use crate::search::Halt;
use crate::subject::Subject;

/// Blocks that a swap has removed, with their last bytes.
pub type Cargo = Vec<(Id, Vec<u8>)>;

pub struct Crossing<'a> {
    transition: &'a Transition,
    mapping: Option<Mapping>,
    supplies: Supplies,
    /// By the new container, the old mode, and the blocks that come back.
    swaps: FxHashMap<(usize, usize, Vec<Id>), Swap>,
}

/// The blocks of the old version whose state a block of the new one may take over.
pub fn predecessors(old: &Subject, transition: &Transition, path: &str) -> Vec<Id> {
    let renames = transition.renames.iter().flat_map(|own| &own.blocks);
    let former = renames.filter_map(|(from, to)| {
        let rest = path.strip_prefix(to).filter(|rest| rest.is_empty() || rest.starts_with('.'))?;
        Some(format!("{from}{rest}"))
    });
    former.chain([path.to_owned()]).flat_map(|own| old.network.named(&own)).copied().collect()
}

/// What the old version must keep track of, for the new one's cone to start from the right state.
pub fn carried(old: &Subject, (new, cone): (&Subject, &Cone), transition: &Transition) -> Seeds {
    let mut seeds =
        Seeds { has_agent: cone.has_agent && old.system.agent.is_some(), ..Seeds::default() };
    let earlier = |block: &Id| predecessors(old, transition, &new.network[*block].path);
    seeds.running.extend(cone.blocks.iter().flat_map(earlier));
    let renames = transition.renames.iter().flat_map(|own| &own.variables);
    for cell in &cone.cells {
        let Some((slot, offset)) = new.network.slot(*cell) else { continue };
        let is_source = |name: &str| {
            let is_renamed = |(from, to): &(String, String)| {
                to.eq_ignore_ascii_case(&slot.name)
                    && from.to_lowercase().ends_with(&format!(".{}", name.to_lowercase()))
            };
            name.eq_ignore_ascii_case(&slot.name) || renames.clone().any(is_renamed)
        };
        for block in predecessors(old, transition, &new.network[cell.0].path) {
            let variables = old.network[block].code.variables.iter().enumerate();
            for (variable, own) in variables.filter(|(_, own)| is_source(&own.name)) {
                let is_buffer = offset != slot.offset && own.buffer.is_some();
                seeds.carried.insert((
                    block,
                    old.network.variable(block, variable).1 + u32::from(is_buffer),
                ));
            }
        }
    }
    seeds
}

impl<'a> Crossing<'a> {
    pub fn new(transition: &'a Transition) -> Self {
        let mapping = transition.renames.as_ref().map(Mapping::from);
        Self { transition, mapping, supplies: Supplies::default(), swaps: FxHashMap::default() }
    }

    /// The blocks that a rollback of the running device brings back.
    pub fn returning(&self, new: &Subject) -> Cargo {
        let all = self.transition.returning.iter().flatten();
        let found = all.filter_map(|(container, path, bytes)| {
            let mut blocks = new.network.blocks(container, path).iter();
            Some((
                *blocks.find(|own| new.network[**own].code.image.len() == bytes.len())?,
                bytes.clone(),
            ))
        });
        found.collect()
    }

    /// `from` is between chains, and has every container of `to` that its version has. Returns the
    /// blocks that have gone.
    pub fn cross(
        &mut self,
        from: &Bench<'_>,
        to: &mut Bench<'_>,
        cargo: &Cargo,
    ) -> Result<Vec<Id>, Halt> {
        let (old, new) = (from.subject, to.subject);
        let before = from.agent.as_ref().map(|own| (own.agent, &own.mind.state));
        to.agent.iter_mut().for_each(|own| own.take_over(before));
        let before = before.map(|(agent, state)| (agent, state.mode));
        let mode = new
            .system
            .agent
            .as_ref()
            .map_or(0, |own| mode_after(own, before.filter(|_| to.agent.is_some())));
        let mut gone = Vec::new();
        to.now = from.now;
        for container in to.used.clone() {
            let blueprint = &new.system.containers[container];
            let mode = if blueprint.modes.is_empty() { 0 } else { mode };
            let Some(source) = old.container(&blueprint.name) else {
                to.start_container(container, &self.transition.orders, mode)?;
                continue;
            };
            let (running, cargo) = (
                &from.containers[source],
                cargo.iter().filter(|own| new.network[own.0].container == container),
            );
            let (mut own, swap) = self.commit(
                running,
                (new, container, mode),
                cargo.clone().map(|own| own.0).collect(),
            )?;
            let has_gone = |block: &Id| {
                from.is_present(*block) && swap.successor(old.network[*block].index).is_none()
            };
            gone.extend(old.network.blocks_of(source).filter(has_gone));
            to.containers[container].rewind(from.now, own.state(), mode);
            for block in new.network.blocks_of(container) {
                to.instance_mut(block).copy_from_slice(
                    &own.memory()[own.program().instance(new.network[block].index)],
                );
            }
            cargo.for_each(|(block, bytes)| to.instance_mut(*block).copy_from_slice(bytes));
            std::iter::from_fn(|| own.take_event())
                .for_each(|event| to.containers[container].put_event(event));
            std::iter::from_fn(|| own.take_incident())
                .for_each(|incident| to.note(container, incident));
        }
        to.cover_faults();
        Ok(gone)
    }

    /// Swaps a copy of a container.
    fn commit(
        &mut self,
        running: &Container,
        (new, container, mode): (&Subject, usize, usize),
        returning: Vec<Id>,
    ) -> Result<(Container, &Swap), Halt> {
        let (program, blueprint) = (running.program(), &new.system.containers[container]);
        // Their bytes are filled in after the commit, so that one swap serves for all states.
        let departed = returning.iter().map(|own| new.network[*own].index).map(|block| {
            let mut bytes = blueprint.image(mode, block);
            bytes[RUN_STATE as usize] = RunState::Running as u8;
            Departed::returning_as(blueprint, block, bytes)
        });
        let departed: Vec<_> = departed.collect();
        let is_rollback = self.transition.returning.is_some()
            && self.transition.swapped.contains(&blueprint.name);
        let rules = Rules {
            modes: (running.mode(), mode),
            mapping: self.mapping.as_ref(),
            returning: is_rollback.then_some(&departed),
        };
        let preparation = self.supplies.preparation(program, blueprint, rules);
        let swap = match self.swaps.entry((container, running.mode(), returning)) {
            Slot::Vacant(slot) => slot.insert(prepare(preparation)?),
            Slot::Occupied(slot) => {
                let swap = slot.into_mut();
                swap.renew(&preparation).map_err(unprepared)?;
                swap
            }
        };
        let same = Rules { modes: (0, running.mode()), ..Rules::default() };
        let mut own =
            Container::replica(&self.supplies.preparation(program, program.blueprint(), same))
                .map_err(unprepared)?;
        own.memory_mut().copy_from_slice(running.memory());
        own.rewind(running.now(), running.state(), running.mode());
        let steps = steps(&self.transition.orders, swap.program(), mode);
        match own.commit(swap, &mut Vec::new(), &steps) {
            true => Ok((own, swap)),
            false => {
                Err(Halt::Undecided(format!("the swap of {} cannot be rehearsed", blueprint.name)))
            }
        }
    }
}

/// A block's bytes, with the initial value in all that is not in a cone.
pub fn projected(bench: &Bench<'_>, cone: &Cone, block: Id) -> Vec<u8> {
    let (network, instance) = (&bench.subject.network, bench.instance(block));
    let mut bytes = bench
        .subject
        .blueprint(block)
        .image(bench.container_of(block).mode(), network[block].index);
    bytes[RUN_STATE as usize] = instance[RUN_STATE as usize];
    for (slot, offset) in
        cone.cells.range((block, 0)..(block + 1, 0)).filter_map(|own| network.slot(*own))
    {
        let range = offset as usize..offset as usize + slot.data_type.size();
        bytes[range.clone()].copy_from_slice(&instance[range]);
    }
    bytes
}

/// Puts the blocks that run on a device into the state that they are in there.
///
/// What is left of its times is rounded to ticks: up from one fraction on, and down below it.
/// That loses no order of events, whichever the fraction. It is taken from the widest gap between
/// the times, so that those which only jitter keeps apart come out as one.
pub fn resume(bench: &mut Bench<'_>, snapshot: &Snapshot, timers: &[Id], tick: Nanos) {
    let (subject, now) = (bench.subject, bench.now);
    let state = snapshot.agent.as_ref().filter(|_| bench.agent.is_some());
    let mut real = Vec::new();
    for own in &snapshot.containers {
        let Some(container) = subject.container(&own.name).filter(|own| bench.used.contains(own))
        else {
            continue;
        };
        let is_seat = !subject.system.containers[container].modes.is_empty();
        let mode =
            state.filter(|_| is_seat).map_or(bench.containers[container].mode(), |own| own.mode);
        bench.containers[container].rewind(now, own.state, mode);
        let absent: Vec<_> =
            subject.network.blocks_of(container).filter(|own| !bench.is_present(*own)).collect();
        absent
            .into_iter()
            .for_each(|own| bench.instance_mut(own)[RUN_STATE as usize] = RunState::Idle as u8);
        for (path, bytes) in &own.blocks {
            let block = bench.present(subject.network.blocks(&own.name, path));
            let fits =
                |own: &Id| !subject.is_plant(*own) && bench.instance(*own).len() == bytes.len();
            if let Some(block) = block.filter(fits) {
                bench.instance_mut(block).copy_from_slice(bytes);
                real.push(block);
            }
        }
    }
    let timers = timers.iter().filter(|own| real.contains(own));
    let left: Vec<_> = timers
        .filter_map(|own| Some((*own, bench.due(*own)?.saturating_sub(snapshot.now).max(0))))
        .collect();
    let mut state = state.cloned();
    let reminders = state
        .iter()
        .flat_map(|own| own.delays.iter().flatten().chain(&own.dwells))
        .filter(|own| **own > 0);
    let mut fractions: Vec<_> =
        left.iter().map(|(_, own)| own).chain(reminders).map(|own| own % tick).collect();
    fractions.sort_unstable();
    let next = fractions.iter().copied().skip(1).chain(fractions.first().map(|own| own + tick));
    let limit = fractions
        .iter()
        .zip(next)
        .max_by_key(|(own, next)| next - **own)
        .map_or(0, |(own, _)| *own);
    let rounded =
        |time: Nanos| (time / tick + Nanos::from(time % tick > limit)).saturating_mul(tick);
    left.into_iter()
        .for_each(|(block, left)| bench.set_due(block, now.saturating_add(rounded(left))));
    if let Some((run, mut state)) = bench.agent.as_mut().zip(state.take()) {
        state
            .delays
            .iter_mut()
            .flatten()
            .chain(&mut state.dwells)
            .for_each(|own| *own = rounded(*own));
        run.take_over(Some((run.agent, &state)));
        (run.mind.state.mode, run.mind.wanted) = (state.mode, state.mode);
    }
    bench.cover_faults();
}
