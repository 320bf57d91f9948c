//! The step from one program to the next: prepared anywhere, committed on the container's thread.

use std::sync::Arc;

use bumpless_linker::{Blueprint, codes};
use bumpless_model::Diagnostic;
use bumpless_model::command::{Operation, RunState};

use crate::container::Version;
use crate::migration::Migration;
use crate::serve::{Behaviour, Host, Hosted};
use crate::service::{Doorbell, Provider, ServiceSpec, Waker};
use crate::urgent::Chain;
use crate::{Changes, Container, Departed, Force, Program, Step};

/// What a swap is made from.
pub struct Preparation<'a> {
    pub running: &'a Arc<Program>,
    pub blueprint: Arc<Blueprint>,
    pub providers: &'a [Arc<dyn Provider>],
    pub doorbell: &'a Arc<dyn Doorbell>,
    /// In a rollback: the blocks that the version being undone had removed.
    pub returning: Option<&'a [Departed]>,
}

/// Holds the next version until the commit, and the old one after it, so that the thread that drops
/// the swap does all freeing.
pub struct Swap {
    from: Arc<Program>,
    to: Arc<Program>,
    other: Version,
    migration: Migration,
    /// Old and new indices of the services that stay.
    kept_services: Vec<(usize, usize)>,
}

impl Swap {
    /// Compiles, places and allocates. It has no effect on the running container.
    pub fn prepare(preparation: Preparation<'_>) -> Result<Self, Vec<Diagnostic>> {
        let from = preparation.running.clone();
        let to =
            Arc::new(from.successor(preparation.blueprint.clone()).map_err(|error| vec![error])?);
        let mut other = Version::new(to.clone(), from.memory_size);
        let (mut kept_services, mut errors) = (Vec::new(), Vec::new());
        for (index, place) in (0..).zip(&to.places) {
            let Behaviour::Hosted(new) = place.behaviour else { continue };
            let block = &to.blueprint().blocks[index as usize];
            let before =
                from.predecessor(&block.path, block.identity).map(|own| from.places[own as usize]);
            match before.filter(|own| own.this == place.this).map(|own| own.behaviour) {
                Some(Behaviour::Hosted(old)) => {
                    kept_services.push((old as usize, new as usize));
                    other.services.push(None);
                }
                _ => other
                    .services
                    .push(host(&preparation, index).map_err(|error| errors.push(error)).ok()),
            }
        }
        if !errors.is_empty() {
            return Err(errors);
        }
        let migration = Migration::plan(&from, &to, preparation.returning);
        Ok(Self { from, to, other, migration, kept_services })
    }

    /// The program that runs after the commit.
    pub fn program(&self) -> &Arc<Program> {
        &self.to
    }

    pub fn changes(&self) -> &Changes {
        &self.migration.changes
    }

    /// After the commit: the last state of the blocks that it removed.
    pub fn into_departed(self) -> Vec<Departed> {
        self.migration.departed
    }
}

fn host(preparation: &Preparation<'_>, index: u32) -> Result<Hosted, Diagnostic> {
    let blueprint = &preparation.blueprint;
    let (block, code) = (&blueprint.blocks[index as usize], blueprint.code(index));
    let spec = ServiceSpec {
        implementation: code.service.as_deref().unwrap_or_default(),
        container: &blueprint.name,
        path: &block.path,
        code,
        image: &blueprint.image(index),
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
    Ok(Hosted { service, waker: spec.waker, block: index, has_more: false, delivered: None })
}

impl Container {
    /// Switches to the swap's program, then sets its `forces` and takes its `steps`. Unchanged blocks
    /// stay in place, timers keep their phase, and queued events are kept unless their block goes.
    ///
    /// Returns false, and changes nothing, if the swap was prepared for another program.
    #[must_use]
    pub fn commit(&mut self, swap: &mut Swap, forces: &mut Vec<Force>, steps: &[Step]) -> bool {
        if !Arc::ptr_eq(self.program(), &swap.from) {
            return false;
        }
        let Swap { other: old, migration, kept_services, .. } = swap;
        migration.save_departed(self.memory());
        self.forget_origins();
        std::mem::swap(&mut self.version, old);
        let new = &mut self.version;
        new.memory.inherit(&mut old.memory);
        migration.apply(new.memory.parts().1);

        let successor = |block: u32| migration.successors[block as usize];
        let program = new.memory.program();
        let is_timer =
            |block: &u32| matches!(program.places[*block as usize].behaviour, Behaviour::Timer(_));
        new.timers.inherit(&old.timers, |block| successor(block).filter(is_timer));
        for (block, count) in old.lost.iter() {
            successor(block).into_iter().for_each(|block| new.lost.add(block, count));
        }
        self.inherit_events(old, migration);
        let new = &mut self.version;
        for &(from, to) in kept_services.iter() {
            new.services[to] = old.services[from].take().map(|hosted| Hosted {
                block: successor(hosted.block).unwrap_or(hosted.block),
                delivered: Some(new.memory.machine.tail),
                ..hosted
            });
        }

        self.exchange_forces(forces);
        migration.resumed.iter().for_each(|block| self.resume(*block));
        for &block in &migration.adopted {
            let outer = self.program().blueprint().blocks[block as usize].parent;
            if outer.is_some_and(|outer| self.block_state(outer) == RunState::Running) {
                self.operate_blocks(Operation::Start, block..block + 1);
            }
        }
        self.enforce_fault_policy();
        steps.iter().for_each(|step| self.take_step(step));
        self.retire_services(old);
        true
    }

    fn inherit_events(&mut self, old: &mut Version, migration: &Migration) {
        loop {
            let urgent = old.urgent.pop();
            let Some(edge) = urgent.map(|event| event.edge).or_else(|| old.memory.machine.pop())
            else {
                return;
            };
            let Some(edge) = migration.edges[edge as usize] else { continue };
            let Version { memory, urgent: queue, .. } = &mut self.version;
            match urgent.filter(|_| memory.program().has_urgency) {
                Some(event) => {
                    let origin = |chain: Chain| migration.successors[chain.origin? as usize];
                    let chain = event.chain.map(|chain| Chain { origin: origin(chain), ..chain });
                    memory
                        .machine
                        .lose((!queue.push(edge, event.is_reconfiguration(), chain)).into());
                }
                None => memory.machine.emit(edge, 1),
            }
            self.collect(self.program().routes[edge as usize].to.block);
        }
    }

    /// Stops the services of the blocks that have gone. It comes last, so that their replacements
    /// already hold what they share, such as an output.
    fn retire_services(&mut self, old: &mut Version) {
        // Their bytes are still in place: the new program uses only other room.
        self.version.memory.lend(&mut old.memory, |memory| {
            for hosted in old.services.iter_mut().flatten() {
                hosted.service.on_remove(&mut Host::new(memory, hosted.block, true));
            }
        });
    }
}
