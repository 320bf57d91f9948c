//! The thread of a service block. It opens the plugin's instance, hands it the requests, and
//! replaces it when it fails.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, mpsc};
use std::time::Instant;

use bumpless_model::literal::OneLine;
use bumpless_model::members;
use rtrb::{Consumer, Producer};

use super::desk::{Desk, HEALTH, MAX_TROUBLE, OPEN, REFUSED};
use super::post::Letter;
use super::seat::{Seat, Seats};
use crate::isolation::Backoff;
use crate::plugins::Member;
use crate::plugins::service::{Audience, OpenService};

struct Attendant<'a> {
    desk: &'a Arc<Desk>,
    plugin: (Member, usize),
    seat: &'a Seat,
    /// The session that is being served.
    session: Option<u64>,
    has_served: bool,
    instance: Option<Box<dyn OpenService>>,
    backoff: Backoff,
    retry: Instant,
}

/// Returns the way to the thread, whose drop ends it, and what disconnects when it has ended.
pub fn spawn(
    desk: &Arc<Desk>,
    member: &Member,
    index: usize,
    seats: &Seats,
) -> std::io::Result<(Producer<u8>, mpsc::Receiver<()>)> {
    let seat = seats.of(&desk.name);
    let (desk, plugin) = (desk.clone(), (member.clone(), index));
    let ((orders, waiting), (alive, ended)) = (desk.letter().ring(), mpsc::channel());
    std::thread::Builder::new().name("plugin-service".into()).spawn(move || {
        let attendant = Attendant {
            desk: &desk,
            plugin,
            seat: &seat,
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
                self.seat.note_progress();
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
        let earlier = self.seat.take(desk);
        // The state as last emitted may not have reached the block when it was stopped.
        let keeps_state = self.has_served && desk.ledger.lock().life == letter.life();
        self.take_variables(letter.content(), !keeps_state);
        desk.ledger.lock().life = letter.life();
        desk.resume();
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
        self.session = None;
        self.seat.leave(self.desk);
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
