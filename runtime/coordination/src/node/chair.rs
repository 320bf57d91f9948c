//! A process's coordinator, across changes of the rules.

use std::sync::Arc;

use bumpless_model::Nanos;

use super::Charter;
use crate::link::{Arrival, Packet};
use crate::protocol::{Access, Coordinator, Ledger, Outbox, heartbeat};

pub(super) struct Chair {
    name: Arc<str>,
    is_sole: bool,
    coordinator: Option<(Charter, Coordinator)>,
    /// The store owes it an answer, so it cannot be replaced yet.
    is_accessing: bool,
    /// Since when it has heard only agents with other rules.
    estranged: Option<Nanos>,
    /// The hash of the rules with which it has resigned.
    resigned: Option<u64>,
    was_in_charge: bool,
}

impl Chair {
    pub fn new(name: Arc<str>, is_sole: bool) -> Self {
        let (coordinator, estranged, resigned) = (None, None, None);
        Self {
            name,
            is_sole,
            coordinator,
            is_accessing: false,
            estranged,
            resigned,
            was_in_charge: false,
        }
    }

    pub fn ledger(&self) -> Option<&Ledger> {
        self.coordinator.as_ref().map(|(_, own)| own.ledger())
    }

    pub fn next_due(&self) -> Option<Nanos> {
        self.coordinator.as_ref()?.1.next_due()
    }

    pub fn receive(&mut self, arrival: Arrival, now: Nanos) {
        if matches!(&arrival, Arrival::Packet(packet) if self.resigned == Some(packet.rules)) {
            (self.resigned, self.estranged) = (None, None);
        }
        let Some((charter, coordinator)) = &mut self.coordinator else { return };
        self.is_accessing &= matches!(arrival, Arrival::Packet(_));
        match arrival {
            Arrival::Packet(packet) if charter.admits(&packet) => {
                self.estranged = None;
                coordinator.receive(&charter.rules, packet.envelope, now);
            }
            Arrival::Packet(_) => _ = self.estranged.get_or_insert(now),
            Arrival::Read(found) => coordinator.has_read(found, now),
            Arrival::Written(revision) => coordinator.has_written(&charter.rules, revision, now),
        }
    }

    /// Returns what it wants of the store.
    pub fn act(
        &mut self,
        latest: &Charter,
        (now, epoch): (Nanos, Nanos),
        packets: &mut Vec<Packet>,
    ) -> Option<Access> {
        if !self.is_accessing {
            self.follow(latest, (now, epoch));
        }
        let (charter, coordinator) = self.coordinator.as_mut()?;
        let mut outbox = Outbox::new();
        coordinator.act(&charter.rules, now, &mut outbox);
        charter.address(outbox, packets);
        let (is_in_charge, term) = (coordinator.is_in_charge(), coordinator.ledger().term);
        match (std::mem::replace(&mut self.was_in_charge, is_in_charge), is_in_charge) {
            (false, true) if !self.is_sole => log::info!("coordinating, in term {term}"),
            (true, false) => log::warn!("no longer coordinating: the lease was not renewed"),
            _ => {}
        }
        let access = coordinator.take_access();
        self.is_accessing |= access.is_some();
        access
    }

    fn follow(&mut self, latest: &Charter, (now, epoch): (Nanos, Nanos)) {
        if self.coordinator.take_if(|(own, _)| own.hash != latest.hash).is_some() {
            (self.estranged, self.was_in_charge) = (None, false);
        }
        // Else it would keep the lease from a coordinator that the agents can use.
        let patience = heartbeat(&latest.rules).saturating_mul(3);
        if self.estranged.take_if(|since| now - *since > patience).is_some() {
            log::error!(
                "the devices have other matrices than this coordinator, so it stands aside"
            );
            (self.coordinator, self.resigned, self.was_in_charge) =
                (None, Some(latest.hash), false);
        }
        if self.coordinator.is_none() && self.resigned != Some(latest.hash) {
            let coordinator =
                Coordinator::new(&latest.rules, self.name.clone(), self.is_sole, epoch);
            self.coordinator = Some((latest.clone(), coordinator));
        }
    }
}
