//! The one way to change a device: plan, verify, prepare, commit.
//!
//! Everything that can fail comes before the commit, and has no effect on what runs.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use bumpless_engine::service::Doorbell;
use bumpless_engine::{Container, Force, Preparation, Step, Swap};
use bumpless_linker::Blueprint;
use bumpless_model::command::{Reason, Refusal, RunState};
use bumpless_model::diagnostic::has_errors;
use bumpless_model::report::{Commit, Report, Verdict};
use bumpless_model::{Diagnostic, Span};
use rustc_hash::FxHashSet;

use crate::application::Application;
use crate::bell::Bell;
use crate::change::{Change, Edit};
use crate::commit::{Gate, PATIENCE, Patience, Switch};
use crate::device::{Manager, Resource};
use crate::history::Earlier;
use crate::orders::{Described, Order, Resolver};
use crate::os::{self, Policy};
use crate::scheduling::{self, Claim};
use crate::station::{Forces, Station};
use crate::{Clock, Device, codes, plan};

/// Judges the containers that a change would bring.
pub trait Verifier: Send + Sync {
    fn verify(&self, blueprints: &[Arc<Blueprint>]) -> Findings;
}

pub struct Findings {
    pub verdict: Verdict,
    pub diagnostics: Vec<Diagnostic>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Intent {
    Commit,
    /// Stop before the commit.
    Trial,
}

pub(crate) struct Outcome {
    pub report: Report,
    /// For a refusal over the management protocol.
    pub reason: Reason,
    /// The resources whose application the commit changed.
    pub undo: Vec<Earlier>,
}

/// One resource's way through a transaction.
struct Part {
    name: String,
    edit: Edit,
    /// `None` if the application stays as it is.
    blueprint: Option<Arc<Blueprint>>,
}

struct Prepared {
    application: Arc<Application>,
    home: Home,
    swap: Option<Swap>,
    steps: Vec<Step>,
    forces: (Forces, Vec<Force>),
}

enum Home {
    Open(Arc<Station>),
    New(Box<Container>, Arc<Bell>),
}

impl Outcome {
    fn refuse(&mut self, refusal: Refusal) {
        self.reason = refusal.reason;
        self.report.diagnostics.extend(refusal.diagnostics);
    }

    fn is_sound(&self) -> Option<()> {
        (!has_errors(&self.report.diagnostics)).then_some(())
    }

    fn not_ready(&mut self, why: String) {
        self.refuse(Refusal::new(
            Reason::NotReady,
            Diagnostic::error(codes::NOT_READY, &Span::default(), why),
        ));
    }
}

impl Device {
    /// `diagnostics` are those of planning. With an error among them the change is only linked, to
    /// find what else is wrong with it.
    pub(crate) fn transact(
        &self,
        manager: &mut Manager,
        change: Change,
        diagnostics: Vec<Diagnostic>,
        intent: Intent,
    ) -> Outcome {
        let report = Report::refused(self.version(), diagnostics);
        let mut outcome = Outcome { report, reason: Reason::InvalidOperation, undo: Vec::new() };
        outcome.report.accepted = self.run_steps(manager, change, intent, &mut outcome).is_some();
        let Report { accepted, verdict, version, diagnostics, .. } = &mut outcome.report;
        if *accepted {
            (*verdict, *version) = (Verdict::Holds, self.version());
        }
        let mut seen = FxHashSet::default();
        diagnostics.retain(|diagnostic| seen.insert(diagnostic.clone()));
        outcome
    }

    fn run_steps(
        &self,
        manager: &mut Manager,
        change: Change,
        intent: Intent,
        outcome: &mut Outcome,
    ) -> Option<()> {
        let (parts, deleted) = self.plan(manager, change, outcome);
        outcome.is_sound()?;

        let blueprints: Vec<_> = parts.iter().filter_map(|part| part.blueprint.clone()).collect();
        if !blueprints.is_empty() {
            let findings = self.setup.verifier.verify(&blueprints);
            outcome.report.diagnostics.extend(findings.diagnostics);
            if findings.verdict != Verdict::Holds {
                outcome.report.verdict = findings.verdict;
                return None;
            }
        }

        let mut prepared: Vec<_> =
            parts.into_iter().filter_map(|part| self.prepare(manager, part, outcome)).collect();
        outcome.is_sound()?;
        if intent == Intent::Trial {
            return Some(());
        }
        prepared =
            prepared.into_iter().filter_map(|part| self.open_station(part, outcome)).collect();
        self.schedule(manager, &prepared, &deleted, false, outcome);
        if self.is_shut_down.load(Ordering::SeqCst) {
            outcome.not_ready("the device is shutting down".into());
        }
        outcome.is_sound()?;

        self.commit(manager, prepared, &deleted, outcome);
        outcome.is_sound()
    }

