//! The thread of a service block. It opens the plugin's instance, hands it the requests, holds it to
//! its declared events, and replaces it when it fails.

use std::collections::HashMap;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, PoisonError, Weak, mpsc};
use std::time::{Duration, Instant};

use bumpless_engine::service::{ServiceSpec, Waker};
use bumpless_model::data_type::DEFAULT_STRING_CAPACITY;
use bumpless_model::literal::OneLine;
use parking_lot::{Mutex, MutexGuard};
use rtrb::{Consumer, Producer};

use super::post::Letter;
use crate::isolation::Backoff;
use crate::plugins::Member;
use crate::plugins::manifest::{Interface, MAX_EVENTS, members};
use crate::plugins::service::{Audience, OpenService};
use crate::worker::Bell;

/// Letters that are none of the plugin's events. That of `HEALTH` holds the trouble, if any.
pub const OPEN: u32 = u32::MAX;
pub const HEALTH: u32 = u32::MAX - 1;
pub const REFUSED: u32 = u32::MAX - 2;

const MAX_TROUBLE: usize = DEFAULT_STRING_CAPACITY as usize;
/// How long a successor waits for the instance that it replaces to close.
const HANDOVER_LIMIT: Duration = Duration::from_secs(5);
/// The pause before an event is offered again to a block that is behind.
const RETRY: Duration = Duration::from_millis(1);

/// What a block, its thread and its plugin's threads share.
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
    ledger: Mutex<Ledger>,
}

struct Ledger {
    life: u32,
    /// As last emitted, or as the block had them when it started.
    variables: Vec<u8>,
    /// By event output: how many more requests allow it, and how many still need it.
    allowed: [u64; MAX_EVENTS],
    owed: [u64; MAX_EVENTS],
    failure: Option<String>,
    heartbeat: Option<(Instant, Duration)>,
}

/// Held while an instance of a block is open. Afterwards it has that block's desk.
type Seat = Mutex<Option<Arc<Desk>>>;

/// By the block's path.
#[derive(Default)]
pub struct Seats(Mutex<HashMap<String, Weak<Seat>>>);

