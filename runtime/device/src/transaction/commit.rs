//! The commit, and what follows from it for the store, the history and probation.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use bumpless_model::Diagnostic;
use bumpless_model::command::RunState;
use bumpless_model::project::Probation;
use bumpless_model::report::Commit;

use super::Proven;
use super::prepare::{Home, Prepared, ReadyPart};
use super::scheduling::{Threads, schedule};
use super::switching::{Missed, Terms};
use super::{Kind, Outcome, Planned};
use crate::agent::Board;
use crate::device::{Manager, Resource};
use crate::history::{Earlier, Entry};
use crate::idle::unmet;
use crate::inspection::Portrait;
use crate::probation::Watch;
use crate::station::Station;
use crate::{Clock, Device};

/// A container that got a new program, with its counts of faults and late chains.
type Watched = (Arc<Station>, [u64; 2]);

impl Device {
    /// Returns false, and changes nothing, if the agent is no longer in the mode prepared for.
    pub(super) fn commit(
        &self,
        manager: &mut Manager,
        planned: &Planned<'_>,
        (mut prepared, proven): (Prepared, Proven),
        outcome: &mut Outcome,
    ) -> bool {
        if prepared.parts.len() > 1 || planned.is_new_edition(manager) {
            outcome
                .report
                .diagnostics
                .extend(prepared.parts.iter_mut().filter_map(test_beforehand));
        }
        prepared.parts = prepared
            .parts
            .into_iter()
            .filter_map(|part| self.open_station(part, outcome))
            .collect();
        schedule(manager, planned, &prepared.parts, Threads::New, outcome);
        if outcome.is_sound().is_none() {
            return true;
        }
        let (kind, is_structural) = (planned.proposal.kind, planned.is_structural(manager));
        let undo = self.undo(manager, planned, &prepared.parts);
        // The steps of a deployment are no versions that anyone would go back to.
        let is_recorded = match kind {
            Kind::Start(_) | Kind::Rollback(_) => false,
            Kind::Command => undo.iter().any(|earlier| earlier.state != RunState::Idle),
            Kind::Apply | Kind::Edit | Kind::Swap => is_structural,
        };
        let (number, previous) = match kind {
            Kind::Start(Some(stored)) => stored,
            Kind::Rollback(previous) => (self.version() + 1, previous),
            _ => (
                self.version() + 1,
                if is_recorded { Some(self.version()) } else { manager.previous },
            ),
        };
        // Held from here on, so that no retained values are saved under the wrong version.
        let mut keeper = is_structural.then(|| self.keeper.lock());
        let is_staged = keeper.as_mut().is_some_and(|keeper| {
            let applications = planned.applications(manager);
            matches!(kind, Kind::Start(Some(_)))
                || keeper.stage(&planned.proposal.edition, (number, previous), &applications)
        });

        let running = self.hold_agent();
        if let Some(board) = &running {
            if board.current() != prepared.mode {
                board.release();
                return false;
            }
            prepared
                .board
                .iter()
                .filter(|new| !Arc::ptr_eq(new, board))
                .for_each(|new| new.inherit(board));
        }
        schedule(manager, planned, &prepared.parts, Threads::Running, outcome);
        prepared.io.iter().for_each(|io| io.begin());
        let declared = planned.proposal.edition.spec.probation;
        let terms = declared
            .or((kind == Kind::Swap).then(Probation::default))
            .filter(|own| is_recorded && own.window > 0);
        let mut entry =
            Entry { resources: undo, edition: manager.edition.clone(), previous: manager.previous };
        let breathe = |pause| {
            running.iter().for_each(|board| board.release());
            std::thread::sleep(pause);
            let Some(board) = self.hold_agent() else { return true };
            let heirs = prepared.board.iter().filter(|new| !Arc::ptr_eq(new, &board));
            heirs.for_each(|new| new.inherit(&board));
            board.current() == prepared.mode
        };
        let how =
            Terms { on_probation: terms.is_some(), wait: proven.wait.as_ref(), breathe: &breathe };
        let watched = match self.switch_all(manager, prepared.parts, &how, &mut entry, outcome) {
            Ok(watched) => watched,
            Err(missed) => {
                running.iter().for_each(|board| board.release());
                let Missed::Refused(why) = missed else { return false };
                outcome.report.diagnostics.push(why);
                return true;
            }
        };
        outcome
            .report
            .commit
            .iter_mut()
            .for_each(|own| own.elapsed_ns = Clock::Real.now() - planned.proposal.began);
        self.put_board(prepared.board.clone());
        prepared.board.iter().for_each(|board| board.release());

        for resource in
            planned.deleted.iter().filter_map(|name| manager.resources.shift_remove(*name))
        {
            resource.station.close();
            resource.station.journal.lock().catch_up(self.setup.clock.now());
        }
        schedule(manager, planned, &[], Threads::All, outcome);
        manager.standing = planned.standing.settled();
        prepared.io.iter().for_each(|io| io.finish());
        if is_structural {
            (manager.edition, manager.previous) = (planned.proposal.edition.clone(), previous);
            *self.stations.write() =
                manager.resources.values().map(|own| own.station.clone()).collect();
            self.writable.write().clone_from(&manager.edition.spec.writable);
            *self.variables.lock() = None;
            manager.proven = proven;
            *self.portrait.write() = Portrait::of(manager, number);
            self.version.store(number, Ordering::Relaxed);
        } else {
            manager.proven.forget_state();
        }
        if is_recorded {
            manager.history.record(entry);
            self.extend_probation(
                terms.map(|terms| Watch::new(terms, watched, self.setup.clock.now())),
            );
            outcome.report.probation_ns = terms.map(|terms| terms.window);
        }
        let mut keeper = keeper.unwrap_or_else(|| self.keeper.lock());
        if is_staged {
            keeper.adopt(number, manager.edition.spec.retention, || self.retained_values());
        }
        keeper.activate(manager.stopped(), self.version());
        outcome.report.diagnostics.extend(keeper.warning().filter(|_| is_structural));
        if is_structural && !matches!(kind, Kind::Start(_)) {
            keeper.forget_failed_starts();
        }
        true
    }

