//! Turns a link's bytes into messages for the block: on the plugin's thread, or for a socket that the
//! plugin has handed over, on the block's own.

use std::os::fd::BorrowedFd;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, Mutex};

use bumpless_plugin::abi;

use super::encoding::{Encoding, MAX_MESSAGE};
use super::endpoint::{Endpoint, Outcome, Phase, lock};
use super::fbdk::Unreadable;
use super::inbox::{Chute, Kind};
use super::socket::{MAX_DIRECT, Socket};
use crate::plugins::Listener;
use crate::worker::Bell;

/// The most datagrams that a container's thread skips at a time, and reads without a count of drops.
const BATCH: u32 = 32;
/// More than the kernel keeps for a socket, so that a flood cannot make skipping last for ever.
const MAX_STALE: u32 = 4096;

pub struct Receiver {
    id: String,
    encoding: Encoding,
    /// The exchange holds back sends until the link has opened.
    bell: Arc<Bell>,
    /// A container's thread only tries it. Whoever else has it wakes the block afterwards.
    state: Mutex<State>,
}

struct State {
    /// Its image is the latest good message.
    chute: Chute,
    session: u64,
    phase: Phase,
    is_stream: bool,
    /// The start of a stream's next message.
    partial: Vec<u8>,
    /// Where a message is decoded, so that a bad one changes nothing.
    draft: Vec<u8>,
    socket: Option<Socket>,
    /// How many more of its datagrams may be from before a stop.
    stale: u32,
    fetched: u32,
}

impl Receiver {
    pub fn new(
        to: &Arc<Endpoint>,
        session: u64,
        id: &str,
        encoding: Encoding,
        bell: Arc<Bell>,
    ) -> Self {
        let state = State {
            chute: Chute::new(to),
            session,
            phase: Phase::Opening,
            is_stream: false,
            partial: Vec::new(),
            draft: to.received.initial.clone(),
            socket: None,
            stale: 0,
            fetched: 0,
        };
        Self { id: id.into(), encoding, bell, state: Mutex::new(state) }
    }

    /// From now on it serves another block of the same container.
    pub fn redirect(&self, to: &Arc<Endpoint>, session: u64) {
        let mut state = lock(&self.state);
        (state.chute, state.session) = (Chute::new(to), session);
        state.draft.clone_from(&to.received.initial);
        state.socket.iter().for_each(|socket| _ = to.waker.watch(socket.descriptor()));
        to.set_phase(session, state.phase);
    }

    /// On the container's thread: moves the socket's next datagram to the inbox. One that is long or
    /// bad is left to [`Receiver::relay`]. Returns whether there is more to do.
    pub fn fetch(&self) -> bool {
        let Ok(mut state) = self.state.try_lock() else { return false };
        if state.skip_stale() {
            return true;
        }
        let State { chute, draft, socket: Some(socket), fetched, .. } = &mut *state else {
            return false;
        };
        if chute.to.awaits_relay.load(Acquire) || !chute.has_room() {
            return false;
        }
        let mut buffer = [0; MAX_DIRECT + 1];
        let datagram = socket.peek(&mut buffer);
        *fetched = fetched.wrapping_add(1);
        let drops =
            if datagram.is_none() || *fetched % BATCH == 0 { socket.take_drops() } else { 0 };
        chute.to.lost.add_many(drops);
        let Some(datagram) = datagram else { return drops > 0 };
        draft.copy_from_slice(chute.image());
        let decode = || self.encoding.decode(&chute.to.received, datagram, false, draft).ok();
        match (datagram.len() <= MAX_DIRECT).then(decode).flatten() {
            Some(message) if message.length == datagram.len() => {
                socket.skip();
                chute.image().copy_from_slice(draft);
                chute.put(if message.was_cut { Kind::CutData } else { Kind::Data });
                true
            }
            _ => {
                chute.to.awaits_relay.store(true, Release);
                self.bell.ring();
                drops > 0
            }
        }
    }

    /// On the container's thread: drops what the socket has got while the block was stopped.
    pub fn discard(&self) {
        if let Ok(mut state) = self.state.try_lock() {
            state.stale = MAX_STALE;
            state.skip_stale();
        }
    }

    /// Delivers the datagram that [`Receiver::fetch`] has left.
    pub fn relay(&self) {
        let (state, mut buffer) = (&mut *lock(&self.state), vec![0; u16::MAX.into()]);
        let socket = state.socket.as_ref().filter(|_| state.stale == 0);
        if let Some(datagram) = socket.and_then(|socket| socket.take(&mut buffer)) {
            self.deliver(state, datagram);
        }
    }

