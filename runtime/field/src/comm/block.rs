//! The service of a communication block. All of it but `new` and `drop` runs on a container's thread.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};

use bumpless_engine::service::{Block, Service, ServiceSpec};
use bumpless_model::Diagnostic;
use bumpless_model::command::RunState;
use bumpless_plugin::layer::Role;

use super::endpoint::{Endpoint, Outcome, Phase, Tally};
use super::exchange::Exchange;
use super::inbox::Kind;
use super::orders::{self, MAX_ID, OrderPad, Verb};
use super::outlet::Outlet;
use super::receiver::Receiver;
use crate::Mode;
use crate::pins::{self, Pins, Status};

/// The most lost messages that one wake counts, so that a flood cannot hold the thread.
const NOTICES_PER_WAKE: usize = 256;

pub struct CommBlock {
    endpoint: Arc<Endpoint>,
    /// Dropped before `exchange`, which then sees that the block has gone.
    pad: OrderPad,
    exchange: Attended,
    pins: Pins,
    id: usize,
    /// `CNF` or `IND`.
    reply: usize,
    state: RunState,
    /// The number of the order that opened the link.
    session: Option<u64>,
    /// Whether the link has been seen open.
    is_open: bool,
    /// INITs that wait for their INITO.
    owed: u32,
    /// Messages from before a stop may still be in the inbox.
    has_stale: bool,
    number: u64,
    /// Tells the service that replaces this one how things stand: this one's number, above the bits
    /// [`LINKED`] and [`OWING`].
    seat: Arc<AtomicU64>,
}

const LINKED: u64 = 1;
const OWING: u64 = 2;

struct Attended(Arc<Exchange>);

impl Drop for Attended {
    fn drop(&mut self) {
        self.0.attend();
    }
}

impl CommBlock {
    pub fn new(
        exchange: &Arc<Exchange>,
        role: Role,
        spec: &ServiceSpec<'_>,
    ) -> Result<Self, Diagnostic> {
        let reply = if matches!(role, Role::Publisher | Role::Client) { "CNF" } else { "IND" };
        let (pins, id, reply) =
            (Pins::new(spec)?, pins::variable(spec, "ID")?, pins::event_output(spec, reply)?);
        let endpoint = Arc::new(Endpoint::new(role, spec)?);
        let (pad, tray) = orders::channel(&endpoint.sent);
        let (number, seat) = exchange.register(endpoint.clone(), tray);
        Ok(Self {
            endpoint,
            pad,
            exchange: Attended(exchange.clone()),
            pins,
            id,
            reply,
            state: RunState::Idle,
            session: None,
            is_open: false,
            owed: 0,
            has_stale: false,
            number,
            seat,
        })
    }

    fn initialise(&mut self, block: &mut dyn Block) {
        if !block.flag(self.pins.qi) {
            self.close();
            return self.pins.answer(block, self.pins.inito, Status::Terminated);
        }
        if self.is_open {
            return self.pins.answer(block, self.pins.inito, Status::Ok);
        }
        self.owed = self.owed.saturating_add(1);
        if self.session.is_none() {
            self.open(Verb::Open, block);
        }
        self.take_seat();
    }

    fn open(&mut self, verb: Verb, block: &mut dyn Block) {
        let mut room = &mut self.pad.content()[..MAX_ID];
        let fits = block.value(self.id).chars().all(|character| {
            room.split_off_mut(..character.len_utf8())
                .map(|place| character.encode_utf8(place))
                .is_some()
        });
        let length = MAX_ID - room.len();
        self.session = fits.then(|| self.exchange.0.order(&mut self.pad, verb, length)).flatten();
        if self.session.is_none() {
            block.notice(if fits {
                "INITs come faster than links open"
            } else {
                "the ID is too long"
            });
            self.owed = 0;
            self.pins.answer(block, self.pins.inito, Status::InvalidId);
        } else if self.exchange.0.mode == Mode::Simulated {
            self.follow_opening(block);
        }
    }

