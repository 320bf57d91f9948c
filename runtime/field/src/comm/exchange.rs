//! Carries out the orders of a device's communication blocks, in the order in which they were given.
//!
//! That order is what lets an application count on what a synchronous INIT would give it: an address
//! that one block has closed is free for the next, and a subscriber hears what is sent after its INIT.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use bumpless_plugin::abi;
use bumpless_plugin::layer::{LinkConfig, Role};
use parking_lot::Mutex;

use super::encoding::Encoding;
use super::endpoint::{Endpoint, Outcome, Phase};
use super::id::Id;
use super::inbox::Inbox;
use super::local::Channels;
use super::orders::{Order, OrderPad, OrderTray, Verb};
use super::outlet::Outlet;
use super::receiver::Receiver;
use crate::Mode;
use crate::plugins::{Layers, Listener};
use crate::worker::Bell;

pub struct Exchange {
    plugins: Arc<Layers>,
    pub mode: Mode,
    pub bell: Arc<Bell>,
    /// The latest number of an order or a line.
    count: AtomicU64,
    /// Orders to open or close that have not been carried out.
    rewiring: AtomicUsize,
    board: Mutex<Board>,
}

#[derive(Default)]
struct Board {
    lines: BTreeMap<u64, Line>,
    channels: Channels,
    network: SimulatedNetwork,
}

/// Carries the datagrams of simulated devices from publishers to the subscribers of the same address.
#[derive(Clone, Default)]
pub struct SimulatedNetwork(Arc<Mutex<Channels>>);

/// The exchange's side of one service.
struct Line {
    endpoint: Arc<Endpoint>,
    tray: OrderTray,
    seat: Arc<AtomicU64>,
    /// The number of the order that opened it, and its ID.
    open: Option<(u64, String)>,
    /// Images that wait for the link to open.
    held: Vec<Vec<u8>>,
}

impl Exchange {
    pub fn new(plugins: Arc<Layers>, mode: Mode) -> Self {
        let (bell, count, rewiring, board) = Default::default();
        Self { plugins, mode, bell, count, rewiring, board }
    }

    pub fn join(&self, network: SimulatedNetwork) {
        self.board.lock().network = network;
    }

    /// Returns the line's number, and a word that all services of a block of this name share.
    pub fn register(&self, endpoint: Arc<Endpoint>, tray: OrderTray) -> (u64, Arc<AtomicU64>) {
        let lines = &mut self.board.lock().lines;
        let namesake = lines.values().find(|line| line.endpoint.name == endpoint.name);
        let seat = namesake.map(|line| line.seat.clone()).unwrap_or_default();
        let number = self.count.fetch_add(1, SeqCst) + 1;
        lines.insert(
            number,
            Line { endpoint, tray, seat: seat.clone(), open: None, held: Vec::new() },
        );
        (number, seat)
    }

    /// Returns the order's number, or `None` if there is no room. Wait-free unless simulated.
    pub fn order(&self, pad: &mut OrderPad, verb: Verb, length: usize) -> Option<u64> {
        if !pad.has_room(verb, length) {
            return None;
        }
        self.rewiring.fetch_add((verb != Verb::Send).into(), SeqCst);
        let number = self.count.fetch_add(1, SeqCst) + 1;
        pad.push(number, verb, length);
        self.attend();
        Some(number)
    }

    pub fn attend(&self) {
        match self.mode {
            Mode::Real => self.bell.ring(),
            Mode::Simulated => self.serve(),
        }
    }

    pub fn is_rewiring(&self) -> bool {
        self.rewiring.load(SeqCst) > 0
    }

