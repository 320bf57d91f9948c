//! Makes all that a commit needs: code, memory, services, steps, and the agent's seats.

use std::sync::Arc;

use bumpless_engine::recorder::Recorder;
use bumpless_engine::service::{Doorbell, Provider};
use bumpless_engine::{
    Container, Force, Loss, LossKind, Preparation, Program, Rules, Step, Swap, Tier,
};
use bumpless_field::Change;
use bumpless_model::report::Report;
use bumpless_model::st::ValueText;
use bumpless_model::{DataType, Diagnostic, Scope, Span};
use indexmap::IndexMap;

use super::{Kind, Outcome, Part, Planned};
use crate::agent::{Board, Seat};
use crate::application::Application;
use crate::bell::Bell;
use crate::device::Manager;
use crate::idle::{self, Condition, IfBusy};
use crate::locate::locate;
use crate::orders::Resolver;
use crate::station::{Forces, Station};
use crate::{Device, codes, plan};

pub(super) struct Prepared {
    pub parts: Vec<ReadyPart>,
    /// The mode of the running agent that all this holds for.
    pub mode: usize,
    /// The agent afterwards.
    pub board: Option<Arc<Board>>,
    /// The plugins and drivers afterwards.
    pub io: Option<Arc<Change>>,
}

pub(super) struct ReadyPart {
    pub application: Arc<Application>,
    pub home: Home,
    pub swap: Option<Swap>,
    pub conditions: Vec<Condition>,
    pub seat: Option<Seat>,
    pub recorder: Option<Box<Recorder>>,
    pub steps: Vec<Step>,
    pub forces: (Forces, Vec<Force>),
    /// Whether the resource is meant to run afterwards, if an order says.
    pub is_started: Option<bool>,
}

pub(super) enum Home {
    Open(Arc<Station>),
    New(Box<Container>, Arc<Bell>),
}

impl Home {
    fn bell(&self) -> Arc<Bell> {
        match self {
            Self::Open(station) => station.bell.clone(),
            Self::New(_, bell) => bell.clone(),
        }
    }
}

struct Preparer<'a> {
    manager: &'a Manager,
    planned: &'a Planned<'a>,
    providers: Vec<Arc<dyn Provider>>,
    board: Option<&'a Arc<Board>>,
    modes: (usize, usize),
    tier: Tier,
}

impl Device {
    pub(super) fn prepare(
        &self,
        manager: &Manager,
        planned: &Planned<'_>,
        outcome: &mut Outcome,
    ) -> Option<Prepared> {
        let home = |name: &str| match manager.resources.get(name) {
            Some(resource) => Home::Open(resource.station.clone()),
            None => Home::New(Box::default(), Arc::default()),
        };
        let homes: IndexMap<_, _> =
            planned.parts.iter().map(|part| (part.name, home(part.name))).collect();
        let (edition, running) = (&planned.proposal.edition, self.board());
        let mode = running.as_ref().map_or(0, |board| board.current());
        let board = match edition.spec.agent.as_ref().zip(edition.conditions.as_ref()) {
            _ if !planned.is_new_edition(manager) => running,
            Some((spec, conditions)) => {
                let bells = conditions.seats.iter().map(|name| {
                    homes.get(name.as_str()).map_or_else(|| home(name).bell(), Home::bell)
                });
                let first = Board::mode_in(running.as_deref().map(|board| (board, mode)), spec);
                Some(Arc::new(Board::new(spec, bells.collect(), first, self.herald.clone())))
            }
            None => None,
        };
        let next_mode = if planned.is_new_edition(manager) {
            board.as_ref().map_or(0, |own| own.current())
        } else {
            mode
        };

        let io = self
            .prepare_io(manager, planned, &mut outcome.report)
            .map_err(|errors| outcome.report.diagnostics.extend(errors))
            .ok()?;
        let field: Arc<dyn Provider> = match &io {
            Some(change) => change.clone(),
            None => self.field.clone(),
        };
        let providers = vec![field, self.setup.services.clone()];
        let preparer = Preparer {
            manager,
            planned,
            providers,
            // A device that exists only to be verified needs no native code.
            tier: if self.setup.verifier.is_offline() { Tier::Evaluator } else { Tier::Fused },
            board: board.as_ref(),
            modes: (mode, next_mode),
        };
        let parts = planned
            .parts
            .iter()
            .zip(homes.into_values())
            .filter_map(|(part, home)| preparer.prepare(part, home, outcome));
        let mut parts: Vec<_> = parts.collect();
        for part in &mut parts {
            let label = (edition.clone(), part.application.clone());
            part.recorder = part.swap.as_ref().and_then(|own| self.recorder(own.program(), label));
        }
        for name in planned.deleted.iter().filter(|_| planned.proposal.kind == Kind::Swap) {
            let retains = manager.resources[*name]
                .station
                .program()
                .blueprint()
                .types
                .iter()
                .any(|code| code.variables.iter().any(|slot| slot.retain));
            if retains && !edition.spec.mapping.discard.iter().any(|own| own.text == *name) {
                let loss =
                    Loss { name: name.to_string(), kind: LossKind::RetainedBlock, block: None };
                outcome.report.diagnostics.push(undeclared(&loss, &Span::default()));
            }
        }
        outcome.is_sound()?;
        Some(Prepared { parts, mode, board, io })
    }

