//! The analysis of a whole system, and the verdict on one device's change.

use std::collections::BTreeMap;
use std::sync::Arc;

use bumpless_actions::{
    ContainerLoad, DeviceLoad, Effort, Grant, Judgement, Question, Reservation, System, codes,
};
use bumpless_model::report::Verdict;
use bumpless_model::{Diagnostic, Severity, Span};

use super::advice::{advise, load, power_rise};
use super::device::Device;
use super::messages::{self, Traffic};
use super::problem::{self, Problem};
use super::report::{Analysis, DeviceReport};
use super::{preschedule, subscribers};

/// Jitter passes from container to container, and around a ring of them it may never settle.
const MAX_ROUNDS: usize = 32;

type Commits = BTreeMap<String, Effort>;

/// Analyses the devices again and again, until each subscriber's jitter covers what its publisher
/// does. The commits are the first device's.
pub(super) fn settled<T>(
    system: &System,
    commits: &Commits,
    graph_work: usize,
    conclude: impl FnOnce(&System, &[Device<'_>], Traffic<'_>) -> T,
) -> Result<T, Vec<Problem>> {
    let mut system = system.clone();
    let derived = subscribers::derive_periods(&mut system)?;
    for _ in 0..MAX_ROUNDS {
        let (round, none) = (system.clone(), Commits::new());
        let all = std::iter::once(commits).chain(std::iter::repeat(&none));
        let devices = round.devices.iter().zip(all);
        let devices: Vec<_> =
            devices.map(|(own, commits)| Device::new(own, commits, graph_work)).collect();
        let traffic = Traffic::new(&round, &devices);
        let jitters = traffic.jitters(&derived).map_err(|problem| vec![problem])?;
        if !subscribers::widen(&mut system, &derived, &jitters) {
            return Ok(conclude(&round, &devices, traffic));
        }
    }
    let message = "the jitter of messages that go round between containers does not settle".into();
    Err(vec![Problem::new(codes::UNPROVEN, None, message, "declare a subscriber's `sources`")])
}

/// With the problems of links and of bounds across containers.
pub(super) fn traffic_analysis(system: &System, mut traffic: Traffic<'_>) -> Analysis {
    let mut analysis = Analysis::default();
    for bound in &system.traffic.bounds {
        match traffic.end_to_end(bound) {
            Ok(found) => {
                analysis.problems.extend(messages::exceeded(bound, &found));
                analysis.bounds.push(found);
            }
            Err(problem) => analysis.problems.push(problem),
        }
    }
    (analysis.links, analysis.messages) = (traffic.links(), traffic.messages());
    analysis.problems.extend(messages::problems(system, &analysis.links, &analysis.messages));
    analysis
}

fn analyse_with(system: &System, commits: &Commits) -> Analysis {
    let analysis = settled(system, commits, preschedule::MAX_WORK, |system, devices, traffic| {
        let mut analysis = traffic_analysis(system, traffic);
        analysis.problems.splice(..0, devices.iter().flat_map(problem::problems));
        Analysis { devices: devices.iter().map(DeviceReport::of).collect(), ..analysis }
    });
    analysis.unwrap_or_else(|problems| Analysis { problems, ..Analysis::default() })
}

pub fn analyse(system: &System) -> Analysis {
    analyse_with(system, &Commits::new())
}

pub fn judge(Question { system, before, commits }: &Question) -> Judgement {
    let Some(device) = system.devices.first() else {
        let (diagnostics, advice, grants) = Default::default();
        return Judgement { verdict: Verdict::Holds, diagnostics, advice, grants };
    };
    let own_problems = |analysis: &mut Analysis| {
        analysis.problems.retain(|problem| problem.concerns(&device.name));
    };
    let mut analysis = analyse(system);
    own_problems(&mut analysis);
    let is_proven = analysis.problems.is_empty();
    let timed = analysis.devices.first().into_iter().flat_map(|own| &own.containers);
    let mut grants: BTreeMap<_, _> = timed
        .map(|own| {
            (
                own.name.clone(),
                Grant { reservation: own.reservation, bridge: None, allowance: own.allowance_ns },
            )
        })
        .collect();
    let with = |containers| {
        let mut system = system.clone();
        system.devices[0] = DeviceLoad { containers, ..device.clone() };
        system
    };
    let earlier = before.as_ref().and_then(|own| load(&with(own.clone()), 0));
    let advice = advise(system, 0, earlier, is_proven);

    let mut diagnostics = Vec::new();
    if let Some(before) = before.as_ref().filter(|_| is_proven && !commits.is_empty()) {
        match reservations(&with(overlap(device, before)), commits) {
            Some(bridges) => {
                for (grant, bridge) in grants.values_mut().zip(bridges.into_values()) {
                    grant.bridge = Some(bridge).filter(|own| *own != grant.reservation);
                }
            }
            None => {
                analysis = analyse_with(system, commits);
                own_problems(&mut analysis);
                for Problem { diagnostic, .. } in &mut analysis.problems {
                    diagnostic.message = format!("at the commit: {}", diagnostic.message);
                }
                diagnostics.extend(analysis.problems.is_empty().then(step_unproven));
            }
        }
    }
    analysis.problems.extend(power_rise(device, &advice));
    let verdict = analysis.verdict();
    diagnostics.extend(analysis.problems.into_iter().map(|own| own.diagnostic));
    Judgement { verdict, diagnostics, advice, grants }
}

/// The device's containers, each with its old modes beside its new ones.
fn overlap(device: &DeviceLoad, before: &[Arc<ContainerLoad>]) -> Vec<Arc<ContainerLoad>> {
    let both = |new: &Arc<ContainerLoad>| {
        let mut new = ContainerLoad::clone(new);
        if let Some(old) = before.iter().find(|old| old.name == new.name && !new.modes.is_empty()) {
            let others: Vec<_> =
                old.modes.iter().filter(|own| !new.modes.contains(own)).cloned().collect();
            new.modes.extend(others);
        }
        Arc::new(new)
    };
    device.containers.iter().map(both).collect()
}

/// Those of the first device, if it is proven.
fn reservations(system: &System, commits: &Commits) -> Option<BTreeMap<String, Reservation>> {
    let found = settled(system, commits, preschedule::MAX_WORK, |_, devices, _| {
        let all = devices[0].containers.iter();
        let all = all.map(|own| (own.container.load.name.clone(), own.reservation));
        devices[0].is_proven().then(|| all.collect())
    });
    found.ok().flatten()
}

fn step_unproven() -> Diagnostic {
    let message = "the new version is proven, but the old one's last cycle and its first do not fit one reservation";
    let error = Diagnostic::error(codes::STEP_UNPROVEN, &Span::default(), message);
    Diagnostic { severity: Severity::Warning, ..error }.help("a chain near the commit may be late")
}
