//! Runs a device whose clock is virtual.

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
    /// Whether a timer is armed that will fire only once.
    pub has_one_shot: bool,
}

impl Device {
    /// Runs a slice of each container in turn, at the clock's present time.
    pub fn step(&self) -> Progress {
        let mut progress = Progress::default();
        let stations = self.stations();
        for station in stations.iter() {
            let mut link = station.link.lock();
            let Some(runner) = link.runner() else { continue };
            progress.work += runner.run_slice(station.bell.take()) as u64;
            let container = &runner.container;
            progress.is_busy |= !container.is_idle();
            progress.next_due = progress.next_due.into_iter().chain(container.next_due()).min();
            progress.has_one_shot |= container.has_one_shot();
        }
        progress.is_busy |= stations
            .iter()
            .any(|station| station.bell.flag().load(std::sync::atomic::Ordering::Relaxed));
        if self.monitor.take() {
            self.log_incidents();
        }
        progress
    }
}
