//! Tells the verifier what a change is: both versions, the commit, and where the device is now.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bumpless_engine::{Container, Program, Step};
use bumpless_linker::Blueprint;
use bumpless_model::command::RunState;
use bumpless_model::{Diagnostic, Nanos};
use bumpless_proof::{
    Case, ContainerState, Order, Purpose, Renames, Snapshot, System, Transition, Version,
};

use super::prepare::{Home, Prepared, ReadyPart};
use super::{Kind, Planned};
use crate::application::Application;
use crate::device::Manager;
use crate::edition::Edition;
use crate::station::Station;
use crate::{Device, agent, codes};

/// How long a container may take to come to the end of a chain, and how often it is asked.
const PATIENCE: Duration = Duration::from_secs(2);
const PAUSE: Duration = Duration::from_micros(200);

/// `None` if the plant model does not fit, which is then among the diagnostics.
fn version(
    edition: &Edition,
    containers: Vec<(&Arc<Application>, Arc<Blueprint>)>,
    diagnostics: &mut Vec<Diagnostic>,
) -> Option<Version> {
    let plant = edition.spec.verify.as_ref().map(|own| own.plant.clone()).unwrap_or_default();
    let is_known = |path: &str| {
        containers.iter().any(|(own, _)| agent::inside(&own.name.text, path).is_some())
    };
    let blocks = || plant.add.iter().chain(&plant.replace).map(|own| &own.name);
    let names = blocks()
        .chain(&plant.remove)
        .chain(plant.set.iter().map(|own| &own.pin))
        .map(|own| (&own.text, &own.span));
    let ends = plant.connect.iter().chain(&plant.disconnect).map(|own| (&own.source, &own.span));
    let strays: Vec<_> = names.chain(ends).filter(|(path, _)| !is_known(path)).collect();
    diagnostics.extend(strays.iter().map(|(path, span)| {
        Diagnostic::error(codes::UNKNOWN_RESOURCE, span, format!("{path} is in no container"))
            .help("a path of the plant starts with a container's name")
    }));
    let closed = |(application, blueprint): &(&Arc<Application>, Arc<Blueprint>)| {
        let mut found = Vec::new();
        let own = agent::changed(application, &plant, edition.linker(), &mut found);
        let linked = match Arc::ptr_eq(&own, application) {
            true => Some(blueprint.clone()),
            false => agent::link(&own, edition, &mut found).map(|own| own.blueprint),
        };
        found.retain(Diagnostic::is_error);
        found
            .iter_mut()
            .for_each(|own| own.message = format!("with the plant model: {}", own.message));
        let linked = linked.filter(|_| found.is_empty());
        diagnostics.extend(found);
        linked
    };
    let containers: Vec<_> =
        containers.iter().map(closed).collect::<Option<_>>().filter(|_| strays.is_empty())?;
    let system = System {
        identities: containers
            .iter()
            .map(|own| own.blocks.iter().map(|own| own.identity).collect())
            .collect(),
        agent: edition
            .spec
            .agent
            .as_ref()
            .zip(edition.conditions.as_ref())
            .map(|(spec, own)| agent::outline(spec, own)),
        plant: blocks().map(|own| own.text.clone()).collect(),
        containers,
    };
    let (spec, writable) = (edition.spec.verify.clone(), edition.spec.writable.clone());
    Some(Version { system, spec, writable, linker: edition.linker().clone() })
}

impl ReadyPart {
    /// The one that runs after the commit.
    fn program(&self) -> Arc<Program> {
        match (&self.swap, &self.home) {
            (Some(swap), _) => swap.program().clone(),
            (None, Home::Open(station)) => station.program(),
            (None, Home::New(container, _)) => container.program().clone(),
        }
    }

    fn orders(&self) -> Vec<(String, Order)> {
        let program = self.program();
        let (blueprint, path) = (program.blueprint(), |block: u32| {
            program.blueprint().blocks[block as usize].path.clone()
        });
        let order = |step: &Step| {
            Some(match step {
                Step::Operate(operation, block) => Order::Operate(*operation, block.map(path)),
                Step::Write { address, bytes } => {
                    let block = (0..blueprint.blocks.len() as u32)
                        .find(|own| program.instance(*own).contains(&(*address as usize)))?;
                    Order::Write {
                        block: path(block),
                        offset: address - program.instance(block).start as u32,
                        bytes: bytes.clone(),
                    }
                }
                Step::Warm(block) => Order::Warm(path(*block)),
                Step::TriggerInput(at) => Order::TriggerInput(path(at.block), at.entry),
                Step::TriggerOutput { block, outlet } => {
                    Order::TriggerOutput(path(*block), *outlet)
                }
            })
        };
        self.steps.iter().filter_map(order).map(|own| (blueprint.name.clone(), own)).collect()
    }
}

