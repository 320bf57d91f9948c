//! Hears a plugin's link, on the plugin's thread, and turns its bytes into messages for the block.

use std::sync::Arc;

use bumpless_plugin::abi;
use parking_lot::Mutex;

use super::encoding::{Encoding, MAX_MESSAGE};
use super::endpoint::{Endpoint, Outcome, Phase};
use super::fbdk::Unreadable;
use super::inbox::{Chute, Kind};
use crate::plugins::Listener;
use crate::worker::Bell;

pub struct Receiver {
    id: String,
    encoding: Encoding,
    /// The exchange holds back sends until the link has opened.
    bell: Arc<Bell>,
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
}

impl Receiver {
    pub fn new(
        to: &Arc<Endpoint>,
        session: u64,
        id: &str,
        encoding: Encoding,
        bell: Arc<Bell>,
    ) -> Self {
        let (partial, draft) = Default::default();
        let chute = Chute::new(to);
        let state =
            State { chute, session, phase: Phase::Opening, is_stream: false, partial, draft };
        Self { id: id.into(), encoding, bell, state: Mutex::new(state) }
    }

    /// From now on it serves another block.
    pub fn redirect(&self, to: &Arc<Endpoint>, session: u64) {
        let mut state = self.state.lock();
        (state.chute, state.session) = (Chute::new(to), session);
        to.set_phase(session, state.phase);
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

impl Listener for Receiver {
    fn event(&self, event: u32, detail: &str) {
        let state = &mut *self.state.lock();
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
    }

    fn received(&self, bytes: &[u8]) -> usize {
        let state = &mut *self.state.lock();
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