    fn plan(
        &self,
        manager: &Manager,
        change: Change,
        outcome: &mut Outcome,
    ) -> (Vec<Part>, Vec<String>) {
        let (mut parts, mut deleted) = (Vec::new(), Vec::new());
        let Report { plan, diagnostics, .. } = &mut outcome.report;
        for (name, edit) in change {
            let old = manager.resources.get(&name).map(|resource| &resource.application);
            let new = edit.as_ref().map(|edit| &edit.application);
            let is_changed = old.map(Arc::as_ptr) != new.map(Arc::as_ptr);
            if is_changed {
                plan::add_difference(plan, &name, old.map(|own| &**own), new.map(|own| &**own));
            }
            let Some(edit) = edit else {
                deleted.extend(is_changed.then_some(name));
                continue;
            };
            let shown = edit.orders.iter().filter(|order| !matches!(order, Order::Reapply(..)));
            plan.operations.extend(shown.map(|order| Described(&name, order).to_string()));
            let (blueprint, findings) = if is_changed {
                self.setup.linker.link(&edit.application.design())
            } else {
                (None, Vec::new())
            };
            diagnostics.extend(findings);
            parts.push(Part { name, edit, blueprint: blueprint.map(Arc::new) });
        }
        let changed = |name: &String| {
            deleted.contains(name)
                || parts.iter().any(|part| part.name == *name && part.blueprint.is_some())
        };
        let others = manager.resources.iter().filter(|(name, _)| !changed(name));
        plan.untouched +=
            others.map(|(_, own)| own.station.program().blueprint().blocks.len()).sum::<usize>();
        (parts, deleted)
    }

    fn prepare(
        &self,
        manager: &Manager,
        Part { name, edit, blueprint }: Part,
        outcome: &mut Outcome,
    ) -> Option<Prepared> {
        let home = match manager.resources.get(&name) {
            Some(resource) => Home::Open(resource.station.clone()),
            None => Home::New(Box::default(), Arc::default()),
        };
        let (running, bell, forces) = match &home {
            Home::Open(station) => {
                (station.program(), station.bell.clone(), station.link.lock().forces.clone())
            }
            Home::New(container, bell) => {
                (container.program().clone(), bell.clone(), Forces::new())
            }
        };
        let swap = blueprint.map(|blueprint| {
            Swap::prepare(Preparation {
                running: &running,
                blueprint,
                providers: &self.setup.providers,
                doorbell: &(bell as Arc<dyn Doorbell>),
                returning: edit.returning.as_deref(),
            })
        });
        let swap =
            swap.transpose().map_err(|errors| outcome.report.diagnostics.extend(errors)).ok()?;
        swap.iter()
            .for_each(|swap| plan::add_state(&mut outcome.report.plan, &name, swap.changes()));

        let program = swap.as_ref().map_or(&running, Swap::program);
        let mut resolver =
            Resolver { program, linker: &self.setup.linker, forces, steps: Vec::new() };
        edit.orders
            .iter()
            .filter_map(|order| resolver.add(order).err())
            .for_each(|refusal| outcome.refuse(refusal));
        let (held, lapsed) = resolver.settle_forces();
        outcome
            .report
            .plan
            .operations
            .extend(lapsed.iter().map(|pin| format!("release {name}.{pin}")));
        let Resolver { forces, steps, .. } = resolver;
        Some(Prepared { application: edit.application, home, swap, steps, forces: (forces, held) })
    }

    fn open_station(&self, part: Prepared, outcome: &mut Outcome) -> Option<Prepared> {
        let Home::New(container, bell) = part.home else { return Some(part) };
        let name = &part.application.name.text;
        let station = Station::open(name, *container, bell, &self.setup.clock, &self.monitor);
        let station = station
            .map_err(|why| outcome.not_ready(format!("container {name} got no thread: {why}")))
            .ok()?;
        Some(Prepared { home: Home::Open(Arc::new(station)), ..part })
    }

    /// Sets the policies of new threads before the commit, while a refusal still costs nothing, and
    /// those of running threads once it is certain (`is_final`).
    fn schedule(
        &self,
        manager: &Manager,
        parts: &[Prepared],
        deleted: &[String],
        is_final: bool,
        outcome: &mut Outcome,
    ) {
        let is_replaced = |name: &String| {
            deleted.contains(name) || parts.iter().any(|part| part.application.name.text == *name)
        };
        let staying = manager.resources.iter().filter(|(name, _)| !is_replaced(name));
        let staying = staying.map(|(_, own)| (&own.station, &own.application));
        let all: Vec<_> = staying
            .chain(parts.iter().filter_map(|part| Some((part.station()?, &part.application))))
            .collect();
        let deadlines: FxHashSet<_> =
            all.iter().filter_map(|(_, own)| Some(own.settings.timing?.deadline)).collect();
        for (station, application) in all {
            let before =
                manager.resources.get(&station.name).map(|own| own.application.settings.timing);
            let Some(thread) = station.thread.filter(|_| before.is_some() == is_final) else {
                continue;
            };
            let Some(timing) = application.settings.timing else {
                before
                    .flatten()
                    .into_iter()
                    .for_each(|_| _ = os::set_policy(thread, Policy::Normal));
                continue;
            };
            let rank = deadlines.iter().filter(|other| **other < timing.deadline).count();
            if before != Some(Some(timing)) {
                let claim = Claim {
                    name: &station.name,
                    span: &application.name.span,
                    thread,
                    timing,
                    rank,
                };
                outcome
                    .report
                    .diagnostics
                    .extend(scheduling::grant(&claim, self.setup.strict && !is_final));
            } else if matches!(os::policy(thread), Ok(Policy::Fifo { .. })) {
                scheduling::grant_fifo(thread, rank);
            }
        }
    }

