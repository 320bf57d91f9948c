//! Puts a container's incidents in words, and keeps a flood of them out of the log.

use std::collections::VecDeque;
use std::mem::{Discriminant, discriminant};
use std::sync::Arc;

use bumpless_engine::recorder::Recorder;
use bumpless_engine::{Cause, Incident, Program};
use bumpless_model::Nanos;
use rtrb::Consumer;
use rustc_hash::FxHashMap;

use crate::agent::Board;

/// The least time between two lines about incidents of one kind that may repeat without end.
const LINE_GAP: Nanos = 5_000_000_000;

/// Each comes with what is needed to name things.
pub(crate) enum Note {
    Incident(Incident, Arc<Program>),
    Switch { board: Arc<Board>, from: usize, to: usize },
    Recording(Box<Recorder>),
}

pub(crate) struct Journal {
    notes: Consumer<Note>,
    /// Those that the audit log has yet to get.
    pub switches: Vec<String>,
    logged: FxHashMap<(Discriminant<Cause>, bool), (Nanos, bool)>,
    pub last_fault: Option<String>,
    /// Those that have yet to be stored.
    pub recordings: VecDeque<Box<Recorder>>,
    /// When the latest was, and the address of its program.
    pub recorded: Option<(Nanos, usize)>,
}

impl Journal {
    pub fn new(notes: Consumer<Note>) -> Self {
        let (switches, logged, recordings) = Default::default();
        Self { notes, switches, logged, last_fault: None, recordings, recorded: None }
    }

    pub fn catch_up(&mut self, now: Nanos) {
        while let Ok(note) = self.notes.pop() {
            let (incident, program) = match note {
                Note::Incident(incident, program) => (incident, program),
                Note::Recording(recorder) => {
                    self.recordings.push_back(recorder);
                    continue;
                }
                Note::Switch { board, from, to } => {
                    let switch = format!("from {} to {}", board.name(from), board.name(to));
                    log::info!("the agent has switched {switch}");
                    self.switches.push(switch);
                    continue;
                }
            };
            if incident.is_fault() {
                self.last_fault = Some(incident.describe(&program));
            }
            let kind = (discriminant(&incident.cause), incident.is_fault());
            let (last, has_skipped) = self.logged.entry(kind).or_insert((now - LINE_GAP, false));
            if incident.may_repeat() && now - *last < LINE_GAP {
                *has_skipped = true;
                continue;
            }
            let more =
                if *has_skipped { " (and more of the kind; the status counts them)" } else { "" };
            (*last, *has_skipped) = (now, false);
            let level = if incident.is_fault() { log::Level::Error } else { log::Level::Warn };
            log::log!(level, "{}{more}", incident.describe(&program));
        }
    }
}