    fn close(&mut self) {
        if self.session.take().is_some() {
            self.exchange.0.order(&mut self.pad, Verb::Close, 0);
        }
        (self.is_open, self.owed) = (false, 0);
        // A replacement has the seat by the time that this service is removed.
        if self.seat.load(Relaxed) >> 2 == self.number {
            self.take_seat();
        }
    }

    fn take_seat(&self) {
        let bits = u64::from(self.session.is_some()) * LINKED + u64::from(self.owed > 0) * OWING;
        self.seat.store(self.number << 2 | bits, Relaxed);
    }

    /// Emits an INITO if one is due, and returns whether it did.
    fn follow_opening(&mut self, block: &mut dyn Block) -> bool {
        let status = match self.session.map(|session| self.endpoint.phase(session)) {
            None | Some(Phase::Opening) => return false,
            Some(Phase::Failed) => Status::InvalidId,
            Some(_) => Status::Ok,
        };
        self.is_open = status == Status::Ok;
        if self.is_open && self.owed == 0 {
            return false;
        }
        self.owed = self.owed.saturating_sub(1);
        self.take_seat();
        if !self.is_open && self.owed == 0 {
            self.close();
        }
        self.pins.answer(block, self.pins.inito, status);
        true
    }

    fn request(&mut self, block: &mut dyn Block) {
        if !block.flag(self.pins.qi) {
            return self.pins.answer(block, self.reply, Status::Inhibited);
        }
        if self.endpoint.role == Role::Subscriber {
            return;
        }
        let outcome = match self.session {
            Some(session) => self.send(session, block),
            None => Some(Outcome::NoSocket),
        };
        outcome.into_iter().for_each(|outcome| self.conclude(outcome, block));
    }

    /// `None` if the message was queued, so that its outcome comes later.
    fn send(&mut self, session: u64, block: &dyn Block) -> Option<Outcome> {
        let (endpoint, exchange) = (&*self.endpoint, &self.exchange.0);
        let (size, unsent) = (endpoint.sent.size(), endpoint.unsent.load(SeqCst));
        endpoint.sent.gather(block, self.pad.content());
        if self.is_open
            && unsent == 0
            && endpoint.phase(session) == Phase::OpenInPlace
            && let Ok(mut outlet) = endpoint.outlet.try_lock()
            && let Some(outlet) = &mut *outlet
            // A subscriber whose INIT came first must be on the channel first.
            && !(matches!(outlet, Outlet::Local(_)) && exchange.is_rewiring())
        {
            return Some(outlet.send(&endpoint.sent, &self.pad.content()[..size]));
        }
        if unsent >= endpoint.sent.depth() || !self.pad.has_room(Verb::Send, size) {
            return Some(Outcome::Failed);
        }
        endpoint.unsent.fetch_add(1, SeqCst);
        exchange.order(&mut self.pad, Verb::Send, size);
        None
    }

    fn conclude(&mut self, outcome: Outcome, block: &mut dyn Block) {
        let (role, is_simulated) = (self.endpoint.role, self.exchange.0.mode == Mode::Simulated);
        let status = match outcome {
            Outcome::Broken => {
                self.close();
                return block.fail("the plugin of its link failed");
            }
            // After TERMINATED, `QO` must stay false.
            Outcome::Sent if self.session.is_none() => return,
            Outcome::Sent if role == Role::Publisher || (role == Role::Client && is_simulated) => {
                Status::Ok
            }
            Outcome::Sent => return,
            // An IND would pass for a request.
            _ if role == Role::Server => return block.notice("a response could not be sent"),
            Outcome::Failed => Status::SendFailed,
            Outcome::NoSocket => Status::NoSocket,
        };
        self.pins.answer(block, self.reply, status);
    }

