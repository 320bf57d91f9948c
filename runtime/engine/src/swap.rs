//! The step from one program to the next: prepared anywhere, committed on the container's thread.

use std::sync::Arc;

use bumpless_linker::{Blueprint, codes};
use bumpless_model::Diagnostic;
use bumpless_model::command::{Operation, RunState};

use crate::container::Version;
use crate::host::Host;
use crate::kinship::Kinship;
use crate::migration::Migration;
use crate::serve::{Behaviour, Hosted};
use crate::service::{Doorbell, Provider, ServiceSpec, Waker};
use crate::slots::vacated;
use crate::timers::Timers;
use crate::urgent::Chain;
use crate::{Changes, Container, Departed, Force, Program, Rules, Step, Tier};

/// What a swap is made from.
pub struct Preparation<'a> {
    pub running: &'a Arc<Program>,
    pub blueprint: Arc<Blueprint>,
    pub providers: &'a [Arc<dyn Provider>],
    pub doorbell: &'a Arc<dyn Doorbell>,
    pub rules: Rules<'a>,
}

/// Holds what is new until the commit, and what is old after it, so that the thread that drops the
/// swap does all freeing.
pub struct Swap {
    from: Arc<Program>,
    from_mode: usize,
    to: Arc<Program>,
    other: Version,
    migration: Migration,
    /// Larger tables, if the container's have become too small.
    timers: Option<Timers>,
    services: Option<Vec<Option<Hosted>>>,
    /// By slot.
    incoming: Vec<(u32, Option<Hosted>)>,
    outgoing: Vec<(u32, Option<Hosted>)>,
}

impl Swap {
    /// Compiles, places and allocates. It has no effect on the running container.
    pub fn prepare(preparation: Preparation<'_>) -> Result<Self, Vec<Diagnostic>> {
        Self::prepare_for(Tier::Fused, preparation)
    }

    /// The same, for a chosen way to run the blocks.
    pub fn prepare_for(tier: Tier, preparation: Preparation<'_>) -> Result<Self, Vec<Diagnostic>> {
        let (from, rules) = (preparation.running.clone(), &preparation.rules);
        let kinship = Kinship::find(&from, &preparation.blueprint, rules);
        let to = Arc::new(
            from.successor(preparation.blueprint.clone(), &kinship, tier, preparation.providers)
                .map_err(|error| vec![error])?,
        );
        crate::kindred::announce(&to);
        let (mut incoming, mut errors) = (Vec::new(), Vec::new());
        for (index, place) in (0..).zip(&to.places) {
            if matches!(place.behaviour, Behaviour::Hosted) && kinship.in_place(index).is_none() {
                incoming.push((
                    place.slot,
                    host(&preparation, index).map_err(|error| errors.push(error)).ok(),
                ));
            }
        }
        if !errors.is_empty() {
            return Err(errors);
        }
        let outgoing = vacated(&from.service_blocks, &to.service_blocks).map(|slot| (slot, None));
        let (timers, services) = (to.timer_blocks.len(), to.service_blocks.len());
        let migration = Migration::plan(&from, &to, &kinship, rules);
        Ok(Self {
            other: Version::new(to.clone(), from.memory_size, rules.modes.1),
            timers: (timers > from.timer_blocks.len()).then(|| Timers::new(timers)),
            services: (services > from.service_blocks.len())
                .then(|| (0..services).map(|_| None).collect()),
            outgoing: outgoing.collect(),
            from_mode: rules.modes.0,
            incoming,
            migration,
            from,
            to,
        })
    }

    /// After a commit: makes the swap ready for another container of the same program.
    pub fn renew(&mut self, preparation: &Preparation<'_>) -> Result<(), Diagnostic> {
        let (from, to) = (&self.from, &self.to);
        self.other = Version::new(to.clone(), from.memory_size, preparation.rules.modes.1);
        self.timers.iter_mut().for_each(|own| *own = Timers::new(to.timer_blocks.len()));
        self.services.iter_mut().for_each(|own| {
            *own = to.service_blocks.iter().map(|_| None).collect();
        });
        self.outgoing.iter_mut().for_each(|(_, hosted)| *hosted = None);
        for (slot, hosted) in &mut self.incoming {
            let block = to.service_blocks[*slot as usize];
            *hosted = block.map(|own| host(preparation, own)).transpose()?;
        }
        Ok(())
    }

    /// The program that runs after the commit.
    pub fn program(&self) -> &Arc<Program> {
        &self.to
    }

    pub fn changes(&self) -> &Changes {
        &self.migration.changes
    }

    /// The block of the new program that continues one of the old.
    pub fn successor(&self, block: u32) -> Option<u32> {
        self.migration.successors[block as usize]
    }

    /// Whether a block of the new program starts from its initial values.
    pub fn is_new(&self, block: u32) -> bool {
        !self.migration.successors.contains(&Some(block))
    }

    /// After the commit: the last state of the blocks that it removed.
    pub fn into_departed(self) -> Vec<Departed> {
        self.migration.departed
    }
}