    /// Waits for a switch of mode that is under way, and allows no other until the board's release.
    pub(super) fn hold_agent(&self) -> Option<Arc<Board>> {
        let board = self.board()?;
        while !board.hold() {
            if self.setup.clock.is_real() {
                std::thread::sleep(std::time::Duration::from_micros(50));
            } else {
                self.run_slices();
            }
        }
        Some(board)
    }

    fn open_station(&self, part: ReadyPart, outcome: &mut Outcome) -> Option<ReadyPart> {
        let Home::New(container, bell) = part.home else { return Some(part) };
        let name = &part.application.name.text;
        let is_measured = self.is_measuring.load(Ordering::Relaxed);
        let station =
            Station::open(name, *container, bell, &self.setup.clock, &self.monitor, is_measured);
        let station = station
            .map_err(|why| outcome.not_ready(format!("container {name} got no thread: {why}")))
            .ok()?;
        Some(ReadyPart { home: Home::Open(Arc::new(station)), ..part })
    }

    fn undo(&self, manager: &Manager, planned: &Planned<'_>, parts: &[ReadyPart]) -> Vec<Earlier> {
        let earlier = |name: &str| {
            let resource = manager.resources.get(name);
            Earlier {
                name: name.to_owned(),
                application: resource.map(|own| own.application.clone()),
                state: resource.map_or(RunState::Idle, |own| own.station.state()),
                departed: Arc::default(),
            }
        };
        let swapped = parts
            .iter()
            .filter(|part| part.swap.is_some())
            .map(|part| part.application.name.text.as_str());
        swapped.chain(planned.deleted.iter().copied()).map(earlier).collect()
    }

    fn switch_all(
        &self,
        manager: &mut Manager,
        mut parts: Vec<ReadyPart>,
        terms: &Terms<'_>,
        entry: &mut Entry,
        outcome: &mut Outcome,
    ) -> Result<Vec<Watched>, Missed> {
        let stations: Vec<_> = (parts.iter())
            .filter_map(|part| {
                if let Home::Open(station) = &part.home { Some(station.clone()) } else { None }
            })
            .collect();
        let switches = self.switch_together(&stations, &mut parts, terms)?;
        if let [Some(only)] = &switches[..]
            && let Some((index, obstacle)) = only.unmet
        {
            return Err(Missed::Refused(only.conditions[index].refusal(obstacle)));
        }
        let mut watched = Vec::new();
        for ((station, part), switch) in stations.into_iter().zip(parts).zip(switches) {
            let Some((commit, switch)) = switch.and_then(|switch| Some((switch.outcome?, switch)))
            else {
                outcome.not_ready(format!("container {} no longer answers", station.name));
                continue;
            };
            let all = outcome.report.commit.get_or_insert(commit);
            *all = Commit {
                pause_ns: all.pause_ns.max(commit.pause_ns),
                between_chains: all.between_chains && commit.between_chains,
                ..commit
            };
            if let Some((swap, earlier)) =
                switch.swap.zip(entry.resources.iter_mut().find(|own| own.name == station.name))
            {
                earlier.departed = swap.into_departed().into();
                watched.push((station.clone(), switch.troubles_before));
            }
            let is_started = part
                .is_started
                .or(manager.resources.get(&station.name).map(|own| own.is_started))
                .unwrap_or(false);
            manager.resources.insert(
                station.name.clone(),
                Resource { station, application: part.application, draft: None, is_started },
            );
        }
        Ok(watched)
    }
}

/// Where a commit cannot turn back once it has begun, its conditions are tested just before.
fn test_beforehand(part: &mut ReadyPart) -> Option<Diagnostic> {
    let conditions = std::mem::take(&mut part.conditions);
    let (Home::Open(station), false) = (&part.home, conditions.is_empty()) else { return None };
    let (conditions, found) =
        station.link.lock().visit((conditions, None), |container, (conditions, found)| {
            *found = unmet(conditions, container.memory());
        })?;
    found.map(|(index, obstacle)| conditions[index].refusal(obstacle))
}
