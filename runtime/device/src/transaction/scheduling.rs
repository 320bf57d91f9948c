//! Gives the threads of a transaction's containers their policies.

use bumpless_model::{Diagnostic, Span};
use rustc_hash::FxHashSet;

use super::prepare::{Home, ReadyPart};
use super::{Outcome, Planned};
use crate::application::Application;
use crate::codes;
use crate::device::Manager;
use crate::os::{self, Policy};
use crate::scheduling::{Claim, grant, grant_fifo, pin};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Threads {
    /// Before the commit, while a refusal still costs nothing.
    New,
    /// Once the commit is certain.
    Running,
}

pub(super) fn schedule(
    manager: &Manager,
    planned: &Planned<'_>,
    parts: &[ReadyPart],
    threads: Threads,
    outcome: &mut Outcome,
) {
    let staying =
        manager.resources.iter().filter(|(name, _)| !planned.proposal.change.contains_key(*name));
    let changed = parts.iter().filter_map(|part| match &part.home {
        Home::Open(station) => Some((station, &part.application)),
        Home::New(..) => None,
    });
    let all: Vec<_> =
        staying.map(|(_, own)| (&own.station, &own.application)).chain(changed).collect();
    let deadlines: FxHashSet<_> =
        all.iter().filter_map(|(_, own)| Some(own.settings.timing?.deadline)).collect();
    for (station, application) in all {
        let before = manager.resources.get(&station.name).map(|own| &own.application.settings);
        let Some(thread) =
            station.thread.filter(|_| before.is_some() == (threads == Threads::Running))
        else {
            continue;
        };
        let (settings, span) = (&application.settings, &application.name.span);
        let is_shorter = |other: &&_| settings.timing.is_some_and(|own| **other < own.deadline);
        let rank = deadlines.iter().filter(is_shorter).count();
        let claim = Claim { name: &station.name, span, thread, settings, rank };
        let strict = planned.proposal.edition.spec.strict && threads == Threads::New;
        let (timing, cpu) = before.map_or((None, None), |own| (own.timing, own.cpu));
        if cpu != settings.cpu {
            outcome.report.diagnostics.extend(pin(&claim, strict));
        }
        if settings.timing.is_none() {
            timing.into_iter().for_each(|_| _ = os::set_policy(thread, Policy::Normal));
        } else if (timing, cpu) != (settings.timing, settings.cpu) {
            outcome.report.diagnostics.extend(grant(&claim, strict));
        } else if matches!(os::policy(thread), Ok(Policy::Fifo { .. })) {
            grant_fifo(thread, rank);
        }
    }
}

/// The error for a change that asks for more processor time than there is. Passing this proves nothing.
pub(super) fn overload(manager: &Manager, planned: &Planned<'_>) -> Option<Diagnostic> {
    let share = |own: &Application| {
        own.settings
            .timing
            .map_or(0.0, |timing| timing.budget.unwrap_or(0) as f64 / timing.period as f64)
    };
    let before: f64 = manager.resources.values().map(|own| share(&own.application)).sum();
    let after: f64 = planned.applications(manager).into_iter().map(share).sum();
    let processors =
        (after > before.max(1.0)).then(std::thread::available_parallelism)?.ok()?.get();
    (after > processors as f64).then(|| {
        let message = format!(
            "the containers' budgets take {after:.2} processors, and the device has {processors}"
        );
        Diagnostic::error(codes::OVERLOAD, &Span::default(), message)
            .help("lower the budgets, or lengthen the periods")
    })
}