pub(crate) fn host(preparation: &Preparation<'_>, index: u32) -> Result<Hosted, Diagnostic> {
    let blueprint = &preparation.blueprint;
    let (block, code) = (&blueprint.blocks[index as usize], blueprint.code(index));
    let spec = ServiceSpec {
        implementation: code.service.as_deref().unwrap_or_default(),
        container: &blueprint.name,
        path: &block.path,
        code,
        image: &blueprint.image(preparation.rules.modes.1, index),
        span: &block.span,
        waker: Waker::new(preparation.doorbell.clone()),
    };
    let service = preparation
        .providers
        .iter()
        .find_map(|provider| provider.create(&spec))
        .unwrap_or_else(|| {
            let message = format!(
                "block {}: nothing implements the service {:?}",
                block.path, spec.implementation
            );
            let error = Diagnostic::error(codes::NOT_IMPLEMENTED, &block.span, message);
            Err(error.help("correct the type's `service` attribute, or use a block of the library"))
        })?;
    Ok(Hosted { service, waker: spec.waker, has_more: false, delivered: None })
}

impl Container {
    /// Switches to the swap's program, then sets its `forces` and takes its `steps`. Unchanged blocks
    /// stay in place, timers keep their phase, and queued events are kept unless their block goes.
    ///
    /// Returns false, and changes nothing, if the swap was prepared for another program or mode.
    #[must_use]
    pub fn commit(&mut self, swap: &mut Swap, forces: &mut Vec<Force>, steps: &[Step]) -> bool {
        if !Arc::ptr_eq(self.program(), &swap.from) || self.mode() != swap.from_mode {
            return false;
        }
        self.exchange_tables(swap);
        let Swap { other: old, migration, outgoing, .. } = swap;
        migration.save_departed(self.memory());
        self.forget_origins();
        std::mem::swap(&mut self.version, old);
        let new = &mut self.version;
        new.memory.inherit(&mut old.memory);
        migration.apply(new.memory.parts().1);
        for (block, count) in old.lost.iter() {
            migration.successors[block as usize]
                .into_iter()
                .for_each(|block| new.lost.add(block, count));
        }
        self.inherit_events(old, migration);

        self.exchange_forces(forces);
        migration.resumed.iter().for_each(|block| self.resume(*block));
        migration.retimed.iter().for_each(|block| self.retime(*block));
        for &block in &migration.adopted {
            let outer = self.program().blueprint().blocks[block as usize].parent;
            if outer.map_or(self.state, |outer| self.block_state(outer)) == RunState::Running {
                self.operate_blocks(Operation::Start, block..block + 1);
            }
        }
        for input in &migration.initialised {
            if self.block_state(input.block) == RunState::Running {
                self.take_step(&Step::TriggerInput(*input));
            }
        }
        self.enforce_fault_policy();
        steps.iter().for_each(|step| self.take_step(step));
        self.retire_services(old, outgoing);
        true
    }

    fn exchange_tables(&mut self, swap: &mut Swap) {
        if let Some(larger) = &mut swap.timers {
            larger.copy_from(&self.timers);
            std::mem::swap(larger, &mut self.timers);
        }
        if let Some(larger) = &mut swap.services {
            larger
                .iter_mut()
                .zip(&mut self.services)
                .for_each(|(new, old)| std::mem::swap(new, old));
            std::mem::swap(larger, &mut self.services);
        }
        swap.migration.disarmed.iter().for_each(|slot| self.timers.disarm(*slot));
        for (slot, hosted) in swap.outgoing.iter_mut().chain(&mut swap.incoming) {
            std::mem::swap(hosted, &mut self.services[*slot as usize]);
        }
    }

    fn inherit_events(&mut self, old: &mut Version, migration: &Migration) {
        loop {
            let urgent = old.urgent.pop();
            let Some(edge) = urgent.map(|event| event.edge).or_else(|| old.memory.machine.pop())
            else {
                return;
            };
            let (before, Version { memory, urgent: queue, .. }) =
                (old.memory.program(), &mut self.version);
            let to = before.routes[edge as usize].to;
            let Some(block) = migration.successors[to.block as usize] else { continue };
            let Some(edge) = memory.program().edge_like(before, to, block) else { continue };
            match urgent.filter(|_| memory.program().has_urgency) {
                Some(event) => {
                    let origin = |chain: Chain| migration.successors[chain.origin? as usize];
                    let chain = event.chain.map(|chain| Chain {
                        origin: origin(chain),
                        source: None,
                        ..chain
                    });
                    memory
                        .machine
                        .lose((!queue.push(edge, event.is_reconfiguration(), chain)).into());
                }
                None => memory.machine.emit(edge, 1),
            }
            self.collect(block);
        }
    }

    /// Tells the services of the blocks that have gone. It comes last, so that their replacements
    /// already hold what they share, such as an output.
    fn retire_services(&mut self, old: &mut Version, outgoing: &mut [(u32, Option<Hosted>)]) {
        // Their bytes are still in place: the new program uses only other room.
        self.version.memory.lend(&mut old.memory, |memory| {
            for (slot, hosted) in outgoing {
                let block = memory.program().service_blocks[*slot as usize]
                    .filter(|own| memory.is_present(*own));
                if let Some((hosted, block)) = hosted.as_mut().zip(block) {
                    hosted.service.on_remove(&mut Host::new(memory, block, true, None));
                }
            }
        });
    }
}
