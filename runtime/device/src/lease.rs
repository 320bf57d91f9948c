//! Takes a swap back if its client vanishes, so that the devices of a system do not stay on
//! different versions.

use bumpless_engine::service::Doorbell;
use bumpless_model::Nanos;
use bumpless_model::supervision::Actor;

use crate::Device;
use crate::idle::IfBusy;

pub(crate) struct Lease {
    holder: Actor,
    until: Nanos,
    /// The one that the holder's swap has made.
    version: Option<u64>,
}

impl Device {
    pub(crate) fn renew_lease(&self, time: Option<Nanos>) {
        let (holder, mut leases) = (Actor::current(), self.leases.lock());
        let earlier =
            leases.iter().position(|own| own.holder == holder).map(|at| leases.remove(at));
        let version = earlier.and_then(|own| own.version);
        let until = time.map(|time| self.setup.clock.now().saturating_add(time));
        leases.extend(until.map(|until| Lease { holder, until, version }));
        self.monitor.ring();
    }

    pub(crate) fn bind_lease(&self, version: u64) {
        let (holder, mut leases) = (Actor::current(), self.leases.lock());
        leases
            .iter_mut()
            .filter(|own| own.holder == holder)
            .for_each(|own| own.version = Some(version));
    }

    pub(crate) fn lease_end(&self) -> Option<Nanos> {
        self.leases.lock().iter().map(|own| own.until).min()
    }

    /// A swap that is still being verified holds the manager, so its lease outlasts it.
    pub(crate) fn end_leases(&self) {
        let now = self.setup.clock.now();
        let Some(mut manager) =
            self.lease_end().filter(|end| *end <= now).and_then(|_| self.manager.try_lock())
        else {
            return;
        };
        let ended: Vec<_> = self.leases.lock().extract_if(.., |own| own.until <= now).collect();
        if ended.iter().any(|own| own.version == Some(self.version())) {
            log::warn!(
                "the client of version {} has not confirmed it, so it is rolled back",
                self.version()
            );
            let report =
                self.roll_back(&mut manager, IfBusy::Proceed, Some("since its lease has ended"));
            report
                .diagnostics
                .iter()
                .filter(|own| own.is_error())
                .for_each(|own| log::error!("cannot roll back: {own}"));
        }
    }
}