    fn commit(
        &self,
        manager: &mut Manager,
        mut parts: Vec<Prepared>,
        deleted: &[String],
        outcome: &mut Outcome,
    ) {
        self.schedule(manager, &parts, deleted, true, outcome);
        let earlier = |name: &str| {
            let resource = manager.resources.get(name);
            Earlier {
                name: name.to_owned(),
                application: resource.map(|own| own.application.clone()),
                state: resource.map_or(RunState::Idle, |own| own.station.state()),
                departed: Arc::default(),
            }
        };
        let swapped =
            parts.iter().filter(|part| part.swap.is_some()).map(|part| &part.application.name.text);
        outcome.undo = swapped.chain(deleted).map(|name| earlier(name)).collect();

        let stations: Vec<_> = parts.iter().filter_map(|part| part.station().cloned()).collect();
        let switches = self.switch_together(&stations, &mut parts);
        for ((station, part), switch) in stations.into_iter().zip(parts).zip(switches) {
            let Some((commit, swap)) =
                switch.and_then(|switch| Some((switch.outcome?, switch.swap)))
            else {
                outcome.not_ready(format!("container {} no longer answers", station.name));
                continue;
            };
            let all = outcome.report.commit.get_or_insert(commit);
            *all = Commit {
                pause_ns: all.pause_ns.max(commit.pause_ns),
                between_chains: all.between_chains && commit.between_chains,
            };
            if let Some((swap, earlier)) =
                swap.zip(outcome.undo.iter_mut().find(|own| own.name == station.name))
            {
                earlier.departed = swap.into_departed().into();
            }
            manager.resources.insert(
                station.name.clone(),
                Resource { station, application: part.application, draft: None },
            );
        }
        for resource in deleted.iter().filter_map(|name| manager.resources.shift_remove(name)) {
            resource.station.close();
            resource.station.journal.lock().catch_up(self.setup.clock.now());
        }
        if !outcome.undo.is_empty() {
            *self.stations.write() =
                manager.resources.values().map(|own| own.station.clone()).collect();
            *self.variables.lock() = None;
            self.version.fetch_add(1, Ordering::Relaxed);
        }
    }

    fn switch_together(
        &self,
        stations: &[Arc<Station>],
        parts: &mut [Prepared],
    ) -> Vec<Option<Box<Switch>>> {
        let waits = self.setup.clock.is_real() && parts.iter().any(|part| part.swap.is_some());
        let bells = stations.iter().map(|station| station.bell.clone()).collect();
        let gate = Gate::new(bells, if waits { Patience::AllQuiet } else { Patience::Nothing });
        let mut links: Vec<_> = stations.iter().map(|station| station.link.lock()).collect();
        let began = Clock::Real.now();
        for (link, part) in links.iter_mut().zip(&mut *parts) {
            let (swap, steps) = (part.swap.take(), std::mem::take(&mut part.steps));
            let forces = std::mem::take(&mut part.forces.1);
            link.send(Box::new(Switch {
                swap,
                forces,
                steps,
                gate: gate.clone(),
                has_arrived: false,
                outcome: None,
            }));
        }
        for (after, patience) in PATIENCE.into_iter().filter(|_| waits) {
            if !links.iter_mut().all(|link| link.wait(began + after)) {
                gate.settle_for(patience);
            }
        }
        let finish = |(link, part): (
            &mut parking_lot::MutexGuard<'_, crate::station::Link>,
            &mut Prepared,
        )| {
            let switch = link.receive::<Switch>().filter(|switch| switch.outcome.is_some())?;
            link.forces = std::mem::take(&mut part.forces.0);
            switch.swap.iter().for_each(|swap| link.program = swap.program().clone());
            Some(switch)
        };
        links.iter_mut().zip(parts).map(finish).collect()
    }
}

impl Prepared {
    fn station(&self) -> Option<&Arc<Station>> {
        match &self.home {
            Home::Open(station) => Some(station),
            Home::New(..) => None,
        }
    }
}