    pub fn serve(&self) {
        let board = &mut *self.board.lock();
        let (mut waiting, mut gone) = (Vec::new(), Vec::new());
        loop {
            // An order that was given during the round may have overtaken an earlier one in a tray
            // that the round had passed already. It waits for the next round.
            let settled = self.count.load(SeqCst);
            for (&key, line) in &mut board.lines {
                gone.extend(line.tray.is_abandoned().then_some(key));
                waiting.extend(std::iter::from_fn(|| line.tray.pop()).map(|order| (key, order)));
                line.flush();
                line.relay();
            }
            waiting.sort_by_key(|(_, order)| order.number);
            let due = waiting.partition_point(|(_, order)| order.number <= settled);
            waiting.drain(..due).for_each(|(key, order)| self.carry_out(board, key, order));
            if waiting.is_empty() {
                break;
            }
        }
        for key in gone {
            board.close(key);
            board.lines.remove(&key);
        }
    }

    /// Sends what is waiting, and then closes every link.
    pub fn close_all(&self) {
        self.serve();
        let mut board = self.board.lock();
        let keys: Vec<_> = board.lines.keys().copied().collect();
        keys.into_iter().for_each(|key| board.close(key));
    }

    fn carry_out(&self, board: &mut Board, key: u64, order: Order) {
        let Some(line) = board.lines.get_mut(&key) else { return };
        match order.verb {
            Verb::Send => {
                line.held.push(order.content);
                return line.flush();
            }
            Verb::Close => board.close(key),
            Verb::Open | Verb::TakeOver => {
                let endpoint = line.endpoint.clone();
                let is_successor = order.verb == Verb::TakeOver;
                let mut id = String::from_utf8_lossy(&order.content).into_owned();
                let is_adopted =
                    is_successor && board.succeed(key, &endpoint, order.number, &mut id);
                if !is_adopted
                    && let Err(reason) =
                        self.open(board, &endpoint, order.number, &id, is_successor)
                {
                    endpoint.complain(format_args!("{id}: {reason}"));
                    endpoint.set_phase(order.number, Phase::Failed);
                }
                // The block may have found its outlet locked.
                endpoint.waker.wake();
                board.lines.entry(key).and_modify(|line| line.open = Some((order.number, id)));
            }
        }
        self.rewiring.fetch_sub(1, SeqCst);
    }

    fn open(
        &self,
        board: &mut Board,
        endpoint: &Arc<Endpoint>,
        session: u64,
        id: &str,
        is_successor: bool,
    ) -> Result<(), String> {
        match Id::parse(id, endpoint.is_local)? {
            Id::Local(name) => board.channels.join(name, endpoint, is_successor)?,
            Id::Plugin { encoding, .. } if !suits(encoding, endpoint) => {
                return Err("raw[] needs one STRING pin in each direction that it uses".into());
            }
            Id::Plugin { layer: "ip", parameters, .. }
                if self.mode == Mode::Simulated
                    && matches!(endpoint.role, Role::Publisher | Role::Subscriber) =>
            {
                // On a network, pins of other types keep no one from opening.
                board.network.0.lock().join(parameters, endpoint, true)?;
            }
            Id::Plugin { .. } if self.mode == Mode::Simulated => {
                *endpoint.lock_outlet() = Some(Outlet::Simulated);
            }
            Id::Plugin { encoding, layer, parameters } => {
                let calls = self
                    .plugins
                    .layer(layer)
                    .ok_or(format!("no plugin offers the layer {layer}"))?;
                if calls.carries_values != (encoding == Encoding::Values) {
                    let need = if calls.carries_values { "takes no" } else { "needs" };
                    return Err(format!("{layer}[] {need} fbdk[] or raw[] before it"));
                }
                let (sent, received) = (endpoint.sent.pins(), endpoint.received.pins());
                let config = LinkConfig {
                    role: endpoint.role,
                    parameters: parameters.into(),
                    sent,
                    received,
                };
                let receiver =
                    Arc::new(Receiver::new(endpoint, session, id, encoding, self.bell.clone()));
                // The link may be reported open before it is in place. Until then the block queues.
                let mut outlet = endpoint.lock_outlet();
                match calls.open(&config, receiver.clone()) {
                    Some(link) => {
                        let buffer = encoding.buffer(&endpoint.sent);
                        *outlet = Some(Outlet::Plugin { link, receiver, encoding, buffer });
                    }
                    None => receiver.event(abi::LINK_CLOSED, ""),
                }
                return Ok(());
            }
        }
        endpoint.set_phase(session, Phase::OpenInPlace);
        Ok(())
    }
}

