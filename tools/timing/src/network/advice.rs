//! Ways to make a device feasible, or to keep its power from rising.

use std::collections::BTreeMap;
use std::sync::Arc;

use bumpless_actions::{Chain, ContainerLoad, DeviceLoad, Effort, Origin, System, codes};
use bumpless_model::Nanos;
use bumpless_model::literal::TimeLiteral;
use bumpless_model::timing::{Adjustment, Advice, Load, MAX_TIME, Remedy, RemedyKind, Stretch};

use super::container::Container;
use super::judge::{settled, traffic_analysis};
use super::problem::Problem;
use super::{Platform, preschedule, subscribers};
use crate::least;

/// A search makes many trials, so each gets less patience.
const GRAPH_WORK: usize = preschedule::MAX_WORK / 50;
/// New times have three significant digits, from 100 ns on.
const STEPS_PER_DECADE: u64 = 900;
const DECADES: u64 = 13;

fn rounded(step: u64) -> Nanos {
    (100 + step % STEPS_PER_DECADE) as Nanos * 10i64.pow((step / STEPS_PER_DECADE) as u32)
}

fn exceeds(load: Load, other: Load) -> bool {
    load.utilisation > other.utilisation * (1.0 + 1e-9)
}

/// Each timed container's share of a processor. `None` if a source has no period.
fn shares(system: &System, device: usize) -> Option<Vec<(Arc<ContainerLoad>, f64)>> {
    let mut system = system.clone();
    subscribers::derive_periods(&mut system).ok()?;
    let (device, platform) = (&system.devices[device], Platform::of(&system.devices[device]));
    let share = |own: &Arc<ContainerLoad>| {
        Some((own.clone(), Container::new(own, platform, Effort::default(), 0)?.utilisation()))
    };
    Some(device.containers.iter().filter_map(share).collect())
}

pub fn load(system: &System, device: usize) -> Option<Load> {
    let total: f64 = shares(system, device)?.iter().map(|(_, share)| share).sum();
    let utilisation = total.abs() / f64::from(Platform::of(&system.devices[device]).processors);
    Some(Load { utilisation, power: utilisation.powi(2) })
}

/// There are remedies if the device is not proven, or its load is above that `before`.
pub fn advise(system: &System, device: usize, before: Option<Load>, is_proven: bool) -> Advice {
    let (own, now) = (&system.devices[device], load(system, device));
    // An infeasible change is first of all to be made feasible.
    let target = before.filter(|_| is_proven || own.timing.forbids_power_rise);
    let is_needed =
        now.is_some_and(|now| !is_proven || target.is_some_and(|own| exceeds(now, own)));
    let adviser =
        Adviser { system, device, target, shares: shares(system, device).unwrap_or_default() };
    let remedies = RemedyKind::ALL.into_iter().filter(|_| is_needed).map(|kind| {
        adviser.remedy(kind).unwrap_or_else(|why| Remedy {
            kind,
            description: why.into(),
            load: None,
            adjustment: None,
        })
    });
    Advice {
        device: own.name.clone(),
        load: now.unwrap_or_default(),
        before,
        remedies: remedies.collect(),
    }
}

/// For a device whose project forbids it.
pub fn power_rise(device: &DeviceLoad, Advice { load, before, .. }: &Advice) -> Option<Problem> {
    let before = before.filter(|own| device.timing.forbids_power_rise && exceeds(*load, *own))?;
    let (from, to) = (before.utilisation, load.utilisation);
    let message = format!("the power would rise: the utilisation goes from {from:.6} to {to:.6}");
    let help = "apply a remedy, or allow it with `power: (may_rise: true)`";
    let problem = Problem::new(codes::POWER_RISE, None, message, help);
    Some(Problem { devices: vec![device.name.clone()], ..problem })
}

struct Adviser<'a> {
    system: &'a System,
    device: usize,
    target: Option<Load>,
    shares: Vec<(Arc<ContainerLoad>, f64)>,
}