/// Without the state of the running device. `None` if there are errors among the diagnostics.
pub(super) fn case(
    manager: &Manager,
    planned: &Planned<'_>,
    prepared: &Prepared,
    diagnostics: &mut Vec<Diagnostic>,
) -> Option<Case> {
    let (proposal, name) = (planned.proposal, |own: &ReadyPart| own.application.name.text.clone());
    let running = || {
        manager.resources.iter().map(|(name, own)| {
            (name, (&own.application, own.station.program().blueprint().clone()))
        })
    };
    let mut after: indexmap::IndexMap<_, _> =
        running().map(|(name, own)| (name.clone(), own)).collect();
    after.retain(|name, _| !planned.deleted.contains(&name.as_str()));
    after.extend(
        prepared
            .parts
            .iter()
            .map(|own| (name(own), (&own.application, own.program().blueprint().clone()))),
    );
    let new = version(&proposal.edition, after.into_values().collect(), diagnostics)?;
    let old = match proposal.kind {
        Kind::Start(_) => None,
        _ => Some(version(&manager.edition, running().map(|(_, own)| own).collect(), diagnostics)?),
    };
    let swapped: Vec<_> =
        prepared.parts.iter().filter(|own| own.swap.is_some()).map(name).collect();
    let departed =
        planned.parts.iter().filter_map(|own| Some((own.name, own.edit.returning.as_ref()?)));
    let returning = departed.flat_map(|(name, all)| {
        all.iter().map(move |own| (name.to_owned(), own.path().to_owned(), own.bytes().to_vec()))
    });
    let mut orders: Vec<_> = prepared.parts.iter().flat_map(ReadyPart::orders).collect();
    // The plant model may have put another type in a block's place.
    orders.retain(|(container, own)| match own {
        Order::Write { block, .. }
        | Order::TriggerInput(block, _)
        | Order::TriggerOutput(block, _) => {
            !new.system.plant.contains(&format!("{container}.{block}"))
        }
        _ => true,
    });
    let inverse = planned
        .is_new_edition(manager)
        .then(|| Renames::from(&proposal.edition.spec.mapping.inverse()));
    Some(Case {
        purpose: match proposal.kind {
            Kind::Start(_) => Purpose::Start,
            Kind::Swap => Purpose::Swap,
            Kind::Rollback(_) => Purpose::Rollback,
            Kind::Command | Kind::Apply | Kind::Edit => Purpose::Command,
        },
        way_back: Transition {
            swapped: swapped.clone(),
            renames: inverse,
            returning: Some(Vec::new()),
            orders: Vec::new(),
        },
        transition: Transition {
            renames: proposal.mapping.as_ref().map(Renames::from),
            returning: matches!(proposal.kind, Kind::Rollback(_)).then(|| returning.collect()),
            swapped,
            orders,
        },
        running: None,
        established: manager.proven.established.clone(),
        old,
        new,
    })
}

impl Device {
    /// With the reading of its clock.
    fn state_of(&self, station: &Station) -> Option<(ContainerState, Nanos)> {
        type Copied = (Vec<u8>, Option<(RunState, usize, Nanos)>);
        let copy = |container: &mut Container, (bytes, seen): &mut Copied| {
            if container.is_quiet() {
                bytes.copy_from_slice(container.memory());
                *seen = Some((container.state(), container.mode(), container.now()));
            }
        };
        let size =
            station.link.lock().visit(0, |container, size| *size = container.memory().len())?;
        // Not zeros, so that its pages are there before the container's thread writes to them.
        let (mut copied, end) = ((vec![1; size], None), Instant::now() + PATIENCE);
        while copied.1.is_none() && Instant::now() < end {
            copied = station.link.lock().visit(copied, copy)?;
            match (copied.1, self.setup.clock.is_real()) {
                (Some(_), _) => {}
                (None, true) => std::thread::sleep(PAUSE),
                (None, false) => _ = self.run_slices(),
            }
        }
        let (program, (state, mode, now)) = (station.program(), copied.1?);
        let blocks = (0..)
            .zip(&program.blueprint().blocks)
            .filter(|(block, _)| program.blueprint().is_present(mode, *block));
        let blocks = blocks
            .map(|(block, own)| (own.path.clone(), copied.0[program.instance(block)].to_vec()))
            .collect();
        Some((ContainerState { name: station.name.clone(), state, blocks }, now))
    }

    /// The error is the name of a container that does not come to rest.
    pub(super) fn snapshot(&self, manager: &Manager) -> Result<Snapshot, String> {
        let board = self.hold_agent();
        let states = manager
            .resources
            .iter()
            .map(|(name, own)| self.state_of(&own.station).ok_or_else(|| name.clone()));
        let states = states.collect::<Result<Vec<_>, _>>();
        let now = states.iter().flatten().map(|(.., now)| *now).max().unwrap_or(0);
        let agent = board.map(|board| {
            let state = board.state(now);
            board.release();
            state
        });
        Ok(Snapshot { containers: states?.into_iter().map(|(own, ..)| own).collect(), now, agent })
    }
}