    /// Delivers one message or the end of the link, and returns whether it did.
    fn receive(&mut self, block: &mut dyn Block) -> bool {
        let Some(session) = self.session.filter(|_| self.is_open) else { return false };
        let (endpoint, phase) = (&*self.endpoint, self.endpoint.phase(session));
        // Whoever has the lock wakes the block afterwards.
        let Ok(mut inbox) = endpoint.inbox.try_lock() else { return false };
        if std::mem::take(&mut self.has_stale) {
            inbox.discard();
        }
        let has_more = self.with_receiver(Receiver::fetch).unwrap_or(false);
        let status = inbox.pop(endpoint.received.size(), |kind, image| match kind {
            Kind::TypeError => Status::DataTypeError,
            Kind::ReceiveFailed => Status::ReceiveFailed,
            Kind::Data | Kind::CutData => {
                if kind == Kind::CutData {
                    block.notice("a received string was cut short");
                }
                endpoint.received.scatter(image, block);
                Status::Ok
            }
        });
        drop(inbox);
        match status {
            Some(status) => self.pins.answer(block, self.reply, status),
            None if phase == Phase::Ended => {
                self.close();
                self.pins.answer(block, self.pins.inito, Status::Terminated);
            }
            None => return has_more,
        }
        true
    }

    /// `None` also if the exchange is using it, which wakes the block afterwards.
    fn with_receiver<T>(&self, call: impl FnOnce(&Receiver) -> T) -> Option<T> {
        match &*self.endpoint.outlet.try_lock().ok()? {
            Some(Outlet::Plugin { receiver, .. }) => Some(call(receiver)),
            _ => None,
        }
    }

    fn has_outcome(&self, outcome: Outcome) -> bool {
        self.endpoint.outcomes[outcome as usize].take()
    }
}

impl Service for CommBlock {
    fn on_event(&mut self, input: usize, block: &mut dyn Block) {
        if input == self.pins.init { self.initialise(block) } else { self.request(block) }
    }

    fn on_wake(&mut self, block: &mut dyn Block) -> bool {
        let lost = (0..NOTICES_PER_WAKE).take_while(|_| self.endpoint.lost.take());
        let lost =
            lost.map(|_| block.notice("a message was lost, because too many were waiting")).count();
        if self.has_outcome(Outcome::Broken) {
            self.conclude(Outcome::Broken, block);
            return true;
        }
        if (!self.is_open || self.owed > 0) && self.follow_opening(block) {
            return true;
        }
        // What was requested while the link opens is confirmed after the INITO.
        let is_opening = self.session.is_some() && !self.is_open;
        if let Some(outcome) =
            Outcome::ALL.into_iter().find(|own| !is_opening && self.has_outcome(*own))
        {
            self.conclude(outcome, block);
            return true;
        }
        self.receive(block) || lost == NOTICES_PER_WAKE
    }

    fn on_state(&mut self, state: RunState, _: &mut dyn Block) {
        let before = std::mem::replace(&mut self.state, state);
        match state {
            RunState::Running if before == RunState::Stopped => {
                let discarded = self.endpoint.inbox.try_lock().map(|mut inbox| inbox.discard());
                self.has_stale = discarded.is_err();
                self.with_receiver(Receiver::discard);
            }
            RunState::Running => self.endpoint.outcomes.iter().for_each(Tally::clear),
            RunState::Stopped => {}
            RunState::Idle | RunState::Killed => self.close(),
        }
        self.endpoint.is_listening.store(state == RunState::Running, Release);
    }

    fn on_takeover(&mut self, block: &mut dyn Block) {
        let seat = self.seat.load(Relaxed);
        // After a rollback no earlier service is left, and only `QO` tells.
        if self.state != RunState::Killed && (seat & LINKED != 0 || block.flag(self.pins.qo)) {
            self.owed = (seat & OWING != 0).into();
            self.open(Verb::TakeOver, block);
        }
        self.take_seat();
    }

    fn on_remove(&mut self, _: &mut dyn Block) {
        // It listens until the close is carried out, because a replacement may take its inbox.
        self.close();
    }
}

impl Drop for CommBlock {
    fn drop(&mut self) {
        self.close();
    }
}