impl Adviser<'_> {
    fn changed(
        &self,
        change: impl Fn(&Arc<ContainerLoad>) -> Option<Arc<ContainerLoad>>,
    ) -> System {
        let mut system = self.system.clone();
        let containers = &mut system.devices[self.device].containers;
        *containers = containers.iter().filter_map(change).collect();
        system
    }

    fn adjusted(&self, Adjustment { periods_ns, shed }: &Adjustment) -> System {
        self.changed(|own| match periods_ns.get(&own.name) {
            _ if shed.contains(&own.name) => None,
            Some(period) => Some(Arc::new(stretched(own, *period))),
            None => Some(own.clone()),
        })
    }

    fn works(&self, system: &System) -> bool {
        let is_within = |own| self.target.is_none_or(|target| !exceeds(own, target));
        load(system, self.device).is_some_and(|own| own.utilisation <= 1.0 && is_within(own))
            && settled(system, &BTreeMap::new(), GRAPH_WORK, |system, devices, traffic| {
                let name = &system.devices[self.device].name;
                devices[self.device].is_proven()
                    && !traffic_analysis(system, traffic)
                        .problems
                        .iter()
                        .any(|own| own.concerns(name))
            })
            .unwrap_or(false)
    }

    /// The first of a row of adjustments that works, given that the later ones do too.
    fn mildest(
        &self,
        last: u64,
        adjustment: impl Fn(u64) -> Adjustment,
    ) -> Option<(u64, Adjustment)> {
        least(0, last, |step| self.works(&self.adjusted(&adjustment(step))))
            .map(|own| (own, adjustment(own)))
    }

    /// No period gets shorter, or longer than its limit.
    fn periods(&self, wanted: impl Fn(Nanos) -> Nanos) -> Adjustment {
        let longer = self.shares.iter().filter_map(|(own, _)| {
            let now = own.timing?.period;
            let period = wanted(now).min(own.max_period.unwrap_or(MAX_TIME));
            (period > now).then(|| (own.name.clone(), period))
        });
        Adjustment { periods_ns: longer.collect(), shed: Vec::new() }
    }

    fn remedy(&self, kind: RemedyKind) -> Result<Remedy, &'static str> {
        let too_tight = "no periods within the containers' `max_period` are enough";
        let (description, adjustment) = match kind {
            RemedyKind::CommonWcet => return self.common_wcet(),
            RemedyKind::CommonPeriod => {
                let periods = |step| self.periods(|_| rounded(step));
                let (step, own) =
                    self.mildest(DECADES * STEPS_PER_DECADE, periods).ok_or(too_tight)?;
                (format!("no period shorter than {}", TimeLiteral(rounded(step))), own)
            }
            RemedyKind::Stretch => {
                let stretch = |step| Stretch { from: 100, to: rounded(step) };
                let periods = |step| self.periods(|now| stretch(step).of(now));
                let (step, own) = self.mildest(4 * STEPS_PER_DECADE, periods).ok_or(too_tight)?;
                (format!("periods and deadlines times {}", rounded(step) as f64 / 100.0), own)
            }
            RemedyKind::ShedByPriority | RemedyKind::ShedByUtilisation => {
                let own = self.shed(kind == RemedyKind::ShedByPriority)?;
                (format!("without {}", own.shed.join(", ")), own)
            }
        };
        let load = load(&self.adjusted(&adjustment), self.device);
        Ok(Remedy { kind, description, load, adjustment: Some(adjustment) })
    }

    fn shed(&self, by_priority: bool) -> Result<Adjustment, &'static str> {
        let mut order: Vec<_> = self.shares.iter().rev().collect();
        order.sort_by(|one, other| other.1.total_cmp(&one.1));
        if by_priority {
            // A container without a priority is never shed for its lack of importance.
            order.retain(|(own, _)| own.priority.is_some());
            order.sort_by_key(|(own, _)| own.priority);
            order.first().ok_or("no container has a `priority`")?;
        }
        let without = |count: usize| Adjustment {
            shed: order[..count].iter().map(|(own, _)| own.name.clone()).collect(),
            ..Adjustment::default()
        };
        let most = order.len().min(self.shares.len().saturating_sub(1));
        // A subscriber loses its period with its publisher, so shedding more need not work too.
        let mut trials = (1..=most).map(without);
        trials.find(|own| self.works(&self.adjusted(own))).ok_or("shedding is not enough")
    }

    fn common_wcet(&self) -> Result<Remedy, &'static str> {
        let last = DECADES * STEPS_PER_DECADE;
        let capped = |cut| self.changed(|own| Some(Arc::new(capped(own, rounded(last - cut)))));
        let cut = least(0, last, |cut| self.works(&capped(cut)))
            .ok_or("no execution time is short enough")?;
        Ok(Remedy {
            kind: RemedyKind::CommonWcet,
            description: format!(
                "no chain or budget longer than {}",
                TimeLiteral(rounded(last - cut))
            ),
            load: load(&capped(cut), self.device),
            adjustment: None,
        })
    }
}

fn chains(load: &mut ContainerLoad) -> impl Iterator<Item = &mut Chain> {
    load.modes.iter_mut().flat_map(|mode| &mut mode.chains)
}

fn stretched(load: &ContainerLoad, period: Nanos) -> ContainerLoad {
    let mut load = load.clone();
    let Some(timing) = &mut load.timing else { return load };
    let stretch = Stretch { from: timing.period, to: period };
    (timing.period, timing.deadline) = (period, stretch.of(timing.deadline));
    for chain in chains(&mut load) {
        if chain.origin == (Origin::Timer { can_stretch: true }) {
            chain.arrivals.period = chain.arrivals.period.map(|own| stretch.of(own));
        }
        chain.deadline = stretch.of(chain.deadline);
        chain.handover = chain.handover.map(|own| stretch.of(own));
        chain.work_back();
    }
    load
}

fn capped(load: &ContainerLoad, most: Nanos) -> ContainerLoad {
    let mut load = load.clone();
    if let Some(timing) = load.timing.as_mut().filter(|_| load.modes.is_empty()) {
        timing.budget = timing.budget.map(|own| own.min(most));
    }
    for chain in chains(&mut load).filter(|own| own.work() > most) {
        let shrink = Stretch { from: chain.work(), to: most };
        for time in chain.actions.iter_mut().map(|own| &mut own.execution) {
            (time.best, time.worst) = (shrink.of(time.best), shrink.of(time.worst));
        }
        chain.work_back();
    }
    load
}
