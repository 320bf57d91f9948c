//! Between the containers of one device: reservations, admission, and the supply that each gets.

use std::collections::BTreeMap;

use bumpless_actions::{DeviceLoad, Effort, Reservation};
use bumpless_model::timing::Scheduling;

use super::Platform;
use super::container::{Container, Ends, Lateness};
use super::supply::Supply;

/// Shares are sums of a few hundred quotients.
const ROUNDING: f64 = 1e-9;

pub(super) struct Device<'a> {
    pub load: &'a DeviceLoad,
    pub platform: Platform,
    /// The timed ones.
    pub containers: Vec<Scheduled<'a>>,
}

pub(super) struct Scheduled<'a> {
    pub container: Container<'a>,
    pub reservation: Reservation,
    /// Whether it runs under `SCHED_DEADLINE`.
    pub is_reserved: bool,
    pub supply: Supply,
    pub ends: Ends,
    pub lateness: Option<Lateness>,
}

impl<'a> Device<'a> {
    pub fn new(
        load: &'a DeviceLoad,
        commits: &BTreeMap<String, Effort>,
        graph_work: usize,
    ) -> Self {
        let platform = Platform::of(load);
        let containers = load.containers.iter().filter_map(|own| {
            let commit = commits.get(&own.name).copied().unwrap_or_default();
            let container = Container::new(own, platform, commit, graph_work)?;
            Some(Scheduled {
                reservation: Reservation::declared(container.timing),
                is_reserved: platform.scheduling == Scheduling::Deadline && own.cpu.is_none(),
                supply: Supply::Whole,
                ends: Ends::new(),
                lateness: None,
                container,
            })
        });
        let mut device = Self { load, platform, containers: containers.collect() };
        let is_shared = device.is_shared();
        for is_roomy in [true, false] {
            for own in &mut device.containers {
                own.reservation = own.container.reservation(is_shared, is_roomy);
            }
            if device.is_admitted() && device.honours_reservations() {
                break;
            }
        }
        for index in 0..device.containers.len() {
            let supply = device.supply(index);
            let own = &mut device.containers[index];
            own.ends = own.container.ends(&supply);
            (own.lateness, own.supply) = (own.container.lateness(&own.ends), supply);
        }
        device
    }

    fn shares(&self) -> impl Iterator<Item = f64> {
        self.containers.iter().filter(|own| own.is_reserved).map(|own| own.reservation.share())
    }

    /// Whether a reserved thread may have to wait for another.
    pub fn is_shared(&self) -> bool {
        self.shares().count() > self.platform.processors as usize
    }

    /// In processors. Threads without a reservation count by what they use.
    pub fn reserved(&self) -> f64 {
        let unreserved = self.containers.iter().filter(|own| !own.is_reserved);
        self.shares().chain(unreserved.map(|own| own.container.utilisation())).sum::<f64>().abs()
    }

    /// The kernel's rule. Without reservations, its throttling sets about the same limit.
    pub fn is_admitted(&self) -> bool {
        self.reserved() <= self.platform.capacity() + ROUNDING
    }

    /// The demand-bound test for reservations under global EDF (Goossens, Funk and Baruah).
    /// Admission alone does not promise that each gets its runtime in every period.
    pub fn honours_reservations(&self) -> bool {
        !self.is_shared()
            || !self.containers.iter().any(|own| own.container.is_analysed())
            || self.shares().sum::<f64>() <= self.global_limit() + ROUNDING
    }

    pub fn global_limit(&self) -> f64 {
        let processors = f64::from(self.platform.processors);
        processors - (processors - 1.0) * self.shares().fold(0.0, f64::max)
    }

    pub fn is_proven(&self) -> bool {
        self.is_admitted()
            && self.honours_reservations()
            && self.containers.iter().all(|own| own.lateness.is_none())
    }

    pub fn utilisation(&self) -> f64 {
        let all = self.containers.iter().map(|own| own.container.utilisation());
        all.sum::<f64>().abs() / f64::from(self.platform.processors)
    }

    fn supply(&self, index: usize) -> Supply {
        let Scheduled { container, reservation, is_reserved, .. } = &self.containers[index];
        if *is_reserved {
            return container.supply(*reservation, self.is_shared());
        }
        // Priorities go by deadline, and all reserved threads outrank them.
        let competes = |(position, other): &(usize, &Scheduled<'_>)| {
            let cpus = container.load.cpu.zip(other.container.load.cpu);
            *position != index
                && cpus.is_none_or(|(own, theirs)| own == theirs)
                && (other.is_reserved
                    || other.container.timing.deadline <= container.timing.deadline)
        };
        let others: Vec<_> = self.containers.iter().enumerate().filter(competes).collect();
        let processors = if container.load.cpu.is_some() { 1 } else { self.platform.processors };
        if others.len() < processors as usize {
            return Supply::Whole;
        }
        let is_carried =
            self.platform.processors > 1 || others.iter().any(|(_, own)| own.is_reserved);
        let others = others.into_iter().flat_map(|(_, own)| own.container.interference(is_carried));
        Supply::Below { others: others.collect(), processors }
    }
}