struct Attendant<'a> {
    desk: &'a Arc<Desk>,
    plugin: (Member, usize),
    seat: &'a Seat,
    sitting: Option<MutexGuard<'a, Option<Arc<Desk>>>>,
    /// The session that is being served.
    session: Option<u64>,
    has_served: bool,
    instance: Option<Box<dyn OpenService>>,
    backoff: Backoff,
    retry: Instant,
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

    /// Waits for room as long as the block runs. Returns whether it got some.
    fn post(&self, event: u32, content: &[u8]) -> bool {
        let mut letter = self.letter();
        letter.address(event, self.ledger.lock().life, 0);
        letter.content_mut()[..content.len()].copy_from_slice(content);
        while !letter.send(&mut self.outbox.lock()) {
            if self.session.load(SeqCst) == 0 {
                return false;
            }
            std::thread::sleep(RETRY);
        }
        self.waker.wake();
        true
    }

    /// Takes over the events that an earlier version emitted too late for its own block. Events and
    /// variables go by their names.
    fn inherit(&self, earlier: &Self) {
        let (mut letter, life) = (earlier.letter(), earlier.ledger.lock().life);
        let mut inbox = earlier.inbox.lock().unwrap_or_else(PoisonError::into_inner);
        while letter.receive(&mut inbox) {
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

/// Returns the way to the thread, whose drop ends it, and what disconnects when it has ended.
pub fn spawn(
    desk: &Arc<Desk>,
    member: &Member,
    index: usize,
    seats: &Seats,
) -> std::io::Result<(Producer<u8>, mpsc::Receiver<()>)> {
    let mut seats = seats.0.lock();
    seats.retain(|_, seat| seat.strong_count() > 0);
    let seat = seats.get(&desk.name).and_then(Weak::upgrade).unwrap_or_default();
    seats.insert(desk.name.clone(), Arc::downgrade(&seat));
    let (desk, plugin) = (desk.clone(), (member.clone(), index));
    let ((orders, waiting), (alive, ended)) = (desk.letter().ring(), mpsc::channel());
    std::thread::Builder::new().name("plugin-service".into()).spawn(move || {
        let attendant = Attendant {
            desk: &desk,
            plugin,
            seat: &seat,
            sitting: None,
            session: None,
            has_served: false,
            instance: None,
            backoff: Backoff::new(),
            retry: Instant::now(),
        };
        attendant.run(waiting);
        drop(alive);
    })?;
    Ok((orders, ended))
}

impl Attendant<'_> {
    fn run(mut self, mut orders: Consumer<u8>) {
        let (desk, mut letter) = (self.desk, self.desk.letter());
        loop {
            desk.bell.listen();
            // Read before the letters, so that all which came before a stop are served.
            let (is_gone, session) = (orders.is_abandoned(), desk.session.load(SeqCst));
            while letter.receive(&mut orders) {
                match letter.event() {
                    OPEN => self.begin(&letter),
                    event => self.request(event as usize, letter.content()),
                }
                // The block may have a start to tell of, for which there was no room.
                if desk.session.load(SeqCst) != letter.session() {
                    desk.waker.wake();
                }
            }
            if self.session.is_some_and(|own| own != session && own != desk.session.load(SeqCst)) {
                self.end();
            }
            if is_gone {
                return self.end();
            }
            self.supervise();
            let heartbeat = desk.ledger.lock().heartbeat.map(|(due, _)| due);
            let due =
                if self.instance.is_some() { heartbeat } else { self.session.map(|_| self.retry) };
            desk.bell.wait(due.map(|own| own.saturating_duration_since(Instant::now())));
        }
    }

    fn begin(&mut self, letter: &Letter) {
        self.end();
        let desk = self.desk;
        self.sitting = self.seat.try_lock_for(HANDOVER_LIMIT);
        // The state as last emitted may not have reached the block when it was stopped.
        let keeps_state = self.has_served && desk.ledger.lock().life == letter.life();
        self.take_variables(letter.content(), !keeps_state);
        desk.ledger.lock().life = letter.life();
        let earlier = self.sitting.as_mut().and_then(|seat| seat.replace(desk.clone()));
        if let Some(earlier) =
            earlier.filter(|own| !Arc::ptr_eq(own, desk) && desk.is_successor.swap(false, SeqCst))
        {
            desk.inherit(&earlier);
        }
        (self.session, self.has_served) = (Some(letter.session()), true);
        (self.backoff, self.retry) = (Backoff::new(), Instant::now());
        self.supervise();
    }

    fn end(&mut self) {
        self.close();
        (self.session, self.sitting) = (None, None);
    }

    /// Returns all variables.
    fn take_variables(&self, content: &[u8], with_state: bool) -> Vec<u8> {
        let mut ledger = self.desk.ledger.lock();
        for own in self.desk.interface.variables.iter().filter(|own| with_state || own.is_input()) {
            ledger.variables[own.range()].copy_from_slice(&content[own.range()]);
        }
        ledger.variables.clone()
    }

    fn request(&mut self, event: usize, content: &[u8]) {
        self.supervise();
        let (desk, variables) = (self.desk, self.take_variables(content, false));
        let Some(instance) = &mut self.instance else {
            desk.post(REFUSED, &[]);
            return;
        };
        let input = &desk.interface.inputs[event];
        let mut ledger = desk.ledger.lock();
        members(input.emits | input.may_emit).for_each(|own| ledger.allowed[own] += 1);
        members(input.emits).for_each(|own| ledger.owed[own] += 1);
        drop(ledger);
        if !instance.request(event, &variables) {
            desk.fail("a request failed");
            self.supervise();
            if input.emits == 0 {
                desk.post(REFUSED, &[]);
            }
        }
    }

    /// Closes an instance that has failed, and opens one if that is due.
    fn supervise(&mut self) {
        let desk = self.desk;
        let was_open = self.instance.is_some();
        if !was_open {
            if self.session.is_none() || Instant::now() < self.retry {
                return;
            }
            let mut ledger = desk.ledger.lock();
            (ledger.failure, ledger.heartbeat) = (None, None);
            let variables = ledger.variables.clone();
            drop(ledger);
            self.instance = self.plugin.0.open_service(self.plugin.1, &variables, desk.clone());
        }
        let ledger = desk.ledger.lock();
        let missed = ledger.heartbeat.filter(|(due, _)| *due <= Instant::now());
        let missed = missed.map(|(_, limit)| format!("it gave no heartbeat for {limit:?}"));
        let unopened = || self.instance.is_none().then(|| "it did not open".to_owned());
        let failure = ledger.failure.clone().or(missed).or_else(unopened);
        drop(ledger);
        match failure {
            Some(reason) => {
                log::warn!("{}: its service failed: {}", OneLine(&desk.name), OneLine(&reason));
                desk.post(HEALTH, &reason.as_bytes()[..reason.floor_char_boundary(MAX_TROUBLE)]);
                self.close();
                self.retry = self.backoff.next(Instant::now());
            }
            None if !was_open => _ = desk.post(HEALTH, &[]),
            None => {}
        }
    }

    /// Each request that still lacks its answer is refused.
    fn close(&mut self) {
        self.instance = None;
        let mut ledger = self.desk.ledger.lock();
        let unanswered = ledger.owed.into_iter().max().unwrap_or(0);
        (ledger.allowed, ledger.owed) = ([0; _], [0; _]);
        drop(ledger);
        _ = (0..unanswered).all(|_| self.desk.post(REFUSED, &[]));
    }
}
