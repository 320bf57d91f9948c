//! Puts a container's incidents in words, and keeps a flood of them out of the log.

use std::mem::{Discriminant, discriminant};
use std::sync::Arc;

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
}

pub(crate) struct Journal {
    notes: Consumer<Note>,
    /// Those that the audit log has yet to get.
    pub switches: Vec<String>,
    logged: FxHashMap<(Discriminant<Cause>, bool), (Nanos, bool)>,
    pub last_fault: Option<String>,
}

impl Journal {
    pub fn new(notes: Consumer<Note>) -> Self {
        Self { notes, switches: Vec::new(), logged: FxHashMap::default(), last_fault: None }
    }

    pub fn catch_up(&mut self, now: Nanos) {
        while let Ok(note) = self.notes.pop() {
            let (incident, program) = match note {
                Note::Incident(incident, program) => (incident, program),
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
