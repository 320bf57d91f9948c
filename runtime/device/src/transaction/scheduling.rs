//! Gives the threads of a transaction's containers their policies.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use bumpless_actions::{Grant, Reservation};
use bumpless_model::timing::Scheduling;
use rustc_hash::FxHashSet;

use super::prepare::{Home, ReadyPart};
use super::{Outcome, Planned};
use crate::application::Application;
use crate::device::Manager;
use crate::os::{self, Policy};
use crate::scheduling::{Claim, grant, grant_fifo, pin};
use crate::station::Station;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Threads {
    /// Before the commit, while a refusal still costs nothing.
    New,
    /// Once the commit is certain.
    Running,
    /// After it, when the reservations that it has ended make room.
    All,
}

pub(super) fn schedule(
    manager: &Manager,
    planned: &Planned<'_>,
    parts: &[ReadyPart],
    threads: Threads,
    outcome: &mut Outcome,
) {
    let is_staying =
        |name: &String| threads == Threads::All || !planned.proposal.change.contains_key(name);
    let staying = manager.resources.iter().filter(|(name, _)| is_staying(name));
    let changed = parts.iter().filter_map(|part| match &part.home {
        Home::Open(station) => Some((station, &part.application)),
        Home::New(..) => None,
    });
    let mut all: Vec<_> =
        staying.map(|(_, own)| (&own.station, &own.application)).chain(changed).collect();
    let deadlines: FxHashSet<_> =
        all.iter().filter_map(|(_, own)| Some(own.settings.timing?.deadline)).collect();
    let growth = |(station, application): &(&Arc<Station>, &Arc<Application>)| {
        wanted(planned, application, threads).0.share() - station.wish.lock().policy.share()
    };
    all.sort_by(|one, other| growth(one).total_cmp(&growth(other)));
    for (station, application) in all {
        let before = manager.resources.get(&station.name).map(|own| &own.application.settings);
        if before.is_none() != (threads == Threads::New) {
            continue;
        }
        let (policy, allowance) = wanted(planned, application, threads);
        let Some(thread) = station.thread else {
            station.wish.lock().policy = policy;
            continue;
        };
        let (settings, span) = (&application.settings, &application.name.span);
        let is_shorter = |other: &&_| settings.timing.is_some_and(|own| **other < own.deadline);
        let rank = deadlines.iter().filter(is_shorter).count();
        let claim = Claim { name: &station.name, span, thread, settings, policy, rank };
        let strict = planned.proposal.edition.spec.strict && threads == Threads::New;
        let is_moved = before.and_then(|own| own.cpu) != settings.cpu;
        if is_moved {
            outcome.report.diagnostics.extend(pin(&claim, strict));
        }
        station.gauges.allowance.store(allowance, Ordering::Relaxed);
        let mut wish = station.wish.lock();
        if std::mem::replace(&mut wish.policy, policy) != policy || is_moved || wish.awaits_room {
            let (has_room, finding) = grant(&claim, strict);
            let is_news = threads == Threads::All && planned.is_structural(manager) || has_room;
            outcome.report.diagnostics.extend(finding.filter(|own| is_news || own.is_error()));
            wish.awaits_room = !has_room;
        } else if matches!(os::policy(thread), Ok(Policy::Fifo { .. })) {
            grant_fifo(thread, rank);
        }
    }
}

/// A container's policy, and the processor time beyond which a spell of work is an overrun.
fn wanted(planned: &Planned<'_>, application: &Application, threads: Threads) -> (Policy, i64) {
    let Some(timing) = application.settings.timing else { return (Policy::Normal, 0) };
    let grant = planned.standing.grants.get(&application.name.text).copied();
    let Grant { reservation, bridge, allowance } = grant.unwrap_or(Grant::declared(timing));
    let bridge = bridge.filter(|_| threads == Threads::Running);
    let Reservation { runtime, period } = bridge.unwrap_or(reservation);
    let declared = planned.proposal.edition.spec.timing.platform.scheduling;
    match application.settings.cpu.is_some() || declared == Some(Scheduling::Fifo) {
        true => (Policy::Fifo { priority: 0 }, allowance),
        false => (Policy::Deadline { runtime, period }, allowance.max(runtime)),
    }
}
