//! Puts a container's incidents in words, and keeps a flood of them out of the log.

use std::mem::{Discriminant, discriminant};
use std::sync::Arc;

use bumpless_engine::{Cause, Incident, Outcome, Program};
use bumpless_model::Nanos;
use rtrb::Consumer;
use rustc_hash::FxHashMap;

/// The least time between two lines about incidents of one kind that may repeat without end.
const LINE_GAP: Nanos = 5_000_000_000;

pub(crate) struct Journal {
    incidents: Consumer<(Incident, Arc<Program>)>,
    logged: FxHashMap<(Discriminant<Cause>, bool), (Nanos, bool)>,
    pub last_fault: Option<String>,
}

impl Journal {
    pub fn new(incidents: Consumer<(Incident, Arc<Program>)>) -> Self {
        Self { incidents, logged: FxHashMap::default(), last_fault: None }
    }

    pub fn catch_up(&mut self, now: Nanos) {
        while let Ok((incident, program)) = self.incidents.pop() {
            if incident.is_fault() {
                self.last_fault = Some(incident.describe(&program));
            }
            let kind = (discriminant(&incident.cause), incident.is_fault());
            let may_repeat = matches!(incident.outcome, Outcome::Counted | Outcome::Raised);
            let (last, has_skipped) = self.logged.entry(kind).or_insert((now - LINE_GAP, false));
            if may_repeat && now - *last < LINE_GAP {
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
