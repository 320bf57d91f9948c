//! What a service block, its thread and its plugin's threads share. It holds the plugin to its
//! declared events, and loses none of them in an upgrade.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, PoisonError};
use std::time::{Duration, Instant};

use bumpless_engine::service::{ServiceSpec, Waker};
use bumpless_model::data_type::DEFAULT_STRING_CAPACITY;
use parking_lot::Mutex;
use rtrb::{Consumer, Producer};

use super::post::Letter;
use crate::plugins::manifest::{Interface, MAX_EVENTS};
use crate::plugins::service::Audience;
use crate::worker::Bell;

/// Letters that are none of the plugin's events. That of `HEALTH` holds the trouble, if any.
pub const OPEN: u32 = u32::MAX;
pub const HEALTH: u32 = u32::MAX - 1;
pub const REFUSED: u32 = u32::MAX - 2;

pub const MAX_TROUBLE: usize = DEFAULT_STRING_CAPACITY as usize;
/// Far more than the answers to all requests that can wait. Only a flood of spontaneous events gets here.
const SPILL_BYTES: usize = 16 << 20;
/// The pause before an event is offered again to a block that is behind.
const RETRY: Duration = Duration::from_millis(1);

pub struct Desk {
    pub name: String,
    pub interface: Arc<Interface>,
    pub waker: Waker,
    pub bell: Bell,
    /// The number of the block's latest start, or 0 while it does not run.
    pub session: AtomicU64,
    /// The block continues another, whose undelivered events are its own.
    pub is_successor: AtomicBool,
    /// The standard library's, because a container's thread tries it.
    pub inbox: std::sync::Mutex<Consumer<u8>>,
    outbox: Mutex<Producer<u8>>,
    /// What found the ring full while the block did not run.
    spill: Mutex<Vec<Letter>>,
    /// Requests for which there was no room, and that the block has not yet refused.
    pub refusals: AtomicU64,
    pub ledger: Mutex<Ledger>,
}

pub struct Ledger {
    pub life: u32,
    /// As last emitted, or as the block had them when it started.
    pub variables: Vec<u8>,
    /// By event output: how many more requests allow it, and how many still need it.
    pub allowed: [u64; MAX_EVENTS],
    pub owed: [u64; MAX_EVENTS],
    pub failure: Option<String>,
    pub heartbeat: Option<(Instant, Duration)>,
}

fn letter_for(interface: &Interface) -> Letter {
    Letter::new(interface.size.max(MAX_TROUBLE))
}

impl Desk {
    pub fn new(interface: Arc<Interface>, spec: &ServiceSpec<'_>) -> Self {
        let (outbox, inbox) = letter_for(&interface).ring();
        let (allowed, owed, variables) = ([0; _], [0; _], vec![0; interface.size]);
        Self {
            name: format!("{}.{}", spec.container, spec.path),
            waker: spec.waker.clone(),
            bell: Bell::default(),
            session: AtomicU64::new(0),
            is_successor: AtomicBool::new(false),
            inbox: inbox.into(),
            outbox: outbox.into(),
            spill: Mutex::default(),
            refusals: AtomicU64::new(0),
            ledger: Mutex::new(Ledger {
                life: 0,
                variables,
                allowed,
                owed,
                failure: None,
                heartbeat: None,
            }),
            interface,
        }
    }

    pub fn letter(&self) -> Letter {
        letter_for(&self.interface)
    }

    /// Waits for room as long as the block runs. Returns whether the event was taken.
    pub fn post(&self, event: u32, content: &[u8]) -> bool {
        let mut letter = self.letter();
        letter.address(event, self.ledger.lock().life, 0);
        letter.content_mut()[..content.len()].copy_from_slice(content);
        self.forward(letter)
    }

    fn forward(&self, letter: Letter) -> bool {
        // Once one has been spilled, later ones must not overtake it.
        let mut spill = self.spill.lock();
        while !spill.is_empty() || !letter.send(&mut self.outbox.lock()) {
            if !spill.is_empty() || self.session.load(SeqCst) == 0 {
                let has_room = spill.len() * letter.content().len() < SPILL_BYTES;
                spill.extend(has_room.then_some(letter));
                return has_room;
            }
            std::thread::sleep(RETRY);
        }
        self.waker.wake();
        true
    }

    /// When the block runs again.
    pub fn resume(&self) {
        let spilled = std::mem::take(&mut *self.spill.lock());
        spilled.into_iter().for_each(|letter| _ = self.forward(letter));
    }

    /// Takes over the events that an earlier version emitted too late for its own block. Events and
    /// variables go by their names.
    pub fn inherit(&self, earlier: &Self) {
        let (mut letter, life) = (earlier.letter(), earlier.ledger.lock().life);
        let mut inbox = earlier.inbox.lock().unwrap_or_else(PoisonError::into_inner);
        let ringed = std::iter::from_fn(|| letter.receive(&mut inbox).then(|| letter.clone()));
        let spilled = std::mem::take(&mut *earlier.spill.lock());
        self.refusals.fetch_add(earlier.refusals.swap(0, SeqCst), SeqCst);
        self.waker.wake();
        for letter in ringed.chain(spilled) {
            let Some(event) = earlier.interface.outputs.get(letter.event() as usize) else {
                _ = letter.life() == life && letter.event() == REFUSED && self.post(REFUSED, &[]);
                continue;
            };
            if letter.life() != life {
                continue;
            }
            let mut ledger = self.ledger.lock();
            for own in self.interface.variables.iter().filter(|own| !own.is_input()) {
                let mut all = earlier.interface.variables.iter();
                if let Some(old) = all.find(|old| {
                    old.name.eq_ignore_ascii_case(&own.name) && old.data_type == own.data_type
                }) {
                    ledger.variables[own.range()].copy_from_slice(&letter.content()[old.range()]);
                }
            }
            let variables = ledger.variables.clone();
            drop(ledger);
            let event = self
                .interface
                .outputs
                .iter()
                .position(|own| own.name.eq_ignore_ascii_case(&event.name));
            event.into_iter().for_each(|event| _ = self.post(event as u32, &variables));
        }
    }
}

impl Audience for Desk {
    fn emit(&self, event: usize, mut variables: Vec<u8>) -> bool {
        let mut ledger = self.ledger.lock();
        let output =
            self.interface.outputs.get(event).filter(|_| variables.len() == self.interface.size);
        if !output.is_some_and(|own| own.is_spontaneous || ledger.allowed[event] > 0) {
            drop(ledger);
            let name = output.map_or("an event that it lacks", |own| &own.name);
            self.fail(&format!(
                "it emitted {name}, which is not spontaneous, and which no request allowed"
            ));
            return false;
        }
        ledger.allowed[event] = ledger.allowed[event].saturating_sub(1);
        ledger.owed[event] = ledger.owed[event].saturating_sub(1);
        for own in self.interface.variables.iter().filter(|own| !own.is_input()) {
            own.mend(&mut variables);
            ledger.variables[own.range()].copy_from_slice(&variables[own.range()]);
        }
        drop(ledger);
        self.post(event as u32, &variables)
    }

    fn fail(&self, reason: &str) {
        let reason = if reason.is_empty() { "it failed" } else { reason };
        self.ledger.lock().failure.get_or_insert_with(|| reason.replace('\0', " "));
        self.bell.ring();
    }

    fn heartbeat(&self, limit_ms: u32) {
        let limit = Duration::from_millis(limit_ms.into());
        self.ledger.lock().heartbeat = (limit_ms > 0).then(|| (Instant::now() + limit, limit));
        self.bell.ring();
    }
}