    fn enter(&self, state: &mut State, phase: Phase) {
        if state.phase != phase && !matches!(state.phase, Phase::Failed | Phase::Ended) {
            state.phase = phase;
            state.chute.to.set_phase(state.session, phase);
            self.bell.ring();
        }
    }

    /// Posts the first message of `bytes`, and returns how many it took. `None` if it needs more.
    fn deliver(&self, state: &mut State, bytes: &[u8]) -> Option<usize> {
        let State { chute, draft, is_stream, .. } = state;
        chute.image().clone_into(draft);
        match self.encoding.decode(&chute.to.received, bytes, *is_stream, draft) {
            Ok(message) if *is_stream || message.length == bytes.len() => {
                chute.image().copy_from_slice(draft);
                chute.post(if message.was_cut { Kind::CutData } else { Kind::Data });
                Some(message.length)
            }
            Err(Unreadable::Incomplete) if *is_stream && bytes.len() < MAX_MESSAGE => None,
            // Nothing marks where the next message starts, so all that has come goes.
            _ => {
                let (id, start) = (&self.id, &bytes[..bytes.len().min(16)]);
                chute.to.complain(format_args!(
                    "{id}: a message does not fit the RD pins; it starts {start:02X?}"
                ));
                chute.post(Kind::TypeError);
                Some(bytes.len())
            }
        }
    }
}

impl State {
    /// Returns whether some may be left.
    fn skip_stale(&mut self) -> bool {
        let Some(socket) = self.socket.as_mut().filter(|_| self.stale > 0) else { return false };
        let has_more = (0..BATCH).all(|_| socket.skip());
        self.stale = if has_more { self.stale - BATCH } else { 0 };
        socket.take_drops();
        self.stale > 0
    }
}

impl Listener for Receiver {
    fn take_socket(&self, socket: BorrowedFd<'_>) -> bool {
        let mut state = lock(&self.state);
        let to = state.chute.to.clone();
        if state.socket.is_some() || self.encoding.longest(&to.received) > MAX_DIRECT {
            return false;
        }
        state.socket = Socket::duplicate(socket).filter(|own| to.waker.watch(own.descriptor()));
        let is_taken = state.socket.is_some();
        drop(state);
        to.waker.wake();
        is_taken
    }

    fn event(&self, event: u32, detail: &str) {
        let mut guard = lock(&self.state);
        let state = &mut *guard;
        if !detail.is_empty() {
            state.chute.to.complain(format_args!("{}: {detail}", self.id));
        }
        let closed = if state.phase == Phase::Opening { Phase::Failed } else { Phase::Ended };
        match event {
            abi::LINK_OPENED => self.enter(state, Phase::Open),
            abi::LINK_OPENED_REAL_TIME => self.enter(state, Phase::OpenInPlace),
            abi::LINK_OPENED_STREAM => {
                state.is_stream = true;
                state.partial.clear();
                self.enter(state, Phase::Open);
            }
            abi::LINK_CLOSED => self.enter(state, closed),
            abi::LINK_SEND_FAILED => state.chute.to.conclude(Outcome::Failed),
            abi::LINK_RECEIVE_FAILED => state.chute.post(Kind::ReceiveFailed),
            _ => {
                state.chute.to.conclude(Outcome::Broken);
                self.enter(state, closed);
            }
        }
        let waker = state.socket.is_some().then(|| state.chute.to.waker.clone());
        drop(guard);
        waker.into_iter().for_each(|waker| waker.wake());
    }

    fn complain(&self, reason: &str) {
        lock(&self.state).chute.to.complain(format_args!("{}: {reason}", self.id));
    }

    fn is_ready(&self) -> bool {
        let chute = &lock(&self.state).chute;
        chute.has_room() && chute.to.is_listening.load(Acquire)
    }

    fn received(&self, bytes: &[u8]) -> usize {
        let state = &mut *lock(&self.state);
        if !state.is_stream {
            self.deliver(state, bytes);
            return bytes.len();
        }
        let mut stream = std::mem::take(&mut state.partial);
        let (carried, mut used) = (stream.len(), 0);
        stream.extend(bytes);
        while used < stream.len() {
            if !state.chute.has_room() {
                // The plugin keeps the rest, which slows the peer down and loses nothing.
                stream.truncate(used.max(carried));
                break;
            }
            let Some(length) = self.deliver(state, &stream[used..]) else { break };
            used += length.max(1);
        }
        let taken = stream.len() - carried;
        stream.drain(..used);
        state.partial = stream;
        taken
    }
}