fn suits(encoding: Encoding, endpoint: &Endpoint) -> bool {
    let is_empty_publisher = endpoint.role == Role::Publisher && endpoint.sent.slots.is_empty();
    encoding.suits(&endpoint.sent)
        && encoding.suits(&endpoint.received)
        && !(encoding == Encoding::Raw && is_empty_publisher)
}

impl Board {
    fn close(&mut self, key: u64) {
        let Some(line) = self.lines.get_mut(&key) else { return };
        line.flush();
        let Some((_, id)) = line.open.take() else { return };
        let outlet = line.endpoint.lock_outlet().take();
        line.endpoint.waker.forget_socket();
        drop(outlet);
        // A plugin's thread may have offered one meanwhile.
        line.endpoint.waker.forget_socket();
        match Id::parse(&id, line.endpoint.is_local) {
            Ok(Id::Local(name)) => self.channels.leave(name, &line.endpoint),
            Ok(Id::Plugin { parameters, .. }) => {
                self.network.0.lock().leave(parameters, &line.endpoint)
            }
            Err(_) => {}
        }
        *line.endpoint.lock_inbox() = Default::default();
        line.flush();
    }

    /// Ends the line of the block's earlier service, whose ID replaces `id`. Returns whether its
    /// link could be kept, so that the peer notices nothing.
    fn succeed(
        &mut self,
        key: u64,
        endpoint: &Arc<Endpoint>,
        session: u64,
        id: &mut String,
    ) -> bool {
        let earlier = self.lines.iter().find_map(|(&other, line)| {
            let (_, id) = line
                .open
                .as_ref()
                .filter(|_| other != key && line.endpoint.name == endpoint.name)?;
            Some((other, line.endpoint.clone(), id))
        });
        let Some((other, earlier, earlier_id)) = earlier else { return false };
        id.clone_from(earlier_id);
        Inbox::hand_over(&earlier, endpoint);
        // A layer that carries values was opened for the old types.
        let is_fit = |outlet: &mut Outlet| {
            matches!(*outlet, Outlet::Plugin { encoding, .. }
                if encoding != Encoding::Values && suits(encoding, endpoint) && earlier.role == endpoint.role)
        };
        let kept = earlier.lock_outlet().take_if(is_fit);
        self.close(other);
        let Some(Outlet::Plugin { link, receiver, encoding, .. }) = kept else { return false };
        let mut outlet = endpoint.lock_outlet();
        receiver.redirect(endpoint, session);
        *outlet = Some(Outlet::Plugin {
            link,
            receiver,
            encoding,
            buffer: encoding.buffer(&endpoint.sent),
        });
        true
    }
}

impl Line {
    fn relay(&self) {
        if self.endpoint.awaits_relay.load(SeqCst) {
            if let Some(Outlet::Plugin { receiver, .. }) = &*self.endpoint.lock_outlet() {
                receiver.relay();
            }
            self.endpoint.awaits_relay.store(false, SeqCst);
            self.endpoint.waker.wake();
        }
    }

    /// Sends what is held, unless the link is still opening.
    fn flush(&mut self) {
        if self.held.is_empty() {
            return;
        }
        let endpoint = &self.endpoint;
        let phase = self.open.as_ref().map(|(session, _)| endpoint.phase(*session));
        if phase == Some(Phase::Opening) {
            return;
        }
        let is_open = matches!(phase, Some(Phase::Open | Phase::OpenInPlace));
        for image in self.held.drain(..) {
            let send = |outlet: &mut Outlet| outlet.send(&endpoint.sent, &image);
            let outcome = endpoint.lock_outlet().as_mut().filter(|_| is_open).map(send);
            endpoint.unsent.fetch_sub(1, SeqCst);
            endpoint.conclude(outcome.unwrap_or(Outcome::NoSocket));
        }
    }
}
