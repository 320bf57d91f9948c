//! Watches a change for a while, and rolls it back if it brings a fault or late chains.

use std::sync::Arc;

use bumpless_engine::Container;
use bumpless_engine::service::Doorbell;
use bumpless_model::Nanos;
use bumpless_model::project::Probation;
use bumpless_model::report::Verdict;
use bumpless_model::supervision::Actor;

use crate::Device;
use crate::device::Manager;
use crate::idle::IfBusy;
use crate::station::Station;

pub(crate) struct Watch {
    pub until: Nanos,
    misses: u64,
    /// With their [`troubles`] at the commit.
    stations: Vec<(Arc<Station>, [u64; 2])>,
    /// How many versions to go back: later changes may rest on the one that fails.
    depth: usize,
}

/// Faults and late chains.
pub(crate) fn troubles(container: &Container) -> [u64; 2] {
    [container.unexpected_faults(), container.counters().deadline_misses]
}

impl Watch {
    pub fn new(terms: Probation, stations: Vec<(Arc<Station>, [u64; 2])>, now: Nanos) -> Self {
        Self { until: now.saturating_add(terms.window), misses: terms.misses, stations, depth: 1 }
    }

    /// Why the change has failed, and in which container. With `is_over`, the containers' own
    /// policies apply again from the same instant.
    fn failure(&self, is_over: bool, now: Nanos) -> Option<(Arc<Station>, String)> {
        let judge = |(station, before): &(Arc<Station>, [u64; 2])| {
            let visit =
                |container: &mut Container, (seen, is_over, faults): &mut ([u64; 2], bool, u64)| {
                    *seen = troubles(container);
                    if *is_over && seen[0] == *faults {
                        container.set_probation(false);
                    }
                };
            let ([faults, late], ..) =
                station.link.lock().visit((*before, is_over, before[0]), visit)?;
            let why = if faults > before[0] {
                let mut journal = station.journal.lock();
                journal.catch_up(now);
                journal.last_fault.clone().unwrap_or_default()
            } else if late - before[1] > self.misses {
                format!(
                    "chains in {} ended late: {}, where {} are allowed",
                    station.name,
                    late - before[1],
                    self.misses
                )
            } else {
                return None;
            };
            Some((station.clone(), why))
        };
        self.stations.iter().find_map(judge)
    }

    fn end(&self, except: &[(Arc<Station>, [u64; 2])]) {
        let others = self
            .stations
            .iter()
            .filter(|(own, _)| !except.iter().any(|(other, _)| Arc::ptr_eq(own, other)));
        others.for_each(|(station, _)| {
            _ = station.link.lock().visit((), |container, ()| container.set_probation(false))
        });
    }
}

impl Device {
    /// A change has been recorded, with a probation of its own or without.
    pub(crate) fn extend_probation(&self, new: Option<Watch>) {
        let mut running = self.probation.lock();
        match new {
            Some(new) => {
                running.iter().for_each(|old| old.end(&new.stations));
                *running = Some(new);
                self.monitor.ring();
            }
            None => running.iter_mut().for_each(|old| old.depth += 1),
        }
    }

    /// A version has been rolled back.
    pub(crate) fn shorten_probation(&self) {
        let mut running = self.probation.lock();
        running.iter_mut().for_each(|watch| watch.depth -= 1);
        running.take_if(|watch| watch.depth == 0).into_iter().for_each(|watch| watch.end(&[]));
    }

    pub(crate) fn probation_end(&self) -> Option<Nanos> {
        self.probation.lock().as_ref().map(|watch| watch.until)
    }

    /// Rolls back a change that has failed, or ends the probation of one that has passed. Returns
    /// whether it did either.
    pub(crate) fn judge_probation(&self, manager: &mut Manager) -> bool {
        // It may be a client's thread that finds the verdict due.
        let _acting = Actor::device().act();
        let now = self.setup.clock.now();
        let verdict =
            self.probation.lock().as_ref().map(|watch| {
                (watch.failure(watch.until <= now, now), watch.until <= now, watch.depth)
            });
        let is_unsafe = manager.proven.rollback.is_some_and(|own| own != Verdict::Holds);
        match verdict {
            Some((Some((_, why)), ..)) if is_unsafe => {
                let how = "a rollback has not been proved safe, so the changed containers stop";
                log::error!("version {} has failed its probation: {why}; {how}", self.version());
                self.audit("probation", false, vec![why, how.into()], true);
                for (station, _) in self.probation.lock().iter().flat_map(|watch| &watch.stations) {
                    station.link.lock().visit((), |container, ()| container.stop_safely());
                }
            }
            Some((Some((station, why)), _, depth)) => {
                log::error!("version {} has failed its probation: {why}", self.version());
                self.audit("probation", false, vec![why], true);
                let mut reports = (0..depth).map(|_| {
                    self.roll_back(manager, IfBusy::Proceed, Some("after a failed probation"))
                });
                if let Some(refused) = reports.find(|report| !report.accepted) {
                    refused.diagnostics.iter().for_each(|own| {
                        log::error!("cannot roll back, so {} stops: {own}", station.name)
                    });
                    station.link.lock().visit((), |container, ()| container.stop_safely());
                }
            }
            Some((None, true, _)) => self.audit("probation", true, Vec::new(), false),
            _ => return false,
        }
        self.probation.lock().take().into_iter().for_each(|watch| watch.end(&[]));
        true
    }
}