    /// Only a new edition brings other plugins and drivers.
    fn prepare_io(
        &self,
        manager: &Manager,
        planned: &Planned<'_>,
        report: &mut Report,
    ) -> Result<Option<Arc<Change>>, Vec<Diagnostic>> {
        if !planned.is_new_edition(manager) {
            return Ok(None);
        }
        let edition = &planned.proposal.edition;
        let constant = |value: &ValueText, data_type: &DataType| {
            edition.linker().compiler().constant(value, &Scope::default(), Some(data_type))
        };
        let change = self.field.plan(&edition.sources.plugins, &edition.spec.drivers, &constant)?;
        change.describe(&mut report.plan);
        let linked = planned.parts.iter().filter_map(|part| part.linked.as_ref());
        report.diagnostics.extend(linked.flat_map(|own| change.check(&own.blueprint)));
        Ok(Some(change))
    }
}

impl Preparer<'_> {
    fn prepare(
        &self,
        Part { name, edit, linked }: &Part<'_>,
        home: Home,
        outcome: &mut Outcome,
    ) -> Option<ReadyPart> {
        let proposal = self.planned.proposal;
        let (running, forces) = match &home {
            Home::Open(station) => (station.program(), station.link.lock().forces.clone()),
            Home::New(container, _) => (container.program().clone(), Forces::new()),
        };
        // A container that the agent leaves alone is always in mode 0.
        let mode_of = |blueprint: &bumpless_linker::Blueprint, mode| {
            if blueprint.modes.is_empty() { 0 } else { mode }
        };
        let old_mode = mode_of(running.blueprint(), self.modes.0);
        let mode = linked.as_ref().map_or(old_mode, |own| mode_of(&own.blueprint, self.modes.1));
        let swap = linked.as_ref().map(|own| {
            Swap::prepare_for(
                self.tier,
                Preparation {
                    running: &running,
                    blueprint: own.blueprint.clone(),
                    providers: &self.providers,
                    doorbell: &(home.bell() as Arc<dyn Doorbell>),
                    rules: Rules {
                        modes: (old_mode, mode),
                        mapping: proposal.mapping.as_ref(),
                        returning: edit.returning.as_deref(),
                    },
                },
            )
        });
        let swap =
            swap.transpose().map_err(|errors| outcome.report.diagnostics.extend(errors)).ok()?;
        let program = swap.as_ref().map_or(&running, Swap::program);

        let (mut seat, mut forces, mut lapsed) = (None, forces, Vec::new());
        if let Some(swap) = &swap {
            plan::add_state(&mut outcome.report.plan, name, swap.changes());
            for loss in swap.changes().losses.iter().filter(|_| proposal.kind == Kind::Swap) {
                let span =
                    loss.block.map(|block| program.blueprint().blocks[block as usize].span.clone());
                outcome.report.diagnostics.push(undeclared(loss, &span.unwrap_or_default()));
            }
            (forces, lapsed) = follow(forces, (&running, old_mode), swap);
            let conditions = proposal.edition.conditions.as_ref();
            if let Some(((board, conditions), index)) =
                self.board.zip(conditions).zip(conditions.and_then(|own| own.seat_of(name)))
            {
                seat = Seat::new(board.clone(), conditions, index, program)
                    .map_err(|refusal| outcome.refuse(refusal))
                    .ok();
            }
        }
        let linker = proposal.edition.linker();
        let mut resolver = Resolver {
            program,
            mode,
            swap: swap.as_ref(),
            linker,
            forces,
            steps: Vec::new(),
            warnings: Vec::new(),
        };
        edit.orders
            .iter()
            .filter_map(|order| resolver.add(order).err())
            .for_each(|refusal| outcome.refuse(refusal));
        let held = resolver.settle_forces(&mut lapsed);
        outcome
            .report
            .plan
            .operations
            .extend(lapsed.iter().map(|pin| format!("release {name}.{pin}")));
        let Resolver { forces, steps, warnings, .. } = resolver;
        outcome.report.diagnostics.extend(warnings);
        let (application, is_started) = (edit.application.clone(), edit.is_started());
        let old = self.manager.resources.get(*name).filter(|_| proposal.if_busy != IfBusy::Proceed);
        let conditions = old
            .map(|old| idle::conditions(&old.application, &application, &running, old_mode))
            .unwrap_or_default();
        Some(ReadyPart {
            application,
            home,
            swap,
            conditions,
            seat,
            recorder: None,
            steps,
            forces: (forces, held),
            is_started,
        })
    }
}

