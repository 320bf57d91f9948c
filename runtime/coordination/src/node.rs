//! Drives the protocol for the devices of one process, and for its coordinator if it has one.

mod chair;
mod seat;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use bumpless_model::Nanos;
use bumpless_model::coordination::{Coordinated, Rules};

use self::chair::Chair;
use self::seat::Seat;
use crate::link::{Arrival, Link, Packet};
use crate::protocol::{Ledger, Memory, Outbox, Party, Record};
use crate::shelf::Shelf;

pub struct Setup {
    pub devices: Vec<Arc<dyn Coordinated>>,
    pub link: Box<dyn Link>,
    /// The name of this process's coordinator, which no other has.
    pub coordinator: Option<Arc<str>>,
    /// For a coordinator without devices. Else it follows theirs.
    pub rules: Option<Arc<Rules>>,
    /// Where the agents keep their terms and modes.
    pub folder: Option<PathBuf>,
    /// The time of day at the clock's zero.
    pub epoch: Nanos,
}

/// Messages that a node has sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Requests, asks, votes, delegations, orders to apply, and rejections.
    pub original: u64,
    pub added: u64,
}

/// Rules with their hash.
#[derive(Clone)]
struct Charter {
    rules: Arc<Rules>,
    hash: u64,
}

impl Charter {
    fn new(rules: Arc<Rules>) -> Self {
        let digest = bumpless_store::hash(&serde_json::to_vec(&*rules).unwrap_or_default());
        Self { hash: u64::from_str_radix(&digest[..13], 16).unwrap_or(0), rules }
    }

    fn admits(&self, packet: &Packet) -> bool {
        packet.rules == self.hash && packet.envelope.fits(&self.rules)
    }

    fn address(&self, outbox: Outbox, packets: &mut Vec<Packet>) {
        packets.extend(outbox.into_iter().map(|(party, envelope)| {
            let to = match party {
                Party::Agent(agent) => Some(self.rules.agents[agent].clone()),
                Party::Coordinator => None,
            };
            Packet { rules: self.hash, to, envelope }
        }));
    }
}

pub struct Node {
    seats: BTreeMap<Arc<str>, Seat>,
    chair: Option<Chair>,
    /// The rules that came last.
    charter: Option<Charter>,
    link: Box<dyn Link>,
    shelf: Shelf,
    /// As the shelf has them, by device.
    memories: BTreeMap<Arc<str>, Memory>,
    epoch: Nanos,
    counts: Counts,
    /// The latest record that the devices have been shown.
    shown: Option<Record>,
}

impl Node {
    pub fn new(setup: Setup) -> Result<Self, bumpless_store::Error> {
        let (shelf, memories): (_, BTreeMap<_, Memory>) = Shelf::open(setup.folder)?;
        let seat = |device: Arc<dyn Coordinated>| {
            let name: Arc<str> = device.device_name().into();
            let memory = memories.get(&name).cloned().unwrap_or_default();
            (name, Seat::new(device, memory))
        };
        Ok(Self {
            seats: setup.devices.into_iter().map(seat).collect(),
            chair: setup.coordinator.map(|name| Chair::new(name, setup.link.is_sole())),
            charter: setup.rules.map(Charter::new),
            link: setup.link,
            epoch: setup.epoch,
            counts: Counts::default(),
            shown: None,
            shelf,
            memories,
        })
    }

    pub fn counts(&self) -> Counts {
        self.counts
    }

    /// As this node's coordinator has last seen it.
    pub fn ledger(&self) -> Option<&Ledger> {
        self.chair.as_ref()?.ledger()
    }

    /// When to [step](Self::step) again at the latest, if no device and no link has news.
    pub fn next_due(&self) -> Option<Nanos> {
        let seats = self.seats.values().filter_map(Seat::next_due);
        seats.chain(self.chair.as_ref().and_then(Chair::next_due)).min()
    }

    /// Takes what has arrived, and acts on it. Returns whether it sent anything, in which case
    /// an answer may be there already.
    pub fn step(&mut self, now: Nanos) -> bool {
        let time = now.saturating_add(self.epoch);
        self.seats.values_mut().for_each(|seat| seat.look(&mut self.charter, (now, time)));
        let mut packets = Vec::new();
        for arrival in self.link.arrivals() {
            match (arrival, &mut self.chair) {
                (Arrival::Packet(packet @ Packet { to: Some(_), .. }), _) => {
                    let seat = packet.to.as_ref().and_then(|name| self.seats.get_mut(name));
                    seat.into_iter()
                        .for_each(|seat| seat.receive(packet.clone(), now, &mut packets));
                }
                (arrival, Some(chair)) => chair.receive(arrival, now),
                (_, None) => {}
            }
        }
        self.seats.values_mut().for_each(|seat| seat.act(now, &mut packets));
        let access = (self.chair.as_mut().zip(self.charter.as_ref()))
            .and_then(|(chair, charter)| chair.act(charter, (now, self.epoch), &mut packets));

        let is_busy = access.is_some() || !packets.is_empty();
        // A vote in a new term must not be forgotten, whereas a decision can be heard again.
        self.remember(|kept, own| kept.term != own.term);
        for packet in packets {
            let Counts { original, added } = &mut self.counts;
            *if packet.envelope.message.is_original() { original } else { added } += 1;
            self.link.send(packet);
        }
        access.into_iter().for_each(|access| self.link.access(access));
        self.remember(|kept, own| kept != own);
        // Once a round is over, so as not to delay it.
        if !is_busy {
            self.show_history();
        }
        is_busy
    }

    fn show_history(&mut self) -> Option<()> {
        let (ledger, charter) = self.chair.as_ref()?.ledger().zip(self.charter.as_ref())?;
        let latest = ledger.history.back().filter(|own| Some(*own) != self.shown.as_ref())?;
        let requests = ledger.requests(&charter.rules);
        self.seats.values().for_each(|seat| seat.device.show_requests(requests.clone()));
        self.shown = Some(latest.clone());
        Some(())
    }

    fn remember(&mut self, differs: impl Fn(&Memory, &Memory) -> bool) {
        let blank = Memory::default();
        let is_new = |(name, seat): (&Arc<str>, &Seat)| {
            differs(self.memories.get(name).unwrap_or(&blank), seat.memory())
        };
        if self.seats.iter().any(is_new) {
            let own = self.seats.iter().map(|(name, seat)| (name.clone(), seat.memory().clone()));
            self.memories.extend(own);
            if let Err(why) = self.shelf.keep(&self.memories) {
                log::error!("after a restart, the agreed mode must be heard anew: {why}");
            }
        }
    }
}
