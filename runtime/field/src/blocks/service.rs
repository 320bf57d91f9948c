//! A plugin's service block, as its container sees it. None of the plugin's code runs here: events
//! and variables go to the block's own thread, and come back from there.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::Receiver;
use std::time::Duration;

use bumpless_engine::service::{Block, Service, ServiceSpec};
use bumpless_model::command::RunState;
use bumpless_model::{Diagnostic, members};
use rtrb::Producer;

use super::desk::{Desk, HEALTH, OPEN, REFUSED};
use super::post::Letter;
use super::{Seats, attendant, unfit};
use crate::plugins::Member;
use crate::plugins::manifest::{HEALTHY, TROUBLE};
use crate::{Mode, pins};

/// How long a block that goes waits for its service to close.
const CLOSE_LIMIT: Duration = Duration::from_secs(2);

pub struct ServiceBlock {
    desk: Arc<Desk>,
    /// With what disconnects when the thread has ended. A simulation has neither.
    thread: Option<(Producer<u8>, Receiver<()>)>,
    letter: Letter,
    /// Each variable's place in the plugin's struct, its offset in the instance, and whether it is
    /// an input.
    variables: Vec<(Range<usize>, usize, bool)>,
    healthy: usize,
    trouble: usize,
    life: u32,
    starts: u64,
    /// The thread has not yet been told of the latest start.
    owes_opening: bool,
}

impl ServiceBlock {
    pub fn new(
        member: &Member,
        index: usize,
        offsets: Vec<usize>,
        seats: &Seats,
        mode: Mode,
        spec: &ServiceSpec<'_>,
    ) -> Result<Self, Diagnostic> {
        let (healthy, trouble) = (pins::variable(spec, HEALTHY)?, pins::variable(spec, TROUBLE)?);
        let desk = Arc::new(Desk::new(member.library.manifest.services[index].clone(), spec));
        let thread = (mode == Mode::Real).then(|| attendant::spawn(&desk, member, index, seats));
        let thread = thread
            .transpose()
            .map_err(|error| unfit(spec, &format!("it got no thread: {error}")))?;
        let variables = desk.interface.variables.iter().zip(offsets);
        Ok(Self {
            variables: variables
                .map(|(own, offset)| (own.range(), offset, own.is_input()))
                .collect(),
            letter: desk.letter(),
            desk,
            thread,
            healthy,
            trouble,
            life: 0,
            starts: 0,
            owes_opening: false,
        })
    }

    /// Returns whether there was room.
    fn send(&mut self, event: u32, block: &mut dyn Block) -> bool {
        let Some((orders, _)) = &mut self.thread else { return false };
        self.letter.address(event, self.life, self.starts);
        let (content, instance) = (self.letter.content_mut(), block.instance());
        for (place, offset, _) in &self.variables {
            content[place.clone()].copy_from_slice(&instance[*offset..][..place.len()]);
        }
        let is_sent = self.letter.send(orders);
        self.desk.bell.ring();
        is_sent
    }

    fn open_if_owed(&mut self, block: &mut dyn Block) {
        if self.owes_opening && self.thread.is_none() {
            self.owes_opening = false;
            self.show_health(block, "");
        }
        self.owes_opening = self.owes_opening && !self.send(OPEN, block);
    }

    /// An empty trouble is none.
    fn show_health(&self, block: &mut dyn Block, trouble: &str) {
        // An upgrade is no news.
        if !(trouble.is_empty() && block.flag(self.healthy)) {
            block.set_bits(self.healthy, trouble.is_empty().into());
            block.set_text(self.trouble, trouble);
            block.emit(self.desk.interface.outputs.len());
        }
    }

    fn refuse(&self, block: &mut dyn Block) {
        block.emit(self.desk.interface.outputs.len() + 1);
    }

    fn deliver(&self, block: &mut dyn Block) {
        let content = self.letter.content();
        match self.letter.event() {
            _ if self.letter.life() != self.life => {}
            HEALTH => {
                let text = content.split(|byte| *byte == 0).next().unwrap_or_default();
                self.show_health(block, str::from_utf8(text).unwrap_or("it failed"));
            }
            REFUSED => self.refuse(block),
            event => {
                let instance = block.instance();
                for (place, offset, _) in self.variables.iter().filter(|own| !own.2) {
                    instance[*offset..][..place.len()].copy_from_slice(&content[place.clone()]);
                }
                block.emit(event as usize);
            }
        }
    }
}

impl Service for ServiceBlock {
    fn on_event(&mut self, input: usize, block: &mut dyn Block) {
        if self.thread.is_none() {
            return members(self.desk.interface.inputs[input].emits)
                .for_each(|own| block.emit(own));
        }
        self.open_if_owed(block);
        if self.owes_opening || !self.send(input as u32, block) {
            block.notice("requests come faster than the service takes them");
            self.desk.refusals.fetch_add(1, SeqCst);
            self.desk.waker.wake();
        }
    }

    fn on_wake(&mut self, block: &mut dyn Block) -> bool {
        if self.owes_opening {
            self.open_if_owed(block);
        }
        // Only a successor takes the lock, once this block has gone.
        if self.desk.inbox.try_lock().is_ok_and(|mut inbox| self.letter.receive(&mut inbox)) {
            self.deliver(block);
        } else if self.desk.refusals.load(SeqCst) > 0 {
            self.desk.refusals.fetch_sub(1, SeqCst);
            self.refuse(block);
        } else {
            return false;
        }
        true
    }

    fn on_state(&mut self, state: RunState, block: &mut dyn Block) {
        let is_running = state == RunState::Running;
        if is_running && self.desk.session.load(SeqCst) != 0 {
            return;
        }
        if matches!(state, RunState::Idle | RunState::Killed) {
            self.life = self.life.wrapping_add(1);
            self.desk.refusals.store(0, SeqCst);
        }
        self.starts += u64::from(is_running);
        self.desk.session.store(if is_running { self.starts } else { 0 }, SeqCst);
        self.owes_opening = is_running && !self.send(OPEN, block);
        if self.owes_opening {
            self.desk.waker.wake();
        }
        self.desk.bell.ring();
    }

    fn on_takeover(&mut self, _: &mut dyn Block) {
        self.desk.is_successor.store(true, SeqCst);
    }

    fn on_remove(&mut self, block: &mut dyn Block) {
        // Unlike a reset, it leaves the refusals for a successor.
        self.life = self.life.wrapping_add(1);
        self.on_state(RunState::Stopped, block);
    }
}

impl Drop for ServiceBlock {
    fn drop(&mut self) {
        self.desk.session.store(0, SeqCst);
        let Some((orders, ended)) = self.thread.take() else { return };
        drop(orders);
        self.desk.bell.ring();
        if ended.recv_timeout(CLOSE_LIMIT) == Err(std::sync::mpsc::RecvTimeoutError::Timeout) {
            log::warn!("{}: its service has not closed yet", self.desk.name);
        }
    }
}
