//! Runs a device whose clock is virtual.

use std::sync::atomic::Ordering;

use bumpless_model::Nanos;

use crate::Device;

/// What one [`Device::step`] did and left.
#[derive(Clone, Copy, Debug, Default)]
pub struct Progress {
    /// Events and loop passes.
    pub work: u64,
    /// Whether more is to be done at this instant.
    pub is_busy: bool,
    pub next_due: Option<Nanos>,
    /// Whether something is due that will happen only once: a delay, or a step of the agent.
    pub has_one_shot: bool,
}

impl Device {
    /// Runs a slice of each container in turn, at the clock's present time.
    pub fn step(&self) -> Progress {
        let mut progress = self.run_slices();
        if self.monitor.take() {
            self.log_incidents();
        }
        if self.probation_end().is_some() {
            progress.is_busy |= self.judge_probation(&mut self.manager.lock());
            progress.next_due = progress.next_due.into_iter().chain(self.probation_end()).min();
        }
        progress
    }

    pub(crate) fn run_slices(&self) -> Progress {
        let (mut progress, stations) = (Progress::default(), self.stations());
        for station in stations.iter() {
            let mut link = station.link.lock();
            let Some(runner) = link.runner() else { continue };
            let woken = station.bell.take();
            progress.is_busy |= runner.attend_agent(false);
            progress.work += runner.run_slice(woken) as u64;
            progress.is_busy |= !runner.container.is_idle() || runner.attend_agent(true);
            progress.next_due = progress.next_due.into_iter().chain(runner.next_due()).min();
            progress.has_one_shot |= runner.container.has_one_shot()
                || runner.seat.as_ref().is_some_and(|seat| seat.reminder.is_some());
        }
        progress.is_busy |=
            stations.iter().any(|station| station.bell.flag().load(Ordering::Relaxed));
        progress
    }
}