/// The forces under the paths that their blocks have after a swap, and those whose block goes.
fn follow(forces: Forces, (old, mode): (&Program, usize), swap: &Swap) -> (Forces, Vec<String>) {
    let (mut kept, mut lapsed) = (Forces::new(), Vec::new());
    for (pin, value) in forces {
        let moved = locate(old, mode, &pin, &value.span).ok().and_then(|at| {
            let block = &swap.program().blueprint().blocks[swap.successor(at.block)? as usize];
            Some(format!("{}{}", block.path, &pin[at.block_path().len()..]))
        });
        match moved {
            Some(pin) => _ = kept.insert(pin, value),
            None => lapsed.push(pin),
        }
    }
    (kept, lapsed)
}

fn undeclared(Loss { name, kind, .. }: &Loss, span: &Span) -> Diagnostic {
    let discard = format!("`discard: [{name:?}]`");
    let (message, ways) = match kind {
        LossKind::Variable => (
            format!("the value of {name} would be lost"),
            format!("`variables: {{{name:?}: \"NewName\"}}` or {discard}"),
        ),
        LossKind::ChartState => (
            format!("the state {name} no longer exists"),
            format!("`states: {{{name:?}: \"NewName\"}}` or {discard}"),
        ),
        LossKind::RetainedBlock => (
            format!("the retained values of {name} would be lost"),
            format!("a new name under `blocks`, or {discard}"),
        ),
        LossKind::Retyped { from, to, is_convertible } => {
            let convert =
                if *is_convertible { format!("`convert: [{name:?}]` or ") } else { String::new() };
            (
                format!("{name} changes from {from} to {to}, which cannot hold every value of it"),
                format!("{convert}{discard}"),
            )
        }
    };
    Diagnostic::error(codes::UNDECLARED_LOSS, span, message)
        .help(format!("declare it in the project's `migrate`: {ways}"))
}
